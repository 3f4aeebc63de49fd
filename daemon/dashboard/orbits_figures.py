"""The orbit pages' plots."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from daemon.pictures.orbit_plots import PLOTS
from daemon.pictures.screen import screen_png
from daemon.pictures.survey_plots import SURVEY_PLOTS, Survey
from daemon.records import Orbit
from daemon.storage.hub_listing import summary_columns

_FIELDS = ("solar_longitude_deg", "ra_g", "dec_g", "v_g_km_s", "begin_abs_mag", "peak_abs_mag", "mass_kg")


@lru_cache(maxsize=1)
def survey_of(folder: Path, changes: int) -> Survey:
    """`changes` is the catalogue's count of them, which renews the cache."""
    rows = summary_columns(folder, _FIELDS)
    return dict(zip((*_FIELDS, "sporadic"), np.array(rows, float).reshape(-1, len(_FIELDS) + 1).T, strict=True))


@lru_cache(maxsize=len(SURVEY_PLOTS))
def survey_png(folder: Path, changes: int, name: str) -> bytes:
    return screen_png(SURVEY_PLOTS[name], survey_of(folder, changes), "hammer" if name == "radiants" else None)


def orbit_png(orbit: Orbit, name: str) -> bytes:
    return screen_png(PLOTS[name], orbit, None)
