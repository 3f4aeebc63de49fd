"""What an ordinary camera and its codec make of light: gain, gamma, denoising, sharpening, captions, compression."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from sim_camera.randomness import log_uniform

Pictures = NDArray[np.uint8]  # [frame, row, column]
_CODECS = {"libx264": 0.58, "libx265": 0.12, "mpeg4": 0.12, "mjpeg": 0.05, "dither": 0.04, "none": 0.09}


@dataclass(frozen=True)
class Processing:
    sky_level: float
    gamma: float
    black_level: float = 0.0
    gain_rate: float = 0.0  # at which the automatic gain follows the scene, each frame
    denoising: float = 0.0  # the share of the last frame that is kept where little has changed
    motion_levels: float = 255.0  # a change that ends the denoising
    blur_px: float = 0.0
    sharpening: float = 0.0

    @classmethod
    def drawn(cls, rng: np.random.Generator, sky_level: float, gamma: float, noise_levels: float) -> Self:
        return cls(
            *(sky_level, gamma, float(rng.choice([0, 0, 10, -0.4 * sky_level]))),
            gain_rate=log_uniform(rng, 0.02, 0.4) * (rng.random() < 0.6),
            denoising=rng.uniform(0.3, 0.92) * (rng.random() < 0.6),
            motion_levels=noise_levels * (rng.uniform(0.8, 2.5) if rng.random() < 0.9 else 8),
            blur_px=rng.uniform(0.4, 1) * (rng.random() < 0.2),
            sharpening=rng.uniform(0.2, 1.5) * (rng.random() < 0.55),
        )

    def levels(self, lights: Iterable[NDArray[np.float32]]) -> Iterator[NDArray[np.uint8]]:
        """Light is in units of the sky's."""
        gain, first_mean, kept = 1.0, 0.0, None
        for light in lights:
            mean = max(float(np.minimum(light[::4, ::4], 50).mean()), 0.01)
            first_mean = first_mean or mean
            gain += self.gain_rate * (first_mean / mean - gain)
            levels = np.minimum(self.sky_level * np.maximum(np.float32(gain) * light, 0) ** np.float32(self.gamma), 400)
            if kept is not None and self.denoising:
                change = kept - levels
                levels += np.float32(self.denoising) * (np.abs(_mean_of_nine(change)) < self.motion_levels) * change
            kept = levels
            if self.blur_px:
                levels = ndimage.gaussian_filter(levels, self.blur_px, truncate=2.5)
            if self.sharpening:
                levels = levels + np.float32(self.sharpening) * (levels - _mean_of_nine(levels))
            yield np.clip(levels + (self.black_level + 0.5), 0, 255).astype(np.uint8)


def _mean_of_nine(image: NDArray[np.float32]) -> NDArray[np.float32]:
    padded = np.pad(image, 1, "edge")
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return np.asarray((rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) * np.float32(1 / 9))


def woven(fields: Pictures, first_row: int) -> Pictures:
    frames = fields[1::2].copy()
    frames[:, first_row::2] = fields[: 2 * len(frames) : 2, first_row::2]
    return frames


def overlay(pictures: Pictures, rng: np.random.Generator, period_s: float) -> NDArray[np.bool_]:
    """Gives some clips black margins or a running clock, in place. Returns where."""
    _, height, width = pictures.shape
    covered = np.zeros((height, width), bool)
    if rng.random() < 0.22:
        left, right, top, bottom = rng.integers(0, 14, 4) * (rng.random(4) < 0.7)
        covered[:] = True
        covered[top : height - bottom, left : width - right] = False
        pictures[:, covered] = rng.integers(0, 17)
    if rng.random() < 0.5:
        size_px, digits, white = int(rng.integers(8, 22)), rng.choice([0, 0, 1, 3]), rng.integers(150, 256)
        top, left = rng.choice([3, height - size_px - 7]), rng.integers(2, 40)
        font, start_s, shown = ImageFont.load_default(size_px), rng.uniform(10, 40), ""
        for number, band in enumerate(pictures[:, top : top + size_px + 4]):
            if (text := f"23:41:{start_s + number * period_s:.{digits}f} {number * digits}") != shown:
                shown, ink = text, Image.new("L", (width, size_px + 4))
                ImageDraw.Draw(ink).text((int(left), 0), text, 255, font)
                share = np.asarray(ink) / np.float32(255)
            band[:] = band * (1 - share) + white * share
        covered[max(top - 3, 0) : top + size_px + 8, : left + 9 * size_px] = True
    return covered


