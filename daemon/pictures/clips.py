"""Videos of what was recorded, at its true pace, with the camera and each frame's time below the picture."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from acquisition import Frame
from acquisition.camera import FrameFormat
from daemon.base.wording import moment
from daemon.errors import printable
from daemon.pictures.frames import sky_stretch_for

_LEAST_WIDTH_PX = 480  # in which the stamp is legible
_USUAL_PERIOD_S = 0.04
_LEVELS = 1 << 16
_SAME_RATE = 1.02  # a period is measured, and so is never quite the same twice


class Quality(NamedTuple):
    largest_side_px: int
    preset: str
    loss: int


TO_SHARE = Quality(1920, "veryfast", 22)
AT_ONCE = Quality(1024, "ultrafast", 26)


class CameraFrames(NamedTuple):
    frames: Iterable[Frame]
    camera: str
    formats: Sequence[FrameFormat]  # a stream may change its size or its rate
    clock_offset_s: float = 0  # that a correction has added to the frames' times
    is_dated: bool = True

    def stamp(self, time: float) -> str:
        return f"{moment(time, '%Y-%m-%d %H:%M:%S.%f')[:-3]} UTC" if self.is_dated else f"{time:.3f} s, undated"


class WrittenClip(NamedTuple):
    """Its times are those of its stamps, at which exposures begin."""

    first_time: float
    last_time: float
    seconds: float
    period_s: float  # the longest


def write_clip(path: Path, footage: CameraFrames, quality: Quality) -> WrittenClip | None:
    """H.264 in an MP4 that plays before it is all loaded. Without a frame, it writes nothing."""
    import av

    frames = iter(footage.frames)
    if (first := next(frames, None)) is None:
        return None
    height, width = first.pixels.shape
    scale = min(math.ceil(_LEAST_WIDTH_PX / width), quality.largest_side_px / max(width, height))
    width, height = (2 * math.ceil(scale * side / 2) for side in (width, height))
    bar_px = 2 * round(max(width, _LEAST_WIDTH_PX) / 40)
    font, canvas = ImageFont.load_default(round(0.6 * bar_px)), Image.new("L", (width, height + bar_px))
    stretch = sky_stretch_for(first.pixels, footage.formats[0].top_counts or _LEVELS - 1)
    pen, levels = ImageDraw.Draw(canvas), stretch(np.arange(_LEVELS, dtype=np.uint16))
    periods_s = [format.period_s or _USUAL_PERIOD_S for format in footage.formats]
    tick_s, period_s = min(periods_s), max(periods_s)
    rate, ticks, last_time = Fraction(1 / tick_s).limit_denominator(1001), -1.0, first.time
    with av.open(path, "w", format="mp4", options={"movflags": "+faststart"}) as container:
        container.metadata["creation_time"] = moment(first.time + footage.clock_offset_s, "%Y-%m-%dT%H:%M:%S.%fZ")
        options = {"preset": quality.preset, "crf": str(quality.loss), "threads": "1"}
        stream = container.add_stream("libx264", rate, options)
        stream.width, stream.height, stream.pix_fmt = *canvas.size, "yuv420p"
        for frame in chain([first], frames):
            resampling = Image.Resampling.NEAREST if scale > 1 else Image.Resampling.BOX
            canvas.paste(Image.fromarray(levels.take(frame.pixels)).resize((width, height), resampling))
            canvas.paste(0, (0, height, *canvas.size))
            pen.text(
                (bar_px // 3, height + bar_px // 2), footage.stamp(frame.time + footage.clock_offset_s), 255, font, "lm"
            )
            pen.text((width - bar_px // 3, height + bar_px // 2), printable(footage.camera), 255, font, "rm")
            ticks += max(1, min(frame.time - last_time, period_s) / tick_s) if period_s > _SAME_RATE * tick_s else 1
            picture, last_time = av.VideoFrame.from_ndarray(np.asarray(canvas), "gray"), frame.time
            picture.pts = math.floor(ticks + 0.5)
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    offset_s = footage.clock_offset_s
    return WrittenClip(first.time + offset_s, last_time + offset_s, (ticks + 1) * tick_s, period_s)
