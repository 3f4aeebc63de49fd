"""What a detector tells of itself."""

from dataclasses import dataclass, field

from detect.sensor.flaws import Flaws


@dataclass(frozen=True)
class Readings:
    frames_searched: int
    frames_unsearched: int  # in streams too short to learn the sky from
    fits_failed: int  # of tracks that were then reported unfitted
    seeds_dropped: int  # the weakest of a frame that had too many
    cues_dropped: int
    shedding_step: int
    area_searched_share: float  # of the unmasked frame, now
    time_searched_share: float  # of the last 2,000 frames or so: those that came, and were not blinded
    blinded: bool  # by cloud, glare or a dead signal, over nine tenths of the frame
    noise_counts: float | None
    stage_ms: dict[str, float]  # for a frame, of late; empty without a clock
    settled_time: float | None  # every meteor that began before it has been reported
    frames_waiting: int = 0  # a stream's first, which are searched once they have taught the sky
    threshold_sigma: float | None = None
    false_per_hour: float | None = None  # that noise gives at the threshold, as measured
    faintest_sum_counts: float | None = None  # in each frame, of a usual meteor that is found half of the time
    flaws: Flaws = field(default_factory=Flaws)
    tracks_dismissed: int = 0  # as noise or scenery beyond doubt, and so not reported
    frames_per_exposure: float = 1.0  # 0.5 for interlaced video, and over 1 where pictures are repeated
    frozen: bool = False  # the picture has stopped changing