def compressed_at_random(pictures: Pictures, rng: np.random.Generator) -> Pictures:
    codec = str(rng.choice(list(_CODECS), p=list(_CODECS.values())))
    if codec == "none":
        return pictures
    if codec == "dither":  # as in a GIF
        step, (rows, columns) = rng.integers(4, 20), np.indices(pictures.shape[1:])
        pattern = (np.array([[0.1, 0.6], [0.85, 0.35]])[rows % 2, columns % 2] * step).astype(np.uint16)
        return np.minimum((pictures + pattern) // step * step, 255).astype(np.uint8)
    options = {"g": str(rng.choice([12, 25, 50, 100, 250])), "bf": str(rng.choice([0, 0, 0, 3]) * (codec != "mjpeg"))}
    if codec == "libx264":
        options["preset"] = str(rng.choice(["ultrafast", "superfast", "veryfast", "faster"]))
    if codec.startswith("libx") and rng.random() < 0.4:
        options["crf"] = str(rng.integers(15, 33))
    return compressed(pictures, codec, log_uniform(rng, 0.015, 0.9) * (8 if codec == "mjpeg" else 1), options)


def compressed(pictures: Pictures, codec: str, bits_per_px: float, options: dict[str, str]) -> Pictures:
    """As a player shows them after that codec. Both sides must be even."""
    import av

    count, height, width = pictures.shape
    encoder: Any = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.thread_count = width, height, 1
    encoder.pix_fmt, encoder.time_base = "yuvj420p" if codec == "mjpeg" else "yuv420p", Fraction(1, 25)
    encoder.framerate, encoder.bit_rate = (
        Fraction(25),
        0 if "crf" in options else int(bits_per_px * width * height * 25),
    )
    if codec == "libx265":
        options = options | {"preset": "ultrafast", "x265-params": "log-level=none:pools=none:frame-threads=1"}
    if codec == "libx264":  # with AVX-512, the same pictures otherwise give other bits from run to run
        options = options | {"x264-params": "cpu-independent=1"}
    encoder.options = options
    decoder: Any = av.CodecContext.create({"libx264": "h264", "libx265": "hevc"}.get(codec, codec), "r")
    decoder.thread_count, planes, packets = 1, np.full((height * 3 // 2, width), 128, np.uint8), []
    for number, picture in enumerate(pictures):
        planes[:height] = picture
        frame = av.VideoFrame.from_ndarray(planes.copy(), encoder.pix_fmt)
        frame.pts = number
        packets += encoder.encode(frame)
    shown = (frame for packet in [*packets, *encoder.encode(None), None] for frame in decoder.decode(packet))
    return np.array([frame.to_ndarray()[:height] for frame in shown])[:count]


def as_ff_block(pictures: Pictures, rng: np.random.Generator) -> Pictures:
    """The frames that an FF block gives back: each pixel's mean, but for its highest value in one frame."""
    ties = rng.integers(0, 256, pictures.shape, np.uint8)
    brightest = ((pictures.astype(np.uint16) << 8) | ties).argmax(axis=0)[None]
    highest = np.take_along_axis(pictures, brightest, 0)
    mean = (pictures.sum(axis=0, dtype=np.int32) - highest[0]) // (len(pictures) - 1)
    frames = np.repeat(mean.astype(np.uint8)[None], len(pictures), axis=0)
    np.put_along_axis(frames, brightest, highest, 0)
    return frames
