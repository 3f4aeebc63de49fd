"""Whether two tracks are one meteor."""

import cmath
import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from calibration.picks import Position
from detect.model.settings import DetectionSettings, DuplicateSettings

_SLACK_FRAMES, _SLACK_SHARE = 1.5, 0.2  # guesses: how far apart along the path, and more for a gap between them


class StraightFlight(NamedTuple):
    """A straight flight at one speed, from `begin` to `end` in any unit of time. Places are x + iy."""

    middle: complex
    velocity: complex
    begin: float
    end: float

    def at(self, time: float) -> complex:
        return self.middle + self.velocity * (time - (self.begin + self.end) / 2)


def same_flight(a: StraightFlight, b: StraightFlight, frame_time: float, limits: DuplicateSettings) -> bool:
    """The paper's limits on angle, speed and distance, and one more: both must be at the same place at one time."""
    slower, faster = sorted((abs(a.velocity), abs(b.velocity)))
    if not slower or faster - slower > faster * limits.max_speed_difference_percent / 100:
        return False
    if abs(cmath.phase(a.velocity / b.velocity)) > math.radians(limits.max_angle_deg):
        return False
    later_begin, earlier_end = max(a.begin, b.begin), min(a.end, b.end)
    meeting, gap = (later_begin + earlier_end) / 2, max(later_begin - earlier_end, 0)
    apart = (a.at(meeting) - b.at(meeting)) * abs(a.velocity) / a.velocity
    slack = faster * (_SLACK_FRAMES * frame_time + _SLACK_SHARE * gap)
    return abs(apart.imag) <= limits.max_distance_px and abs(apart.real) <= limits.max_distance_px + slack


def same_meteor(picks_a: Sequence[Position], picks_b: Sequence[Position], settings: DetectionSettings) -> bool:
    """Compares by time, so the two may number their frames differently."""
    a, b = _flight(picks_a), _flight(picks_b)
    if a is None or b is None:
        return False
    frame_time = (a.end - a.begin) / max(picks_a[-1].seq - picks_a[0].seq, 1)
    return same_flight(a, b, frame_time, settings.duplicates)


def _flight(picks: Sequence[Position]) -> StraightFlight | None:
    if len(picks) < 2 or picks[-1].time <= picks[0].time:
        return None
    begin, end = picks[0].time, picks[-1].time
    velocity = complex(picks[-1].x - picks[0].x, picks[-1].y - picks[0].y) / (end - begin)
    centre = complex(fmean(pick.x for pick in picks), fmean(pick.y for pick in picks))
    return StraightFlight(
        centre + velocity * ((end - begin) / 2 - fmean(pick.time - begin for pick in picks)), velocity, begin, end
    )
