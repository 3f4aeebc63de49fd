"""What a measured track is.

Each trait adds to the odds, in natural logarithms, that it is traffic or something near the lens, and not a meteor.
The weights and the limits are judgements, fitted to no data: 1 is a hint, 3 is strong, and 6 is all but proof.
"""

import math
from typing import NamedTuple

from detect.model.optics import Optics
from detect.refine.traits import Traits

MAX_METEOR_S = 30.0  # even a grazing fireball is gone by then
_BRIEF_S, _LONG_S = 2.5, 15.0
_STEADY_RATIO, _FLARING_RATIO = 2.0, 12.0  # of the light of a track's bright frames over its faint ones
_CREEPING_WIDTHS_PER_S = 0.008  # of the frame: 1.4 degrees a second in an all-sky lens, and less in any other
_AIRCRAFT_SPEEDS = 4.0  # times the fastest satellite's; few fly so low that they are faster
_LOWEST_METEOR_KM, _FASTEST_METEOR_KM_S = 70.0, 80.0
_AFTERGLOW_SIGMA = 3.5
_CLEAR_MARGIN_SIGMA = 4.0  # over the threshold; stars and cloud make slow tracks that pass it by less
_BRIGHT_MARGIN_SIGMA = 100.0  # a satellite that is so bright is seldom gone within seconds
_STAR_PATH_PSFS = 7.0
_BLURRED_PSFS, _DEFOCUSED_PSFS = 1.3, 1.6
_WANDER_PX = 0.5
_RAIN_S = 1.0  # a drop that is near enough to be seen has fallen through any field by then
_BIRD_HZ, _BIRD_PSFS = 8.0, 2.0  # a bird beats more slowly than this, and is far enough away to be sharper


class TrackContext(NamedTuple):
    """What the follower saw beside the track itself."""

    blooms: bool
    afterglow_sigma: float | None  # None if the stream ended first
    margin_sigma: float  # of its significance over the threshold


class Verdict(NamedTuple):
    kind: str
    reason: str | None  # why it is no meteor
    meteor_probability: float


_Evidence = list[tuple[bool, float, str]]  # whether it holds, its weight, and what it says


def judge(traits: Traits, seen: TrackContext, optics: Optics, slowest_px_per_frame: float | None) -> Verdict:
    """In doubt it is a meteor."""
    (traffic, why_traffic), (near, why_near) = (
        _weigh(evidence)
        for evidence in (_for_traffic(traits, seen, optics, slowest_px_per_frame), _for_near(traits, seen, optics))
    )
    probability = round(1 / (1 + math.exp(traffic) + math.exp(near)), 3)
    if max(traffic, near) <= 0:
        return Verdict("meteor", None, probability)
    slow = traits.speed_px_per_frame < optics.satellite_px_per_frame(traits.middle, traits.heading)
    if near > traffic or (near > 0 and not slow):
        return Verdict(_near_kind(traits), why_near, probability)
    flies_low = traits.flashes >= 3 or not (slow or traits.speed_px_per_frame < (slowest_px_per_frame or 0))
    return Verdict("aircraft" if flies_low else "satellite", why_traffic, probability)


def _weigh(evidence: _Evidence) -> tuple[float, str]:
    held = [(weight, words) for holds, weight, words in evidence if holds]
    return sum(weight for weight, _ in held), "; ".join(words for weight, words in held if weight > 0)


