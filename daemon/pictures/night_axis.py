"""The time axis of a night: from dusk to dawn, with the twilight and the Moon."""

import math
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from acquisition import Site
from acquisition.night.sky import sun_and_moon
from daemon.storage.calendar import SUNRISE_DEG
from daemon.storage.history import SLOT_S

_DUSKS_DEG = (-18, -12, -6, SUNRISE_DEG)
_TICK_STEPS, _EVEN_S = 4, 7200
KEOGRAM_EDGES = 0.08, 0.94  # of its time axis, as shares of the picture's width, so that a click can name a moment


class AxisBand(NamedTuple):
    begin_time: int
    end_time: int
    level: int


class NightAxis(NamedTuple):
    begin_time: int
    end_time: int
    twilight: tuple[AxisBand, ...]  # levels run from 1 for astronomical twilight to 4 for day
    moon: tuple[AxisBand, ...]
    moon_lit_share: float

    @property
    def ticks(self) -> range:
        return range(self.begin_time, self.end_time + 1, (self.end_time - self.begin_time) // _TICK_STEPS)


@lru_cache(maxsize=32)
def night_axis(site: Site | None, noons: tuple[int, int], used: tuple[int, ...]) -> NightAxis:
    """It is widened to the `used` times, since a station may observe by day. Without a site those are all it has."""
    times = np.arange(*noons, SLOT_S)
    sky = sun_and_moon(site, times + SLOT_S / 2) if site else None
    levels = np.searchsorted(_DUSKS_DEG, sky.sun_altitude_deg) if sky else np.zeros(len(times), int)
    dark = times[levels < len(_DUSKS_DEG)].tolist() if sky else []
    shown = [*dark[:1], *(time + SLOT_S for time in dark[-1:]), *used] or noons
    begin_time = min(shown) // 3600 * 3600
    end_time = begin_time + max(math.ceil((max(shown) - begin_time) / _EVEN_S), 1) * _EVEN_S

    def stretches(values: np.ndarray) -> tuple[AxisBand, ...]:
        slots = [
            (time, level)
            for time, level in zip(times.tolist(), values.tolist(), strict=True)
            if begin_time <= time < end_time
        ]
        runs = [list(run) for level, run in groupby(slots, lambda slot: slot[1]) if level]
        return tuple(AxisBand(run[0][0], run[-1][0] + SLOT_S, int(run[0][1])) for run in runs)

    moon, lit_share = (stretches(sky.moon_altitude_deg > 0), float(sky.moon_lit_share.mean())) if sky else ((), 0.0)
    return NightAxis(begin_time, end_time, stretches(levels), moon, lit_share)
