"""A meteor's small picture. A faint one is lost in any single frame, so its frames are shifted and added."""

import cmath
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from acquisition import Frame
from daemon.pictures.frames import THUMBNAIL_PX, close_up, encoded, sky_and_noise, thumbnail_jpeg
from daemon.records import Event

_PLAIN_SNR = 25  # in one frame, from which the track itself can be seen
_SKY_FRAMES, _MOST_ADDED = 20, 128
_AROUND_PX = 16
_BLUR_PX = 1.2


class CloseUp(NamedTuple):
    """The part of an event's frames that lies around its track, less the sky."""

    corner: complex
    lit: dict[int, NDArray[np.float32]]  # by seq
    brightest: NDArray[np.float32]


def is_faint(event: Event) -> bool:
    return len(event.picks) > 2 and 0 < max(pick.snr or 0 for pick in event.picks) < _PLAIN_SNR


def close_up_of(event: Event, frames: Iterable[Frame]) -> CloseUp | None:
    left, top, side = close_up(event)
    box = np.s_[max(top, 0) : top + side, max(left, 0) : left + side]
    first, last = event.picks[0].seq, event.picks[-1].seq
    lit: dict[int, NDArray] = {}
    dark: list[NDArray] = []
    brightest = None
    for frame in frames:
        if first <= frame.seq <= last:
            brightest = frame.pixels[box] if brightest is None else np.maximum(brightest, frame.pixels[box])
            if len(lit) < _MOST_ADDED:
                lit[frame.seq] = frame.pixels[box].copy()
        elif frame.seq < first or len(dark) < _SKY_FRAMES:
            dark = [*dark, frame.pixels[box].copy()][-_SKY_FRAMES:]
    if brightest is None or not brightest.size:
        return None
    sky = np.mean(dark, axis=0, dtype=np.float32) if len(dark) > 2 else np.median([*lit.values()], axis=0).astype("f4")
    return CloseUp(complex(max(left, 0), max(top, 0)), {seq: each - sky for seq, each in lit.items()}, brightest - sky)


def thumbnail_of(event: Event, frames: Iterable[Frame], always_added: bool = False) -> bytes | None:
    if (seen := close_up_of(event, frames)) is None:
        return None
    if len(event.picks) > 1 and (always_added or is_faint(event)):
        return _added_jpeg(event, seen)
    return thumbnail_jpeg(seen.brightest)


def shifted_and_added(event: Event, seen: CloseUp) -> NDArray[np.float64]:
    """Turned so that the meteor flies to the right, with its streak in the middle, and smoothed as that streak is."""
    heads = np.array([complex(pick.x, pick.y) for pick in event.picks]) - seen.corner
    steps = np.gradient(heads, [(pick.time - event.picks[0].time) / event.period_s for pick in event.picks])
    length_px = float(np.median(abs(steps)))
    side = 2 * (math.ceil(length_px) + _AROUND_PX)
    total = np.zeros((side, side))
    weights = np.convolve([max(pick.snr or 1, 0.5) for pick in event.picks], (1, 2, 1))[1:-1]
    for pick, head, step, weight in zip(event.picks, heads, steps, weights, strict=True):
        if pick.seq in seen.lit:
            turn = cmath.exp(1j * cmath.phase(step))
            start = head - step / 2 + (0.5 + 0.5j) - turn * side * (0.5 + 0.5j)
            mapping = turn.real, -turn.imag, start.real, turn.imag, turn.real, start.imag
            picture = Image.fromarray(seen.lit[pick.seq])
            total += weight * np.asarray(
                picture.transform((side, side), Image.Transform.AFFINE, mapping, Image.Resampling.BILINEAR)
            )
    apart = np.arange(side)[:, None] - np.arange(side)
    across, along = (np.exp(-((apart / sigma) ** 2) / 2) for sigma in (_BLUR_PX, math.hypot(_BLUR_PX, length_px / 6)))
    return np.asarray(across @ total @ along)


def _added_jpeg(event: Event, seen: CloseUp) -> bytes:
    added = shifted_and_added(event, seen)
    sky, noise = sky_and_noise(added)
    shown = ((added - sky + noise) / max(added.max() - sky + noise, 6 * noise)).clip(0, 1)
    picture = Image.fromarray((255 * shown).astype(np.uint8))
    return encoded(picture.resize((THUMBNAIL_PX, THUMBNAIL_PX), Image.Resampling.BICUBIC), "JPEG")
