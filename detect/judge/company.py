"""The evidence in other tracks: a crowd, a line that is lit again, a brighter light, or a flight that goes on."""

import cmath
import math
from collections.abc import Iterable
from statistics import median

from detect.judge.flight import Measures
from detect.tracks.track import Track

_CROWD_S, _CROWD_PX = 6.0, 250  # so that a large frame has no larger a crowd than a small one
_ALIKE_RAD, _ALIKE_SPEEDS = math.radians(20), 1.7
_GLARE_S = 1.0  # in which a camera recovers from a flare
_FAR_STEPS = 20.0


def company_of(track: Track, tracks: Iterable[Track], width_px: float) -> Measures:
    period_s = track.tools.optics.period_s
    others = [other for other in tracks if other is not track]
    recent = [other for other in others if other.stop > track.first - _CROWD_S / period_s]
    crowd = [other for other in recent if _from_path_px(_middle(track), other) < _CROWD_PX]
    alike = [other for other in crowd if _turn_rad(track, other) < _ALIKE_RAD and _is_as_fast(track, other)]
    measures: Measures = {
        "crowd": len(crowd),
        "alike": len(alike),
        "crowd_width_px": median(other.peak_sigma_px for other in alike or crowd) if crowd else None,
        "retraced": sum(_retraces(track, other, width_px) for other in others),
    }
    during = [
        other for other in recent if other.first < track.stop + 2 and other.stop > track.first - _GLARE_S / period_s
    ]
    if during:
        brightest = max(during, key=lambda other: other.peak_counts)
        measures["outshone"] = math.log10(max(brightest.peak_counts, 1) / max(track.peak_counts, 1))
        measures["to_brightest_px"] = _from_path_px(_middle(track), brightest)
        measures["brightest_width_px"] = brightest.peak_sigma_px
    if (
        crowd
        and (steps := _join_steps(track, joined := min(crowd, key=lambda other: _join_steps(track, other))))
        < _FAR_STEPS
    ):
        measures |= {
            "join_steps": steps,
            "join_turn_deg": math.degrees(_turn_rad(track, joined)),
            "joined_s": (joined.stop - joined.first) * period_s,
            "joined_later": float(joined.first < track.first),
        }
    return measures


def _way(track: Track) -> complex:
    return (track.steps[-1].head - track.origin) or 1


def _middle(track: Track) -> complex:
    return track.origin + _way(track) / 2


def _turn_rad(track: Track, other: Track) -> float:
    return abs(cmath.phase(_way(track) / _way(other)))


def _is_as_fast(track: Track, other: Track) -> bool:
    return max(track.speed, other.speed) < _ALIKE_SPEEDS * min(track.speed, other.speed)


def _from_path_px(place: complex, track: Track) -> float:
    share = min(max(((place - track.origin) / _way(track)).real, 0), 1)
    return abs(track.origin + share * _way(track) - place)


def _retraces(track: Track, other: Track, width_px: float) -> bool:
    """At another time, in either direction."""
    shorter, longer = sorted((track, other), key=lambda each: abs(_way(each)))
    is_parallel = math.sin(_turn_rad(track, other)) < math.sin(_ALIKE_RAD)
    return other.stop <= track.first + 1 and is_parallel and _from_path_px(_middle(shorter), longer) < 4 * width_px


def _join_steps(track: Track, other: Track) -> float:
    """How far the later one begins from where the earlier then was, or would have been, for the way between them."""
    earlier, later = sorted((track, other), key=lambda each: each.first)
    gap = later.first - earlier.stop
    if gap >= 0:
        due = earlier.steps[-1].head + gap * earlier.motion.heading * earlier.motion.speed
    else:
        due = earlier.origin + _way(earlier) * (later.first - earlier.first) / (earlier.stop - earlier.first)
    slack_px = earlier.sigma_px + later.sigma_px + earlier.speed * (1 + max(gap, 0)) / 2
    return abs(later.origin - due) / slack_px + max(gap, 0) * earlier.speed / _CROWD_PX * _FAR_STEPS / 4
