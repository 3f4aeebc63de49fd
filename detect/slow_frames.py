"""A detector for frames that come so slowly that a meteor may be a streak in only one."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibration.clipping import ClipLevel
from calibration.picks import MeasuredPick
from detect.detector import MAX_GAP_FRAMES, Detector, Readings
from detect.model.reports import MeasuredEvent, Report
from detect.model.settings import DetectionSettings
from detect.search.streaks.lines import SingleStreak, find_streaks
from kernels.decorators import Array

_AROUND_FRAMES = 3  # on each side, whose median is the background
_MIN_FRAMES = 4
_LONGEST_METEOR_S = 4.0  # the few that last longer are taken for traffic
_NO_TRACKS_S = 2.0  # with frames so far apart, only stars and traffic make tracks
_NEAR_PX, _MAX_TURN_RAD = 8, math.radians(8)
_METEOR_PROBABILITY = 0.5  # a guess: a glint or a particle's track looks the same
_FIRST_TRACK = 1 << 40  # clear of the tracker's numbers


class _KeptFrame(NamedTuple):
    pixels: Array
    seq: int
    time: float


class _Seen(NamedTuple):
    seq: int
    time: float
    streak: SingleStreak


class SlowFrameDetector(Detector):
    """Streaks that line up in successive frames are one event. One that a track also explains is left to that."""

    def __init__(self, settings: DetectionSettings, size: tuple[int, int], *images: Array | None) -> None:
        """`images` are the dark, the flat and the mask."""
        super().__init__(settings, *size, *images)  # type: ignore[arg-type]
        self._ignored = np.zeros(size[::-1], bool) if images[2] is None else images[2].astype(bool)
        self._ignored[0] = True
        self._period_s, self._follows_tracks = settings.frame_period_s, settings.frame_period_s < _NO_TRACKS_S
        self._clip_level = ClipLevel(settings.background.saturation_counts)
        self._recent: deque[_KeptFrame] = deque(maxlen=2 * _AROUND_FRAMES + 1)
        self._waiting = 0  # of the recent frames, the latest that have not been searched
        self._chains: list[list[_Seen]] = []
        self._tracked: deque[MeasuredEvent] = deque(maxlen=1000)
        self._searched = self._unsearched = self._events = 0

    def push(self, pixels: Array, seq: int, time: float) -> list[Report]:
        reports = self.finish() if self._recent and not 0 < seq - self._recent[-1].seq <= MAX_GAP_FRAMES + 1 else []
        self._clip_level.measure(pixels)
        self._recent.append(_KeptFrame(np.array(pixels, np.uint16), seq, time))
        self._waiting += 1
        if len(self._recent) == self._recent.maxlen:
            self._search_waiting(_AROUND_FRAMES)
        if self._follows_tracks:
            reports += self._noted(super().push(pixels, seq, time))
        return reports + self._concluded(self._decided_time())

    def poll(self) -> list[Report]:
        return self._noted(super().poll())

    def finish(self) -> list[Report]:
        if len(self._recent) >= _MIN_FRAMES:
            self._search_waiting(0)
        self._unsearched, self._waiting = self._unsearched + self._waiting, 0
        self._recent.clear()
        return self._noted(super().finish()) + self._concluded(math.inf)

    def readings(self) -> Readings:
        settled_time = min([self._decided_time(), *(chain[0].time for chain in self._chains)])
        counts = {"frames_searched": self._searched, "frames_unsearched": self._unsearched}
        return replace(super().readings(), **counts, settled_time=settled_time if self._recent else None)  # type: ignore[arg-type]

    def _decided_time(self) -> float:
        """No streak or track is still to come in the frames before it."""
        if len(self._recent) <= self._waiting:
            return -math.inf
        tracked_time = self._settled_time() if self._follows_tracks else math.inf
        return min(self._recent[-1 - self._waiting].time, -math.inf if tracked_time is None else tracked_time)

    def _noted(self, reports: list[Report]) -> list[Report]:
        self._tracked.extend(report for report in reports if isinstance(report, MeasuredEvent))
        return reports

    def _search_waiting(self, leave: int) -> None:
        while self._waiting > leave:
            own = self._recent[-self._waiting]
            others = [each.pixels for each in self._recent if each is not own]
            others.insert(0, others.pop(max(len(self._recent) - self._waiting - 1, 0)))
            for streak in find_streaks(own.pixels, others, self._ignored, self._clip_level.counts):
                seen = _Seen(own.seq, own.time, streak)
                if chain := next((chain for chain in self._chains if _goes_on(chain[-1], seen)), None):
                    chain.append(seen)
                else:
                    self._chains.append([seen])
            self._waiting, self._searched = self._waiting - 1, self._searched + 1

    def _concluded(self, before_time: float) -> list[Report]:
        over = [chain for chain in self._chains if chain[-1].time + 2.5 * self._period_s < before_time]
        self._chains = [chain for chain in self._chains if chain not in over]
        return [self._event(chain) for chain in over if not any(_explains(event, chain) for event in self._tracked)]

    def _event(self, chain: list[_Seen]) -> MeasuredEvent:
        """Its first pick is the tail at the start of the first frame, so that even one streak has two."""
        first = chain[0]
        # Light that stays where the first streak was is its train.
        chain = [first, *(seen for seen in chain[1:] if not _overlaps(first.streak, seen.streak))]
        onward = (chain[-1].streak.middle - first.streak.middle) or 1
        ends = [sorted(seen.streak[:2], key=lambda end: (end / onward).real) for seen in chain]
        picks = [MeasuredPick(first.seq - 1, first.time, ends[0][0].real, ends[0][0].imag)]
        for (seq, time, streak), (_, head) in zip(chain, ends, strict=True):
            pick = MeasuredPick(seq, time + self._period_s, head.real, head.imag, saturated=streak.saturated)
            picks.append(replace(pick, sum=round(streak.sum_counts, 1), snr=round(streak.significance, 2)))
        significance = math.hypot(*(seen.streak.significance for seen in chain))
        lasts_s = chain[-1].time - first.time
        reason = f"it goes on for {lasts_s:.0f} s" if lasts_s > _LONGEST_METEOR_S else None
        self._events += 1
        return MeasuredEvent(
            track=_FIRST_TRACK + self._events,
            kind="satellite" if reason else "meteor",
            detector="streak",
            mle_db=round(10 * math.log10(significance), 2),
            speed_px_per_frame=round(abs(ends[-1][1] - ends[0][0]) / (chain[-1].seq - first.seq + 1), 3),
            picks=tuple(picks),
            significance=round(significance, 2),
            reason=reason,
            meteor_probability=0.0 if reason else _METEOR_PROBABILITY,
        )


def _goes_on(earlier: _Seen, later: _Seen) -> bool:
    """The longer streak tells the line better."""
    longer, shorter = sorted((earlier.streak, later.streak), key=lambda streak: -abs(streak.end - streak.begin))
    place = (shorter.middle - longer.middle) / longer.heading
    is_parallel = abs((shorter.heading / longer.heading).imag) < 2 * _MAX_TURN_RAD
    return (
        0 < later.seq - earlier.seq <= 2
        and is_parallel
        and abs(place.imag) < _NEAR_PX + _MAX_TURN_RAD * abs(place.real)
    )


def _overlaps(streak: SingleStreak, other: SingleStreak) -> bool:
    return abs(other.middle - streak.middle) < abs(streak.end - streak.begin) / 2


def _explains(event: MeasuredEvent, chain: list[_Seen]) -> bool:
    reach_px = _NEAR_PX + event.speed_px_per_frame
    near = ((pick, seen) for pick in event.picks for seen in chain if abs(pick.seq - seen.seq) <= 1)
    return any(abs(complex(pick.x, pick.y) - seen.streak.middle) < reach_px for pick, seen in near)
