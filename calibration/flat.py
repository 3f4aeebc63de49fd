"""The flat: each pixel's response relative to the median pixel, from the light of the night sky."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from calibration.sky import Array
from calibration.stars import Stars, box_sum, mesh_px, sky_of

MIN_RESPONSE = 0.2  # anything darker is scenery, and no reason to multiply a meteor's light
_ORDER = 4
_STAR_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Flat:
    name: str
    response: Array  # [row, column]

    def at(self, pixels: Array) -> Array:
        """The response to a point of light, which spreads over the pixels around it."""
        height, width = self.response.shape
        x, y = np.moveaxis(np.rint(pixels).astype(int), -1, 0)
        around = [(np.clip(y + j, 1, height - 1), np.clip(x + i, 0, width - 1)) for j in (-1, 0, 1) for i in (-1, 0, 1)]
        return np.asarray(np.maximum(np.mean([self.response[index] for index in around], axis=0), MIN_RESPONSE))


def mesh(sky: Array) -> Array:
    step = mesh_px(sky.shape)
    return sky[step // 2 :: step, step // 2 :: step]


def smoothed(sky: Array, ignored: Array) -> Array:
    """A surface of low order through the sky, which follows vignetting and passes over scenery and bright stars."""
    levels, usable = mesh(sky).ravel(), ~mesh(ignored).ravel()
    order = min(_ORDER, min(mesh(sky).shape) // 2)
    rows, columns = (legvander(np.linspace(-1, 1, side), order).astype(np.float32) for side in sky.shape)
    down, across = np.arange(sky.shape[0])[:, None], np.arange(sky.shape[1])
    y, x = mesh(np.broadcast_to(down, sky.shape)).ravel(), mesh(np.broadcast_to(across, sky.shape)).ravel()
    wanted = np.add.outer(range(order + 1), range(order + 1)) <= order
    design, coefficients = (rows[y, :, None] * columns[x, None, :])[:, wanted], np.zeros(wanted.shape, np.float32)
    coefficients[0, 0], kept = np.median(levels), usable
    for _ in range(3):
        if kept.sum() < 2 * wanted.sum():
            break
        coefficients[wanted] = np.linalg.lstsq(design[kept], levels[kept], rcond=1e-3)[0]
        misses = np.abs(design @ coefficients[wanted] - levels)
        kept = usable & (misses <= 4 * np.median(misses[kept]))
    return np.asarray(rows @ coefficients @ columns.T)


def relative(sky: Array, bias_counts: float) -> Array:
    """Light over its median. All ones if there is no light."""
    level = float(np.median(sky[::4, ::4])) - bias_counts
    return (sky - np.float32(bias_counts)) / np.float32(level) if level > 0 else np.ones_like(sky)


def same_shape(stars: Stars, other: Array, bias_counts: float) -> bool:
    """Whether their sky differs from another's mesh by no more than a factor. Moving cloud makes it differ."""
    sky = mesh(stars.sky)
    levels = [float(np.median(levels)) - bias_counts for levels in (sky, other)]
    if min(levels) <= 0:
        return False
    change = (sky - bias_counts) / levels[0] - (other - bias_counts) / levels[1]
    return bool(change.std() < 0.01 + 4 * stars.noise_counts / mesh_px(stars.size) / levels[0])


class FlatSums:
    """The paper's bootstrap: the mean of each pixel while no star is on it, with the last flat to tell stars by.

    The sums keep the bias, so that a better value of it can still be used at the end.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._counts, self._levels, self._samples = (np.zeros(shape, np.float32) for _ in range(3))
        self._detail = np.zeros(shape, np.float32)  # of the last flat: what is too fine for the mesh of the sky
        self._last: Array | None = None
        self.stacks = 0

    @property
    def covered_share(self) -> float:
        """Of the pixels, those that were ever free of stars."""
        return float((self._samples > 0).mean())

    def add(self, image: Array, stars: Stars, bias_counts: float, ignored: Array) -> None:
        light = image - stars.sky - (stars.sky - np.float32(bias_counts)) * self._detail
        light[ignored] = 0
        starry = box_sum(np.pad(light, 1), 3) > 3 * _STAR_SIGMAS * stars.noise_counts
        wings = round(stars.aperture_px / 3)
        free = ~box_sum(np.pad(starry, wings), 2 * wings + 1) & ~ignored
        self._counts += image * free
        self._levels += np.float32(np.median(mesh(stars.sky))) * free
        self._samples += free
        self.stacks += 1

    def iterate(self, bias_counts: float, smooth: Array) -> tuple[Array, float]:
        """The next flat, and its rms change from the last. `smooth` stands in where a star never left."""
        bias = np.float32(bias_counts) * self._samples
        seen, light = self._samples > 0, np.maximum(self._levels - bias, 1e-6)
        response = (self._counts - bias) / light
        scale = np.median(response[seen] / np.maximum(smooth[seen], MIN_RESPONSE)) if seen.any() else 1
        # It also counts as one stack everywhere, which steadies the pixels that had few.
        response = relative((response * self._samples + scale * smooth) / (self._samples + 1), 0).astype(np.float32)
        coarse = sky_of(response).back()
        self._detail = response / np.maximum(coarse, MIN_RESPONSE) - 1
        change = np.inf if self._last is None else (response - self._last).std()
        self._last = response
        return response, float(change)

    def clear(self) -> None:
        """Forgets the sums, and keeps the last flat."""
        for sums in (self._counts, self._levels, self._samples):
            sums.fill(0)
        self.stacks = 0
