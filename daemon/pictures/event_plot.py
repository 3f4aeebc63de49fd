"""An event as a picture: the stack of its frames with its picks, and its light curve."""

import io
import math
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from acquisition.readers import RecordingError, open_vid
from daemon.base.wording import utc
from daemon.formats.observation import known
from daemon.records import Event

_SKY_FRAMES = 9
_MARGIN_PX = 24
_FITTED, _MEASURED, _FLAGGED = "#e69f00", "#56b4e9", "#d55e00"


def event_png(event: Event) -> bytes:
    """Any thread may call it. An event with no snippet shows its picks on an empty frame."""
    figure = Figure(figsize=(11, 5), dpi=100, layout="constrained")
    title = f"{event.id}: {event.kind}, {utc(event.picks[0].time):%Y-%m-%d %H:%M:%S} UTC"
    figure.suptitle(title, parse_math=False)
    _draw_track(figure.add_subplot(1, 2, 1), event)
    _draw_light_curve(figure.add_subplot(1, 2, 2), event)
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def _column(event: Event, name: str) -> NDArray[np.float64]:
    return np.array([known(getattr(pick, name)) for pick in event.picks], float)


def _draw_track(axes: Axes, event: Event) -> None:
    x, y, stack = _column(event, "x"), _column(event, "y"), event_stack(event)
    if stack is None:
        axes.set(facecolor="black", aspect="equal", title="Picks (the event has no snippet)")
    else:
        black, grey = np.percentile(stack, [5, 84])
        # Logarithmic above the noise, so that a faint meteor and a fireball both show.
        shown = np.arcsinh((stack - black) / max(grey - black, 1) / 3)
        rows, columns = (
            np.clip(np.rint(at), 0, side - 1).astype(int) for at, side in zip((y, x), shown.shape, strict=True)
        )
        white = max(1.5 * shown[rows, columns].max(), 1)  # the meteor sets the scale, and no star elsewhere
        axes.imshow(shown, cmap="gray", vmin=0, vmax=white, interpolation="nearest")
        axes.set_title("Brightest of each pixel, less the sky")
    axes.plot(x, y, "o", color=_FITTED, fillstyle="none", markersize=7, markeredgewidth=0.8, label="fitted")
    axes.plot(_column(event, "measured_x"), _column(event, "measured_y"), "+", color=_MEASURED, label="measured")
    axes.annotate("start", (x[0], y[0]), (8, 8), textcoords="offset points", color=_FITTED)
    reach = max(np.ptp(x), np.ptp(y)) * 0.6 + _MARGIN_PX
    width, height = event.width or np.inf, event.height or np.inf
    middle_x, middle_y = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
    axes.set_xlim(max(middle_x - reach, -0.5), min(middle_x + reach, width - 0.5))
    axes.set_ylim(min(middle_y + reach, height - 0.5), max(middle_y - reach, -0.5))
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
    axes.legend(loc="best")


def _draw_light_curve(axes: Axes, event: Event) -> None:
    seconds = _column(event, "time") - event.picks[0].time
    light, errors = _column(event, "mag"), _column(event, "mag_error")
    if np.isfinite(light).any():
        axes.set_ylabel("Apparent magnitude")
        axes.invert_yaxis()
    else:
        light = _column(event, "sum")
        axes.set_ylabel("Pixel sum (counts)")
    axes.errorbar(seconds, light, np.nan_to_num(errors), fmt="o-", markersize=4)
    for flag, marker, label in (("saturated", "^", "saturated"), ("cut_by_edge", "s", "cut by the edge")):
        if (flagged := _column(event, flag) > 0).any():
            axes.plot(seconds[flagged], light[flagged], marker, color=_FLAGGED, label=label, zorder=3)
            axes.legend()
    axes.set(xlabel="Seconds from the first pick", title="Light curve")
    axes.grid(alpha=0.3)


def event_stack(event: Event) -> NDArray[np.float32] | None:
    """Each pixel's highest value during the event, less the sky, or None without a snippet. Holds few frames."""
    if not event.snippet:
        return None
    first, last = event.picks[0].seq, event.picks[-1].seq
    brightest, sky = None, []
    with suppress(RecordingError):
        clip = open_vid(Path(event.snippet))
        for position, frame in clip.read():
            if frame and first <= frame.seq <= last:
                brightest = frame.pixels if brightest is None else np.maximum(brightest, frame.pixels)
            if frame and position % math.ceil(clip.frames / _SKY_FRAMES) == 0:
                sky.append(frame.pixels)
    return None if brightest is None or not sky else (brightest - np.median(sky, axis=0)).astype(np.float32)
