"""Videos for a browser."""

import io
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from daemon.base.wording import moment
from daemon.pictures.frames import LARGEST_SIDE_PX

_LAPSE_FRAMES, _LAPSE_RATE = 180, Fraction(10)


def mp4_of(pictures: Iterable[NDArray[np.uint8]], size: tuple[int, int], rate: Fraction, loss: int = 23) -> bytes:
    """H.264 in MP4, which every browser plays."""
    import av

    file, scale = io.BytesIO(), min(1, LARGEST_SIDE_PX / max(size))
    with av.open(file, "w", format="mp4") as container:
        stream = container.add_stream("libx264", rate, {"preset": "ultrafast", "crf": str(loss), "threads": "1"})
        stream.width, stream.height = (2 * math.ceil(scale * side / 2) for side in size)
        stream.pix_fmt = "yuv420p"
        for picture in pictures:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "gray")))
        container.mux(stream.encode())
    return file.getvalue()


def time_lapse(jpegs: Sequence[tuple[float, bytes]]) -> bytes:
    """Of pictures of the sky, each stamped with its time."""
    size = Image.open(io.BytesIO(jpegs[0][1])).size

    def stamped(time: float, jpeg: bytes) -> NDArray[np.uint8]:
        picture = Image.open(io.BytesIO(jpeg)).resize(size)
        ImageDraw.Draw(picture).text(
            (8, 6), moment(time, "%H:%M UTC"), 255, font_size=18, stroke_width=2, stroke_fill=0
        )
        return np.array(picture)

    return mp4_of((stamped(*each) for each in jpegs[:: math.ceil(len(jpegs) / _LAPSE_FRAMES)]), size, _LAPSE_RATE, 30)
