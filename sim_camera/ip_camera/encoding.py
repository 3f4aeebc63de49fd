"""From the simulator's counts to H.264 packets."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_camera.ip_camera.settings import IpCameraSettings
from sim_camera.settings import SimulationSettings

TICKS_PER_S = 90_000
_BLACK, _WHITE = 16, 235


class Encoder:
    """Each frame gives its packet at once, as a camera's does."""

    def __init__(self, sky: SimulationSettings, settings: IpCameraSettings, shrink: int, every: int) -> None:
        import av

        light = np.clip((np.arange(2**16) - sky.bias_counts) / (sky.saturation_counts - sky.bias_counts), 0, 1)
        self._levels = np.rint(_BLACK + (_WHITE - _BLACK) * light**settings.gamma).astype(np.uint8)
        self.shrink, self.every = shrink, every
        width, height = (side // shrink // 2 * 2 for side in (sky.width, sky.height))
        self._planes = np.full((height * 3 // 2, width), 128, np.uint8)
        self.context = context = av.CodecContext.create("libx264", "w")
        context.width, context.height, context.pix_fmt, context.thread_count = width, height, "yuv420p", 1
        context.time_base = Fraction(1, TICKS_PER_S)
        context.framerate = Fraction(1 / (every * sky.frame_period_s)).limit_denominator(1001)
        context.bit_rate = 1000 * (settings.bitrate_kbit_s or max(round(8000 * width * height / (1280 * 720)), 50))
        context.gop_size = max(round(settings.key_frame_s * context.framerate), 1)
        context.options = {"preset": "ultrafast", "tune": "zerolatency", "x264-params": "scenecut=0:log=-1"}

    def packet(self, counts: NDArray[np.uint16], ticks: int) -> Any:
        import av

        height, width, step = self.context.height, self.context.width, self.shrink
        np.take(self._levels, counts[: height * step : step, : width * step : step], out=self._planes[:height])
        picture = av.VideoFrame.from_ndarray(self._planes, "yuv420p")
        picture.pts, picture.time_base = ticks, self.context.time_base
        (packet,) = self.context.encode(picture)
        return packet
