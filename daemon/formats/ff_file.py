"""Sums up frames as an FF file of RMS."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from acquisition import Frame
from daemon.formats.ftpdetectinfo import BlockLabel

BLOCK_FRAMES = 256


def write_ff_file(path: Path, label: BlockLabel, frames: Iterable[Frame], offset_s: float = 0) -> int:
    """Of the frames that fall in the block, once `offset_s` is added to their times. Returns the bits of a pixel.

    Raises ValueError if there are too few.
    """
    from astropy.io import fits

    count = length = 0
    for frame in frames:
        if (number := round(label.frame_at(frame.time + offset_s))) >= BLOCK_FRAMES:
            break
        if number < 0:
            continue
        if not count:
            highest, when, ties = (np.zeros(frame.pixels.shape, np.uint16) for _ in range(3))
            total, squares = np.zeros((2, *frame.pixels.shape))
            draws = np.random.default_rng(0).integers(0, 1 << 16, frame.pixels.shape, np.uint16)
        # Equal maxima take turns by lot, or the first frame would seem to be full of them.
        is_higher, is_equal = frame.pixels > highest, frame.pixels == highest
        ties += is_equal
        ties[is_higher] = 1
        when[is_higher | (is_equal & (np.roll(draws, 7919 * count) % ties == 0))] = number
        np.maximum(highest, frame.pixels, out=highest)
        total += frame.pixels
        squares += np.square(frame.pixels, dtype=float)
        count, length = count + 1, max(length, number + 1)
    if count < 3:
        raise ValueError("too few frames")
    # Without the maximum, so that the meteor leaves no trace in them.
    mean = (total - highest) / (count - 1)
    variance = (squares - np.square(highest, dtype=float) - (count - 1) * mean**2) / (count - 2)
    bits, kind = (8, np.uint8) if highest.max() < 256 else (16, np.uint16)
    planes = {"MAXPIXEL": highest, "MAXFRAME": when, "AVEPIXEL": mean, "STDPIXEL": np.sqrt(np.maximum(variance, 1))}
    cards = {"NROWS": len(highest), "NCOLS": len(highest.T), "NBITS": bits, "NFRAMES": length}
    header = fits.Header(cards | {"FIRST": label.counter, "CAMNO": label.camera, "FPS": label.fps})
    units = [fits.ImageHDU(np.rint(plane).astype(kind), name=name) for name, plane in planes.items()]
    fits.HDUList([fits.PrimaryHDU(header=header), *units]).writeto(path, overwrite=True)
    return bits
