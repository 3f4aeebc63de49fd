"""Tracks that are only a part of something greater beside them."""

import math
from typing import NamedTuple

from detect.reports.duplicates import same_flight
from detect.settings import DetectionSettings
from detect.tracks.track import Track

_FIREBALL_SIGMA, _GLARE_SHARE = 300, 0.05  # of linear light; halo and train are a few thousandths of the head
_MAX_HALO_PX, _TRAIN_PX = 45, 15
_FORMATION_PX, _FORMATION_FRAMES = 30, 64


class Escort(NamedTuple):
    """Such a track is still reported, since the judgement may be wrong."""

    kind: str
    reason: str


def in_glare(track: Track, other: Track, settings: DetectionSettings, skew: float) -> bool:
    """Whether it runs along a fireball's path, in its halo or its train. `skew` undoes the heights' square root."""
    own, greater = (height * (1 + skew * height / 4) for height in (track.peak_height, other.peak_height))
    if greater < max(_FIREBALL_SIGMA, own / _GLARE_SHARE) or track.stop <= other.first:
        return False
    if other.speed < settings.min_speed_px_per_frame:  # a bright satellite hides nothing
        return False
    halo_px = min(other.peak_height / 4, _MAX_HALO_PX) if track.first < other.stop else 0
    reach_px, heading = max(halo_px, _TRAIN_PX), other.motion.heading
    place, length = (track.flight.middle - other.origin) / heading, abs(other.motion.at(other.stop) - other.origin)
    parallel = abs((track.motion.heading / heading).imag) <= math.sin(math.radians(settings.duplicates.max_angle_deg))
    return parallel and abs(place.imag) <= reach_px and -reach_px <= place.real <= length + reach_px


def in_formation(track: Track, other: Track, settings: DetectionSettings) -> bool:
    """Whether it keeps pace with a longer, slow track, as the lights of one aircraft do."""
    longer = other.stop - other.first > max(_FORMATION_FRAMES, track.stop - track.first)
    if not longer or other.speed >= 2 * settings.min_speed_px_per_frame:
        return False
    wider = settings.duplicates.model_copy(update={"max_distance_px": _FORMATION_PX})
    return other.first < track.stop and track.first < other.stop and same_flight(other.flight, track.flight, 1, wider)
