"""The evidence around a track: its path at other times, the picture's edges, and the whole scene."""

from collections.abc import Sequence

import numpy as np

from detect.judge.flight import Measures, rms
from detect.model.claims import FREE
from detect.tracks.step import Step
from detect.tracks.surroundings import CORE, LAGS, LEFT, RIGHT, SHOULDER, light_beyond, stride_frames, strip_along
from detect.tracks.track import Track
from kernels.decorators import Array

_NOW = int(np.flatnonzero(LAGS == 0)[0])
_BEFORE, _AFTER = np.s_[: _NOW - 2], np.s_[_NOW + 3 :]
_MIN_BEFORE = 4  # with fewer frames, as at a stream's start, those after the track serve too
_ROOM_STEPS, _FAR_PX = 4, 32
_SCENE_FRAMES = 25  # before a track, that tell how the scene was


def path_at_other_times(track: Track, steps: Sequence[Step], width_px: float) -> Measures:
    """A meteor lights each place once. A blotch lights its whole path at once, and stays."""
    history, background, optics, _, _, sign = track.tools
    psf_px, stride = optics.psf.sigma_px(steps[-1].head), stride_frames(track.speed, width_px)
    counts, points = strip_along(history, steps, psf_px, stride, background.saturation_counts)
    counts = counts[np.isfinite(counts[:, _NOW, CORE])]
    has_before = np.isfinite(counts[:, _BEFORE, CORE]).sum(axis=1) >= _MIN_BEFORE
    is_other = np.where(has_before[:, None], LAGS < -2, abs(LAGS) > 2)
    still = _median(np.where(is_other[..., None], counts, np.nan), axis=1)
    is_usable = np.isfinite(still[:, CORE])
    if not is_usable.any():
        return {}
    still, is_other, light = still[is_usable], is_other[is_usable], sign * (counts - still[:, None])[is_usable]
    flanks = np.nan_to_num(_mean(light[..., LEFT:], axis=2))
    ridge = light[..., CORE] - flanks
    floor = 0.2 / np.sqrt(points)  # about the rounding of counts
    own, lanes = ridge[:, _NOW], _mean(light[:, _NOW], axis=0)
    height, along = max(float(own.mean()), floor), _mean(ridge, axis=0)
    others = np.where(is_other, ridge, np.nan)
    whole_others, scatter = _mean(others, axis=0), rms(others[np.isfinite(others)])
    # At a stream's start a lag may rest on one step alone, so each counts by its steps.
    held = np.isfinite(others).sum(axis=0)
    whole_scatter = rms((whole_others * np.sqrt(held / len(own)))[held > 0])
    still_flanks = _mean(still[:, LEFT:], axis=1)
    return {
        "contrast": own.mean() / (whole_scatter + floor / np.sqrt(len(own))),
        "frame_contrast": np.median(own) / (scatter + floor),
        "lit_before": np.fmax.reduce(others, axis=1).mean() / height,
        "precedes": along[_NOW - 2] / height,
        "lingers": along[_NOW + 2] / height,
        "remains": _mean(along[_AFTER], axis=0) / height,
        "shoulder": (lanes[SHOULDER] - flanks[:, _NOW].mean()) / height,
        "flank": flanks[:, _NOW].mean() / height,
        "one_sidedness": abs(lanes[LEFT] - lanes[RIGHT]) / height,
        "ridge": sign * _mean(still[:, CORE] - still_flanks, axis=0) / height,
        "texture": _mean(abs(still - _median(still, axis=1)[:, None]).ravel(), axis=0) / height,
        "ground_sigma": (np.median(still[:, CORE]) - background.noise.sky_counts) / max(background.noise_counts, 0.3),
        "restlessness": scatter * np.sqrt(points) / max(background.noise_counts, 0.3),
    }


def place_of(track: Track, steps: Sequence[Step], width_px: float) -> Measures:
    history, background, _, matcher, _, sign = track.tools
    middles, last = np.array([(step.head + step.tail) / 2 for step in steps]), steps[-1]
    first_way = steps[0].tail - steps[0].head if steps[0].seq == track.first else track.origin - steps[0].head
    ways = np.array([first_way, last.head - last.tail])
    doubt_px = 2 * width_px if track.streaks else track.speed  # a single streak shows where it ends
    onwards = np.exp(1j * np.angle(ways)) * (doubt_px + 2 * width_px) / 2
    beyond = np.array([track.origin, last.head])[:, None] + onwards[:, None] * np.arange(1, _ROOM_STEPS + 1)
    room_before, room_after = _is_in_view(track, beyond).cumprod(axis=1).sum(axis=1)
    height = max(float(np.median([step.height for step in steps])), 0.5)
    light_after = light_beyond(
        history, last, last.head - last.tail, last.spot.sigma_px if last.spot else width_px, sign
    )
    return {
        "room_before": room_before,
        "room_after": room_after,
        "outside_share": 1 - _is_in_view(track, middles).mean(),
        "edge_px": min(np.median(background.picture.inside_px(middles)), _FAR_PX),
        "light_before": None if track.light_before is None else track.light_before / height,
        "light_after": None if light_after is None else light_after / height,
        "afterglow_sigma": track.afterglow_sigma,
        "aside_sigma": matcher.aside_sigma(track.motion, track.first, track.stop, width_px),
        "on_stars": _at(background.maps.twinkle, middles).mean() / 256,
        "trust": background.tile_trust.trust_at(middles),
    }


def scene_of(track: Track) -> Measures:
    history, background = track.tools[:2]
    measures: Measures = {
        "kurtosis": background.streak_noise.excess_kurtosis,
        "cloudiness": background.cloudiness,
        "twinkling": background.twinkling,
    }
    during = history.scenes[history.came(track.first - 2, track.stop + 1)]
    around = history.scenes[history.came(track.first - _SCENE_FRAMES, track.stop + _SCENE_FRAMES)]
    if len(during):
        level, noise = np.sort(around, axis=0)[len(around) // 5]
        measures["flare_sigma"] = (during[:, 0].max() - level) / max(noise, 0.3)
        measures["noise_rise"] = during[:, 1].max() / max(noise, 0.3)
    return measures


def _is_in_view(track: Track, places: Array) -> Array:
    history, background = track.tools[:2]
    return np.asarray((background.picture.inside_px(places) > 0) & (_at(history.mask, places) == FREE))


def _at(image: Array, places: Array) -> Array:
    rows = np.minimum(np.maximum(places.imag + 0.5, 0), image.shape[0] - 1).astype(int)
    return np.asarray(image[rows, np.minimum(np.maximum(places.real + 0.5, 0), image.shape[1] - 1).astype(int)])


def _mean(values: Array, axis: int) -> Array:
    """Of those that are known. NumPy's own is slower, and warns where none is."""
    is_known = np.isfinite(values)
    count = is_known.sum(axis=axis)
    return np.asarray(np.where(is_known, values, 0).sum(axis=axis) / np.where(count, count, np.nan))


def _median(values: Array, axis: int) -> Array:
    middle = np.isfinite(values).sum(axis=axis, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis=axis), middle, axis).squeeze(axis)
