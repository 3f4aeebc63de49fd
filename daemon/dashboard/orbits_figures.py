"""The orbit pages' plots, in the dashboard's colours."""

import io
import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.spines import Spine
from matplotlib.text import Text

from daemon.pictures.orbit_plots import PLOTS
from daemon.pictures.survey_plots import SURVEY_PLOTS, Survey
from daemon.records import Orbit
from daemon.storage.hub_listing import summary_columns

_FIELDS = ("solar_longitude_deg", "ra_g", "dec_g", "v_g_km_s", "begin_abs_mag", "peak_abs_mag", "mass_kg")
_CARD, _EDGE, _TEXT = "#141a24", "#93a1b5", "#dfe6f0"
_SIZE_INCHES = (5, 3.6)  # small, so that the letters are still legible on a phone
_DOTS_PER_INCH = 200
_drawing = threading.Lock()  # matplotlib's fonts are shared between threads


@lru_cache(maxsize=1)
def survey_of(folder: Path, changes: int) -> Survey:
    """`changes` is the catalogue's count of them, which renews the cache."""
    rows = summary_columns(folder, _FIELDS)
    return dict(zip((*_FIELDS, "sporadic"), np.array(rows, float).reshape(-1, len(_FIELDS) + 1).T, strict=True))


@lru_cache(maxsize=len(SURVEY_PLOTS))
def survey_png(folder: Path, changes: int, name: str) -> bytes:
    return _png(SURVEY_PLOTS[name], survey_of(folder, changes), "hammer" if name == "radiants" else None)


def orbit_png(orbit: Orbit, name: str) -> bytes:
    return _png(PLOTS[name], orbit, None)


def _png(draw: Callable[..., None], subject: Any, projection: str | None) -> bytes:
    with _drawing:
        figure = Figure(figsize=_SIZE_INCHES, layout="constrained", facecolor=_CARD)
        draw(figure.add_subplot(projection=projection, facecolor=_CARD), subject)
        # Recoloured afterwards, since matplotlib's styles are global to the process.
        for axes in figure.axes:
            axes.tick_params(which="both", colors=_EDGE)
            if legend := axes.get_legend():
                legend.get_frame().set(facecolor=_CARD, edgecolor=_EDGE)
        for text in figure.findobj(Text):
            text.set_color(_TEXT)
        for spine in figure.findobj(Spine):
            spine.set_edgecolor(_EDGE)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH)
    return picture.getvalue()
