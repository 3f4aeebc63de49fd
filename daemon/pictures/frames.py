"""Frames and stacks as pictures for a screen."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageChops, ImageDraw, ImageOps

from daemon.records import Event

LARGEST_SIDE_PX = 1024
THUMBNAIL_PX = 240
MARGIN_PX = 20
_WHITE_SIGMA = 60  # an arcsinh stretch up to here shows the noise, a faint meteor and a bright one
_SCREEN_POWER = 0.7  # lifts twilight, and leaves a dark sky below the stretch
_LEAST_TOP_COUNTS = 1023
_STAR_REACH_PX = 6

Stretch = Callable[[NDArray[Any]], NDArray[np.uint8]]


def sky_and_noise(pixels: NDArray[Any]) -> tuple[float, float]:
    step = max(1, min(pixels.shape) // 96)
    low, middle, high = np.percentile(pixels[::step, ::step], [16, 50, 84])
    return float(middle), max(float(high - low) / 2, 0.5)


def stretch_for(pixels: NDArray[Any], white_sigma: float = _WHITE_SIGMA) -> Stretch:
    sky, noise = sky_and_noise(pixels)

    def stretch(image: NDArray[Any]) -> NDArray[np.uint8]:
        shown = np.arcsinh((image.astype(np.float32) - (sky - noise)) / (3 * noise)) / np.arcsinh(white_sigma / 3)
        return (255 * shown.clip(0, 1)).astype(np.uint8)

    return stretch


def encoded(image: Image.Image, form: str) -> bytes:
    file = io.BytesIO()
    image.save(file, form, quality=82, compress_level=1)
    return file.getvalue()


def sky_stretch_for(pixels: NDArray[Any], top_counts: float) -> Stretch:
    """A night is stretched about its own level, but nothing is drawn darker than it is, so a bright sky looks so."""
    is_video, sky, of_night = top_counts < 256, sky_and_noise(pixels)[0], stretch_for(pixels)
    if not is_video and _LEAST_TOP_COUNTS <= sky == pixels.max():  # a sensor may clip below the stated level
        top_counts = sky

    def stretch(image: NDArray[Any]) -> NDArray[np.uint8]:
        true = (image.astype(np.float32) / np.float32(top_counts)).clip(0, 1) ** (1 if is_video else _SCREEN_POWER)
        return np.maximum(of_night(image), (255 * true).astype(np.uint8))

    return stretch


def sky_jpeg(pixels: NDArray[Any], top_counts: float) -> bytes:
    image = Image.fromarray(sky_stretch_for(pixels, top_counts)(pixels))
    image = _with_stars(image, pixels)
    image.thumbnail((LARGEST_SIDE_PX, LARGEST_SIDE_PX))
    return encoded(image, "JPEG")


def _with_stars(image: Image.Image, pixels: NDArray[Any]) -> Image.Image:
    """Where the sky's slope far exceeds its noise, as in a wide field, a stretch of the whole hides the stars."""
    light = pixels.astype(np.float32)
    sky = Image.fromarray(light).reduce(_STAR_REACH_PX).resize(image.size, Image.Resampling.BILINEAR)
    light -= np.asarray(sky)
    if 3 * (noise := sky_and_noise(light)[1]) > sky_and_noise(pixels)[1]:
        return image
    stars = (light / noise - 3) / _WHITE_SIGMA
    return ImageChops.screen(image, Image.fromarray((255 * np.sqrt(stars.clip(0, 1))).astype(np.uint8)))


def blank_jpeg() -> bytes:
    return encoded(Image.new("L", (8, 8)), "JPEG")


def track_jpeg(event: Event) -> bytes:
    """The track across an empty frame."""
    scale = THUMBNAIL_PX / max(frame_size(event))
    image = Image.new("RGB", (THUMBNAIL_PX, THUMBNAIL_PX))
    ImageDraw.Draw(image).line([(scale * pick.x, scale * pick.y) for pick in event.picks], "#f2b84b", 3)
    return encoded(image, "JPEG")


def frame_size(event: Event) -> tuple[int, int]:
    reach = 2 + int(max(max(pick.x, pick.y) for pick in event.picks))
    return event.width or reach, event.height or reach


def close_up(event: Event) -> tuple[int, int, int]:
    """Left, top and side of a square round the track, inside the frame as far as it can be."""
    (width, height), picks = frame_size(event), event.picks
    xs, ys = [pick.x for pick in picks], [pick.y for pick in picks]
    side = min(round(max(max(xs) - min(xs), max(ys) - min(ys), 2 * MARGIN_PX)) + 2 * MARGIN_PX, max(width, height))

    def start(values: list[float], size: int) -> int:
        slack = size - side
        return slack // 2 if slack < 0 else min(max(round((min(values) + max(values) - side) / 2), 0), slack)

    return start(xs, width), start(ys, height), side


def stack_png(stack: NDArray[np.float32]) -> bytes:
    return encoded(_stack_image(stack), "PNG")


def thumbnail_jpeg(stack: NDArray[np.float32]) -> bytes:
    """Pixels are averaged before the stretch, which lifts a streak out of the noise."""
    scale = min(THUMBNAIL_PX / max(stack.shape), 0.6)
    width, height = (max(1, round(scale * side)) for side in stack.shape[::-1])
    averaged = np.asarray(Image.fromarray(stack).resize((width, height), Image.Resampling.BILINEAR))
    return encoded(ImageOps.pad(_stack_image(averaged), (THUMBNAIL_PX, THUMBNAIL_PX)), "JPEG")


def _stack_image(stack: NDArray[np.float32]) -> Image.Image:
    sky, noise = sky_and_noise(stack)
    return Image.fromarray(
        stretch_for(stack, float(np.clip((np.percentile(stack, 99.9) - sky) / noise, 8, 200)))(stack)
    )
