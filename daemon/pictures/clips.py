"""Videos of what was recorded, at its true pace, with the camera and each frame's time below the picture."""

import math
from collections.abc import Iterable
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from acquisition import Frame
from daemon.base.wording import moment
from daemon.errors import printable
from daemon.pictures.frames import stretch_for

_LEAST_WIDTH_PX = 480  # in which the stamp is legible
_USUAL_PERIOD_S = 0.04


class Quality(NamedTuple):
    largest_side_px: int
    preset: str
    loss: int


TO_SHARE = Quality(1920, "veryfast", 22)
AT_ONCE = Quality(1024, "ultrafast", 26)


class Footage(NamedTuple):
    frames: Iterable[Frame]
    camera: str
    period_s: float | None
    clock_offset_s: float = 0  # that a correction has added to the frames' times


def write_clip(path: Path, footage: Footage, quality: Quality) -> int:
    """H.264 in an MP4 that plays before it is all loaded. Returns how many frames it has, and writes none for 0."""
    import av

    frames = iter(footage.frames)
    if (first := next(frames, None)) is None:
        return 0
    height, width = first.pixels.shape
    scale = min(math.ceil(_LEAST_WIDTH_PX / width), quality.largest_side_px / max(width, height))
    width, height = (2 * math.ceil(scale * side / 2) for side in (width, height))
    bar_px = 2 * round(max(width, _LEAST_WIDTH_PX) / 40)
    font, canvas = ImageFont.load_default(round(0.6 * bar_px)), Image.new("L", (width, height + bar_px))
    pen, levels = ImageDraw.Draw(canvas), stretch_for(first.pixels)(np.arange(1 << 16, dtype=np.uint16))
    rate = Fraction(1 / (footage.period_s or _USUAL_PERIOD_S)).limit_denominator(1001)
    count = 0
    with av.open(path, "w", format="mp4", options={"movflags": "+faststart"}) as container:
        container.metadata["creation_time"] = moment(first.time + footage.clock_offset_s, "%Y-%m-%dT%H:%M:%S.%fZ")
        options = {"preset": quality.preset, "crf": str(quality.loss), "threads": "1"}
        stream = container.add_stream("libx264", rate, options)
        stream.width, stream.height, stream.pix_fmt = *canvas.size, "yuv420p"
        for frame in chain([first], frames):
            resampling = Image.Resampling.NEAREST if scale > 1 else Image.Resampling.BOX
            canvas.paste(Image.fromarray(levels.take(frame.pixels)).resize((width, height), resampling))
            canvas.paste(0, (0, height, *canvas.size))
            stamp = f"{moment(frame.time + footage.clock_offset_s, '%Y-%m-%d %H:%M:%S.%f')[:-3]} UTC"
            pen.text((bar_px // 3, height + bar_px // 2), stamp, 255, font, "lm")
            pen.text((width - bar_px // 3, height + bar_px // 2), printable(footage.camera), 255, font, "rm")
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.asarray(canvas), "gray")))
            count += 1
        container.mux(stream.encode())
    return count
