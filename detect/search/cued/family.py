"""A cue's flights in one camera's pixels: where each is at any time, and how likely."""

import math
from typing import Any

import numpy as np

from detect.model.claims import FREE
from detect.model.flights import CuedFlights
from kernels.decorators import Array

LIT_SHARE = 0.12  # of the peak; what is fainter adds under 1% to a score
_FAR_PX = -1e6
_NEVER = 1e-30


class FlightFamily:
    """Only the depths at which some flight is in the picture are kept. `late_s` is the delay of each row."""

    def __init__(self, flights: CuedFlights, mask: Array, late_s: Array) -> None:
        self.flights, (height, width) = flights, mask.shape
        rows = np.clip(np.nan_to_num(flights.places.imag), 0, height - 1).astype(int)
        places = flights.places + np.nan_to_num(np.gradient(flights.places, flights.times, axis=0)) * late_s[rows]
        self.middle_time = float(np.interp(0, flights.travelled, flights.times))
        self.sigma_s = float(np.interp(1, flights.travelled, flights.times)) - self.middle_time
        lit = flights.times[flights.light >= LIT_SHARE]
        self.begin_time, self.end_time = float(lit[0]), float(lit[-1])

        core = places[abs(flights.travelled) <= max(1, abs(flights.travelled).min())]
        x, y = (np.nan_to_num(axis, nan=-1).round().astype(int) for axis in (core.real, core.imag))
        in_view = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        in_view[in_view] = mask[y[in_view], x[in_view]] == FREE
        shares = flights.chances.sum(axis=1) * np.minimum(2 * in_view.mean(axis=0), 1)
        self.covered_share = float(shares.sum())
        self.dimming = float(shares @ flights.dimming) / max(self.covered_share, _NEVER)
        self.pixels_in_view = y[in_view], x[in_view]

        seen = np.flatnonzero(shares)
        kept = slice(max(seen[0] - 2, 0), seen[-1] + 3) if len(seen) else slice(None)
        self.places, chances = places[:, kept], flights.chances[kept] / max(self.covered_share, _NEVER)
        likely = np.flatnonzero(chances.any(axis=0))
        ways = slice(max(likely[0] - 1, 0), likely[-1] + 2) if len(likely) else slice(None)
        self.slopes, self.log_chances = flights.slopes[ways], np.log(np.maximum(chances[:, ways].T, _NEVER))
        self.knot_px = float(np.nan_to_num(abs(np.diff(self.places, axis=1))).max())

    def heads(self, times: Array) -> Array:
        """[time, knot], and far outside the frame where there is no place."""
        known = self.flights.times
        below = np.clip(np.searchsorted(known, times) - 1, 0, len(known) - 2)
        share = ((times - known[below]) / (known[below + 1] - known[below]))[:, None]
        heads = self.places[below] * (1 - share) + self.places[below + 1] * share
        return np.where(np.isnan(heads), _FAR_PX, heads)

    def travelled(self, times: Any) -> Any:
        return np.interp(times, self.flights.times, self.flights.travelled)

    def light(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.flights.times, self.flights.light, 0, 0))

    def located(self, times: Array, knots: Array) -> tuple[Array, Array] | None:
        """The place at each time and depth, and its change for one knot. None if one of them has no place."""
        heads, rows = self.heads(times), np.arange(len(times))
        below = np.clip(np.floor(knots), 0, heads.shape[1] - 2).astype(int)
        near, far = heads[rows, below], heads[rows, below + 1]
        if min(near.real.min(), far.real.min()) <= _FAR_PX or (near == far).any():
            return None
        return near + (far - near) * (knots - below), far - near

    def log_density(self, knot: float, slope: float) -> float:
        """For each knot of depth and of slope."""
        step = float(self.slopes[1] - self.slopes[0])
        row, column = round((slope - self.slopes[0]) / step), round(knot)
        if not (0 <= row < len(self.slopes) and 0 <= column < self.places.shape[1]):
            return math.log(_NEVER)
        return float(self.log_chances[row, column]) - math.log(step)
