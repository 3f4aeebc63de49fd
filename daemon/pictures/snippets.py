"""What the dashboard makes of snippets: stacks, a video, and the stack of a night."""

import bz2
import io
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageChops, ImageDraw, ImageFilter

from acquisition import VidError, VidReader
from daemon.pictures.frames import encoded, frame_size, sky_and_noise, stretch_for
from daemon.pictures.thumbnails import thumbnail_of
from daemon.pictures.videos import mp4_of
from daemon.records import Event

MAX_VIDEO_FRAMES = 600  # of a longer snippet every second or third frame is shown, at the true pace
TRACK_WIDTH_PX = 9
DRAWN_COLOUR = "#ffa030"
_DASH_PX, _STARS_SHARE = 5, 0.7
UNREADABLE = (VidError, OSError, EOFError)

StreakImage = tuple[tuple[int, int], Image.Image]


@contextmanager
def unpacked(snippet: Path) -> Iterator[Path]:
    if snippet.suffix != ".bz2":
        yield snippet
        return
    with bz2.open(snippet) as packed, tempfile.NamedTemporaryFile(suffix=".vid") as file:
        shutil.copyfileobj(packed, file)
        file.flush()
        yield Path(file.name)


def stack_of(event: Event, snippet: Path) -> NDArray[np.float32] | None:
    from daemon.pictures.event_plot import event_stack  # it brings matplotlib

    with suppress(*UNREADABLE), unpacked(snippet) as path:
        return event_stack(event.changed(snippet=str(path)))
    return None


def picture_of(event: Event, snippet: Path, always_added: bool) -> bytes | None:
    with suppress(*UNREADABLE), unpacked(snippet) as path, VidReader(path) as reader:
        return thumbnail_of(event, reader, always_added)
    return None


def is_readable(event: Event, snippet: Path) -> bool:
    """Whether it holds a frame of the event. Unpacking is slow, so of a packed one only the start is tried."""
    with suppress(*UNREADABLE):
        if snippet.suffix == ".bz2":
            with bz2.open(snippet) as packed:
                return bool(packed.read(1))
        with VidReader(snippet) as reader:
            return any(reader.frames(event.picks[0].seq, event.picks[-1].seq))
    return False


def video_of(snippet: Path) -> bytes | None:
    with suppress(*UNREADABLE), unpacked(snippet) as path, VidReader(path) as reader:
        step = math.ceil(len(reader) / MAX_VIDEO_FRAMES)
        frames = islice(reader, 0, None, step)
        first = next(frames)
        stretch = stretch_for(first.pixels)
        rate = Fraction(1 / (step * reader.frame_period_s)).limit_denominator(100) or Fraction(1)
        return mp4_of((stretch(frame.pixels) for frame in chain([first], frames)), (reader.width, reader.height), rate)
    return None


def streak_of(event: Event, snippet: Path) -> StreakImage | None:
    """The corner and pixels of the event's stack along its track alone, so that a night's noise does not pile up."""
    if (stack := stack_of(event, snippet)) is None:
        return None
    mask = Image.new("L", stack.shape[::-1])
    ImageDraw.Draw(mask).line(_track(event), 255, TRACK_WIDTH_PX)
    mask = mask.filter(ImageFilter.BoxBlur(2))
    if (box := mask.getbbox()) is None:
        return None
    sky, noise = sky_and_noise(stack)
    sigmas = (stack[box[1] : box[3], box[0] : box[2]] - sky) / noise
    shown = (np.arcsinh(sigmas / 2) / np.arcsinh(15)).clip(0, 1) * np.asarray(mask.crop(box))
    return box[:2], Image.fromarray(shown.astype(np.uint8))


def night_stack_jpeg(events: list[Event], streaks: list[StreakImage | None], stars_jpeg: bytes | None) -> bytes:
    """A meteor without a streak is drawn, in dashes and in colour, so that nobody takes it for light."""
    sizes = [frame_size(event) for event in events] or [(64, 64)]
    canvas = Image.new("L", (max(width for width, _ in sizes), max(height for _, height in sizes)))
    if stars_jpeg:
        stars = Image.open(io.BytesIO(stars_jpeg))
        canvas = (stars.resize(canvas.size) if events else stars).point(lambda level: _STARS_SHARE * level)
    for (left, top), pixels in filter(None, streaks):
        box = left, top, left + pixels.width, top + pixels.height
        canvas.paste(ImageChops.screen(canvas.crop(box), pixels), box)
    canvas = canvas.convert("RGB")
    for event, streak in zip(events, streaks, strict=True):
        if streak is None:
            places = np.array(_track(event)) @ (1, 1j)
            along = np.r_[0, np.cumsum(abs(np.diff(places)))]
            ends = np.interp(np.arange(0, along[-1] + _DASH_PX, _DASH_PX), along, places)
            for begin, end in zip(ends[::2], ends[1::2], strict=False):
                ImageDraw.Draw(canvas).line((begin.real, begin.imag, end.real, end.imag), DRAWN_COLOUR)
    return encoded(canvas, "JPEG")


def _track(event: Event) -> list[tuple[float, float]]:
    """A pick is a leading edge, so the light begins one step before the first."""
    points = [(pick.x, pick.y) for pick in event.picks]
    (x, y), (next_x, next_y) = points[0], points[:2][-1]
    return [(2 * x - next_x, 2 * y - next_y), *points]