def _for_traffic(traits: Traits, seen: TrackContext, optics: Optics, slowest: float | None) -> _Evidence:
    speed, duration_s = traits.speed_px_per_frame, traits.duration_s
    limit, scale = optics.satellite_px_per_frame(traits.middle, traits.heading), _degrees_per_s(traits, optics)
    pace = f"moves {speed:.2f} pixels a frame" if scale is None else f"moves {scale:.2f} degrees a second"
    slow, lasting, steady = speed < limit, duration_s > _BRIEF_S, traits.light_ratio < _STEADY_RATIO
    creeping = scale is None and speed / optics.period_s < _CREEPING_WIDTHS_PER_S * optics.psf.size[0]
    afterglow = (seen.afterglow_sigma or 0) > _AFTERGLOW_SIGMA
    bright = seen.margin_sigma > _BRIGHT_MARGIN_SIGMA
    stays = traits.path_px < _STAR_PATH_PSFS * optics.psf.sigma_px(traits.middle)
    dies_in_view = seen.afterglow_sigma is not None and traits.ends_at_edge == 0
    return [
        (speed < (slowest or 0), 30, f"moves {speed:.2f} pixels a frame, and no meteor is below {slowest or 0:g}"),
        (slow, 0.5 if scale is None else 1.5, pace),
        (not slow, -2.5, ""),
        (speed > _AIRCRAFT_SPEEDS * limit, -4, ""),
        (creeping, 4, "is too slow for a meteor in any lens"),
        (duration_s > MAX_METEOR_S, 30, "lasts longer than any meteor"),
        (lasting, 1.5 if duration_s < _LONG_S else 4, f"lasts {duration_s:.1f} s"),
        (not lasting and dies_in_view, -3, ""),
        (lasting and dies_in_view and not steady and bright, -2.5, ""),
        (lasting and steady, 3, "shines steadily"),
        (lasting and traits.ends_at_edge == 2, 3, "crosses the whole frame"),
        (traits.flashes >= 2 and lasting and not seen.blooms, 4, f"it flashed {traits.flashes} times"),
        (traits.glints >= 3 and lasting and not seen.blooms, 3, f"glints {traits.glints} times"),
        (traits.light_ratio > _FLARING_RATIO and traits.glints < 3, -2.5, ""),
        (traits.faint_ends == 2 and traits.glints == 1 and traits.ends_at_edge == 0, -1, ""),
        (seen.blooms and not steady, -5, ""),
        (slow and afterglow and not seen.blooms, 4, "goes on faintly after its end"),
        (slow and seen.margin_sigma < _CLEAR_MARGIN_SIGMA, 4, "is too faint to be taken for a head-on meteor"),
        (slow and stays and not bright, 4, "moves too little to be told from a star that comes out of cloud"),
    ]


def _for_near(traits: Traits, seen: TrackContext, optics: Optics) -> _Evidence:
    # Stars that a plate has named prove the focus. Other points of light may be hot pixels.
    focus = 1.0 if optics.plate else 0.6 * optics.psf_measured
    width = f"is {traits.width_psfs:.1f} times as wide as a star"
    rate = math.radians(_degrees_per_s(traits, optics) or 0)
    too_fast = rate * optics.range_km(traits.middle, _LOWEST_METEOR_KM) > _FASTEST_METEOR_KM_S
    return [
        (True, -5, ""),
        (_BLURRED_PSFS < traits.width_psfs <= _DEFOCUSED_PSFS, 3.7 * focus, width),
        (traits.width_psfs > _DEFOCUSED_PSFS, 5.5 * focus, width),
        (traits.wander_px > _WANDER_PX, 6, f"strays {traits.wander_px:.1f} pixels from any meteor's path"),
        (traits.beat_hz is not None, 3, f"flickers {traits.beat_hz or 0:.0f} times a second"),
        (traits.flashes >= 3 and traits.beat_hz is None, 2, f"flashes {traits.flashes} times"),
        (traits.ends_at_edge == 2, 1.5, "crosses the whole frame"),
        (too_fast, 2, "is too fast for a meteor's height"),
        (traits.faint_ends == 2 and traits.ends_at_edge == 0, -3, ""),
        (seen.blooms and traits.light_ratio > _FLARING_RATIO, -6, ""),
    ]


def _near_kind(traits: Traits) -> str:
    flaps = traits.beat_hz is not None or traits.flashes >= 2 or traits.glints >= 2
    if not flaps and traits.wander_px <= _WANDER_PX and traits.duration_s < _RAIN_S:
        return "rain"
    return "bird" if traits.width_psfs < _BIRD_PSFS and (traits.beat_hz or 0) < _BIRD_HZ else "insect"


def _degrees_per_s(traits: Traits, optics: Optics) -> float | None:
    scale = optics.degrees_per_px(traits.middle, traits.heading)
    return None if scale is None else scale * traits.speed_px_per_frame / optics.period_s
