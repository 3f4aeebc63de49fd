"""Which pixels a mask hides, however it was painted."""

import numpy as np
from numpy.typing import NDArray

_FLAT_SHARE = 0.02  # of the range of levels: paint varies no more, even after JPEG
_DARK_SHARE = 0.25  # of the range: lighter paint is not meant as black
_MIN_AREA_SHARE = 0.005


def hidden_by(pixels: NDArray, alpha: NDArray | None = None) -> NDArray[np.bool_]:
    """Dark paint hides, on white or on a picture of the sky, and so does a strong colour."""
    if alpha is not None and alpha.min() < 128 <= alpha.max():
        is_painted = alpha >= 128
        level = np.median(pixels[is_painted].min(axis=-1) if pixels.ndim == 3 else pixels[is_painted])
        is_flat = np.ptp(np.percentile(pixels[is_painted].reshape(is_painted.sum(), -1), [10, 90], axis=0), axis=0) < 5
        # Either the ground was painted on a clear layer, or it was rubbed out of a picture or of white.
        if level < 128 and is_flat.all():
            return is_painted
        pixels = np.where(is_painted[..., None] if pixels.ndim == 3 else is_painted, pixels, 0)
    if pixels.ndim == 2:
        return _dark(pixels.astype(np.float32))
    hidden = _dark(pixels.min(axis=-1).astype(np.float32))
    return _dark(pixels.max(axis=-1).astype(np.float32)) if hidden.all() else hidden


def _dark(grey: NDArray[np.float32]) -> NDArray[np.bool_]:
    from scipy.ndimage import grey_opening

    top, black = float(grey.max()), grey <= 0
    if top <= 0 or grey.min() > _DARK_SHARE * 2 * top:
        return black
    is_low = grey <= top / 2
    paint = float(np.median(grey[is_low]))
    is_flat = np.mean(np.abs(grey[is_low] - paint) <= _FLAT_SHARE * top) > 0.7
    # A dark sky with a few stars is flat too, but has blacker paint on it, or next to nothing that is bright.
    has_blacker = np.mean(grey < paint - 2 * _FLAT_SHARE * top) > 4 * _MIN_AREA_SHARE
    if is_flat and not has_blacker and np.mean(~is_low) > _MIN_AREA_SHARE:
        return is_low
    paint = float(np.quantile(grey, _MIN_AREA_SHARE))
    sky = grey[grey > paint + 2]
    if paint > _DARK_SHARE * top or np.mean(np.abs(grey - paint) <= 1) < 2 * _MIN_AREA_SHARE or not sky.size:
        return black
    return black | (grey_opening(np.uint8(grey <= paint + (float(np.median(sky)) - paint) / 3), size=3) > 0)
