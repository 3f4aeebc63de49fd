"""Plots in the dashboard's colours."""

import io
import threading
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure
from matplotlib.spines import Spine
from matplotlib.text import Text

_CARD, _EDGE, _TEXT = "#141a24", "#93a1b5", "#dfe6f0"
_SIZE_INCHES = (5, 3.6)  # small, so that the letters are still legible on a phone
_DOTS_PER_INCH = 200
_drawing = threading.Lock()  # matplotlib's fonts are shared between threads


def screen_png(draw: Callable[..., None], subject: Any, projection: str | None = None) -> bytes:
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
