"""FFmpeg's pictures as arrays, with every level that they hold."""

import re
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

# FFmpeg makes up 25 frames a second for a stream that states no rate. It is told to make up this, which no camera has.
NO_RATE = Fraction(977, 43)
_LIMITED_RANGE, _FULL_RANGE = (16, 235), 2  # in 8 bits; AVCOL_RANGE_JPEG
_PACKED_LUMA = {"yuyv422": 0, "yvyu422": 0, "uyvy422": 1}  # the place of luma in each pair of bytes


def bits_of(picture: Any) -> int:
    """Of the values that `values_of` gives."""
    layout = picture.format
    if layout.name.startswith("bayer"):
        return 16 if "16" in layout.name else 8
    bits = max(component.bits for component in layout.components)
    return int(bits) if re.match(r"yuvj?a?\d+p|gray\d", layout.name) and bits <= 16 else 8 if bits <= 8 else 16


def values_of(picture: Any) -> NDArray:
    """Luma or a mosaic as it is stored, or [row, column, colour]. A conversion to grey would clip luma to 16..235."""
    name, is_deep = picture.format.name, bits_of(picture) > 8
    if not (name in _PACKED_LUMA or re.match(r"yuvj?a?\d+p|gray(?!f)|nv\d\d|p[024]1\d|bayer", name)):
        return np.asarray(picture.to_ndarray(format="rgb48le" if is_deep else "rgb24"))
    plane, stored_type = picture.planes[0], np.dtype((">u2" if name.endswith("be") else "<u2") if is_deep else "u1")
    rows = np.frombuffer(plane, stored_type).reshape(plane.height, -1)
    rows = rows[::-1] if plane.line_size < 0 else rows
    return (rows[:, _PACKED_LUMA[name] :: 2] if name in _PACKED_LUMA else rows)[:, : picture.width]


def top_level(picture: Any, sample: NDArray, bits: int) -> int:
    """Limited range clips at 235, unless the values show that it is only marked so."""
    top, (black, white) = min(2**bits - 1, 65_000), (level << bits - 8 for level in _LIMITED_RANGE)
    is_marked = picture.color_range != _FULL_RANGE and not picture.format.name.startswith(("gray", "bayer", "yuvj"))
    is_limited = is_marked and sample.ndim == 2 and np.median(sample) >= black and np.count_nonzero(sample >= top) < 4
    return white if is_limited else top
