"""Absolute magnitudes, and the mass that their light implies."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from orbits.observation import Floats
from orbits.settings import OrbitSettings

_STANDARD_RANGE_KM = 100
_STEPS = 2000
_CAMERA_ERROR_SHARE = 0.14  # 0.15 magnitudes, for a zero point from stars of other colours


def absolute_magnitudes(apparent: Floats, range_km: Floats) -> Floats:
    believable = (np.abs(apparent) < 30) & (range_km > 0)
    return np.where(believable, apparent - 5 * np.log10(np.maximum(range_km, 1e-3) / _STANDARD_RANGE_KM), np.nan)


def photometric_mass_kg(curves: Sequence[tuple[Floats, Floats]], speed_km_s: float, settings: OrbitSettings) -> float:
    """From each camera's times and absolute magnitudes. Cameras are averaged where they overlap. NaN without light."""
    lit = [(time_s[known], mag[known]) for time_s, mag in curves if (known := np.isfinite(mag)).sum() > 1]
    if not lit:
        return np.nan
    # A pick stands for a whole frame, so each curve reaches half a frame beyond its ends.
    spans = [time_s[[0, -1]] + np.median(np.diff(time_s)) * np.array([-0.5, 0.5]) for time_s, _ in lit]
    edges_s = np.linspace(np.min(spans), np.max(spans), _STEPS + 1)
    grid_s = (edges_s[1:] + edges_s[:-1]) / 2
    covers = np.array([(grid_s >= begin_s) & (grid_s <= end_s) for begin_s, end_s in spans])
    power = np.array([np.interp(grid_s, time_s, 10 ** (-0.4 * mag)) for time_s, mag in lit])
    mean_w = settings.zero_magnitude_w * (power * covers).sum(axis=0) / np.maximum(covers.sum(axis=0), 1)
    energy_j = mean_w @ np.diff(edges_s)
    return float(2 * energy_j / (settings.luminous_efficiency * (1e3 * speed_km_s) ** 2))


def light_error_share(curves: Sequence[tuple[Floats, Floats]]) -> float:
    """Of the light that the cameras give together, from how far they disagree where they overlap."""
    lit = [
        (time_s[known], 10 ** (-0.4 * mag[known])) for time_s, mag in curves if (known := np.isfinite(mag)).sum() > 1
    ]
    logs = []
    for (time_s, power), (other_s, other_power) in combinations(lit, 2):
        if (both := (time_s >= other_s[0]) & (time_s <= other_s[-1])).any():
            logs.append(np.log(power[both].sum() / np.interp(time_s[both], other_s, other_power).sum()))
    one_camera = np.sqrt(np.mean(np.square(logs)) / 2) if logs else 0
    return float(max(one_camera, _CAMERA_ERROR_SHARE) / np.sqrt(max(len(lit), 1) if logs else 1))
