"""How a process is, and the condition of a station that follows from that."""

from typing import Any, Literal

from pydantic import ConfigDict, Field

from daemon.records.alarms import ActiveAlarm, Alarm
from daemon.records.record import Record
from daemon.records.station import StationSite

Status = Literal["ok", "warning", "critical", "stopped", "unknown"]


class RunPosition(Record):
    """A frame's place in a run, which is all that one acquisition process publishes."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    run: str = Field(max_length=64)
    first_time: float
    index: int = Field(ge=0, lt=1 << 48)  # of the frames published, so a gap is the socket's, and can be filled
    skipped: int = Field(ge=0)  # numbers that the camera itself left out of `seq`
    seq: int = Field(ge=0, lt=1 << 48)
    time: float = Field(ge=0, lt=1 << 32)
    width: int
    height: int
    published_time: float
    clock: Literal["gps", "camera", "host", "unknown", "suspect"] = "unknown"
    # Only of a stream or a plug-in
    frame_period_s: float | None = Field(None, gt=0, le=60)
    top_counts: int | None = Field(None, ge=1, le=65_535)
    time_error_s: float | None = None


class ObservingWindow(Record):
    begin_time: float
    end_time: float


class LastEvent(Record):
    number: int
    id: str | None
    last_update: int = 0  # the number of the latest change to any event


class StationLink(Record):
    endpoint: str
    silent: bool
    caught_up: bool


class ClockReading(Record):
    """By how much a camera's clock is ahead of another's, as so many meteors show."""

    camera: str
    against: str
    offset_s: float
    error_s: float
    meteors: int


def _counter(meaning: str, start: type = int) -> Any:
    """A reading that only rises while its process lives. The others have no description, and are gauges."""
    return Field(default_factory=start, description=meaning)


class Health(Record):
    """A process sends only its own readings. Counters start from zero with it. See docs/files-and-fields.md."""

    process: str = ""
    pid: int = 0
    camera: str = ""
    status: str = ""
    problems: list[str] = Field(default_factory=list)
    alarms: list[Alarm] = Field(default_factory=list)
    time: float = 0
    free_disk_gb: float | None = None
    frames_received: int = _counter("Frames that reached the process.")
    frames_lost: dict[str, int] = _counter("Frames lost, by cause.", dict)

    # Acquisition
    state: str = "observe"
    state_reason: str | None = None
    waits_for: str | None = None
    waits_until_time: float | None = None
    clock: str | None = None
    last_frame: RunPosition | None = None
    last_frame_time: float | None = None
    frames_missed_in_restarts: int = _counter("Frames that no acquisition process was there to take.")
    frames_recorded: int = _counter("Frames written to the recordings.")
    frames_buffered: int = 0
    frames_not_recorded: dict[str, int] = _counter("Frames missing from the recordings, by cause.", dict)
    recordings_deleted: int = _counter("Recordings aged out.")
    frames_deleted_unsearched: int = _counter("Recorded frames that aged out before they were searched.")
    frames_deleted_shed: int = _counter("Recorded frames that aged out after a search at reduced depth only.")

    connections: int = _counter("Times that a stream or a plug-in began to deliver frames.")
    is_aiming: bool | None = None  # whether a stream is shown while the station rests; other cameras never are
    aiming_problem: str | None = None

    # Acquisition that keeps the night
    state_seconds: dict[str, float] = _counter("Time spent in each state.", dict)
    next_window: ObservingWindow | None = None
    sky_time: float | None = None
    illuminance_lux: float | None = None
    conditions: str | None = None
    sensor_temperature_c: float | None = None
    em_gain: int | float | None = None
    shutter_open: bool | None = None
    clock_error_s: float | None = None
    host_clock_error_s: float | None = None
    frame_rate_error: float | None = None
    stamp_status: int | None = None
    power_cycles: int = _counter("Times that the camera's power was cycled.")
    camera_faults: int = _counter("Faults of the camera.")
    light_trips: int = _counter("Times that too much light made the camera safe.")
    darks: int = _counter("Darks taken.")

    # Detection: the search
    frames_searched: int = _counter("Frames searched.")
    frames_unsearched: int = _counter("Frames of streams too short to search.")
    frames_waiting: int = 0
    frames_filled: int = _counter("Frames missed on the socket, and read from the recordings.")
    frames_shed: int = _counter("Frames put off because the search was behind.")
    frames_searched_late: int = _counter("Frames searched after they had been put off.")
    backlog_frames: int = 0
    malformed_messages: int = _counter("Messages skipped on the frames socket.")
    fits_failed: int = _counter("Tracks whose fit failed.")
    seeds_dropped: int = _counter("Seeds of the blind search that were not grown.")
    cues_dropped: int = _counter("Cues that were not followed.")
    tracks_dismissed: int = _counter("Tracks that were noise or scenery beyond doubt, and gave no event.")
    frames_per_exposure: float | None = None
    lag_s: float | None = None
    shedding_step: int = 0
    area_searched_share: float | None = None
    time_searched_share: float | None = None
    blinded: bool = False
    frozen: bool = False
    noise_counts: float | None = None
    stage_ms: dict[str, float] = Field(default_factory=dict)
    settled_time: float | None = None
    threshold_sigma: float | None = None
    false_per_hour: float | None = None
    faintest_sum_counts: float | None = None
    faintest_meteor_mag: float | None = None
    flaws: dict[str, float | None] = Field(default_factory=dict)

    # Detection: the calibration
    mask: str | None = None  # the names of those in use
    limiting_mag: float | None = None
    zero_point_mag: float | None = None
    plate_rms_deg: float | None = None
    plate_age_s: float | None = None
    psf_half_width_px: float | None = None
    stars_matched: int | None = None
    gamma: float | None = None
    extinction_mag: float | None = None  # for each airmass
    camera_knocks: int = _counter("Times that the camera's pointing jumped.")
    calibration_problem: str | None = None

    # Detection: what it has found. The hub counts `events` and `retractions` too.
    alerts: int = _counter("Alerts raised.")
    events: int = _counter("Events stored.")
    retractions: int = _counter("Alerts retracted.")
    events_found_again: int = _counter("Meteors that were stored already.")
    events_set_aside: int = _counter("Events that could not be stored.")
    event_files_failed: int = _counter("Events whose files could not be written.")
    snippets: int = _counter("Snippets written.")
    snippets_failed: int = _counter("Snippets that could not be written.")
    sky_notes_failed: int = _counter("Spells of exposure and views of the sky that could not be stored.")
    things_set_aside: int = 0
    last_event: LastEvent | None = None

    # Detection and the hub, where sites search as one
    cues_waiting: int = 0
    cues_answered: int = _counter("Other sites' tracks that were looked for.")
    cues_refused: int = _counter("Messages of a hub that were malformed, or beyond the limit of open cues.")
    cued_events: int = _counter("Events stored because another site bore them out.")

    # The hub
    cameras_together: list[str] = Field(default_factory=list)
    clocks: list[ClockReading] = Field(default_factory=list)
    stations: list[StationLink] = Field(default_factory=list)
    events_pending: int = 0
    events_unusable: int = 0
    orbits: int = 0
    revisions: int = 0


class HealthSample(Record):
    time: float
    process: str
    readings: Health


class ProcessCondition(Record):
    is_fresh: bool
    age_s: float
    health: Health


class Condition(Record):
    """A line of `meteord status --json`. The status is unknown where no station has run."""

    station: str | None
    version: int
    status: Status
    summary: str
    camera: str | None = None
    site: StationSite | None = None
    width: int | None = None
    height: int | None = None
    events_endpoint: str | None = None
    state: str | None = None
    state_reason: str | None = None
    activity: str | None = None  # the state in words, with what it waits for and until when
    next_window: ObservingWindow | None = None
    alarms: list[ActiveAlarm] = Field(default_factory=list)
    processes: dict[str, ProcessCondition] = Field(default_factory=dict)
