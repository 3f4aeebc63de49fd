"""The sky's middle column, through time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from daemon.pictures.frames import encoded
from daemon.storage.sky_log import SkyView

_VIEW_REACH_S = 150
_COLUMNS = 720


def keogram_of(views: Sequence[SkyView], span: tuple[float, float]) -> NDArray[np.float64]:
    """[row, column], from 0 for black to 1 for white, and NaN at times of which there is no picture."""
    columns = np.concatenate([view.meridian.unpacked() for view in views])
    black, grey = np.percentile(columns, [1, 60])
    shown = np.arcsinh((columns - black) / max(grey - black, 1e-3)) + 0.3
    shown = (shown / max(float(np.percentile(shown, 99.5)), 2.3)).clip(0, 1)
    times, moments = np.array([view.time for view in views]), np.linspace(*span, 2 * _COLUMNS + 1)[1::2]
    nearest = np.abs(moments[:, None] - times).argmin(axis=1)
    return np.where((np.abs(moments - times[nearest]) < _VIEW_REACH_S)[:, None], shown[nearest], np.nan).T


def keogram_jpeg(views: Sequence[SkyView], span: tuple[float, float]) -> bytes:
    levels = np.nan_to_num(keogram_of(views, span)) if views else np.zeros((8, 8))
    return encoded(Image.fromarray((255 * levels).astype(np.uint8)), "JPEG")
