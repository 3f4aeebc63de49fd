"""Finds where the whitened frames still hold structure, such as the edge of a cloud or the rays of an aurora.

A matched filter adds up hundreds of pixels, so structure of a tenth of a sigma that lasts a few frames fools it.
Such places are damped until their tracks score like noise again, and the model learns them faster.
"""

import numpy as np

from detect.background.equalise import median_of_nine, spread_along_rows
from detect.background.streak_noise import BINS
from detect.model.tiles import TILE_PX
from kernels.allocation import new_zeros
from kernels.arrays import F32_2D, F32_3D
from kernels.decorators import Array, f32, kernel

_BIN_RATE, _TILE_RATE = 1 / 6, 1 / 10
_HALF_POWER = _BIN_RATE / (2 - _BIN_RATE) / 2  # of a bin's running mean, on one side of zero, in plain noise
# Plain noise keeps each measure below its limit: a tile's own, that of 3 x 3 tiles, and their median above zero.
_OWN_LIMIT, _NEAR_LIMIT, _BRIGHT_LIMIT = 2.3, 1.45, 1.7
# Light in one tile counts once it has lasted longer than a meteor takes to pass.
_LASTING_RATE, _LASTING_CAP, _LASTING_LIMIT = 1 / 32, 7.0, 3.2
_VARIANCE_PER_EXCESS = 2.0  # a guess
_RECOVERY_RATE = 1 / 32  # slow, or the faster learning would end as soon as it began to work
_BORDER_PX = 6  # a guess; nearer to the edge, the controls beside a track begin to leave the image
_DARK, _BRIGHT, _LASTING = range(3)  # the powers of a tile


class TileTrust:
    def __init__(self, width: int, height: int) -> None:
        tiles = -(-height // TILE_PX), -(-width // TILE_PX)
        self._means = np.zeros((tiles[0] * BINS, tiles[1] * BINS), f32)
        self._powers = np.zeros((3, *tiles), f32)
        self.trust = np.ones(tiles, f32)  # the factor on a tile's whitened pixels
        self.trust_sheet = np.ones((tiles[0], width), f32)
        self._centre = complex(width - 1, height - 1) / 2

    def restart(self) -> None:
        self._means[:], self._powers[:], self.trust[:], self.trust_sheet[:] = 0, 1, 1, 1

    def worse_trust(self) -> float:
        """What a tenth of the tiles are below: 1 under a clear sky."""
        rank = self.trust.size // 10
        return float(np.partition(self.trust, rank, axis=None)[rank])

    def trust_at(self, places: Array) -> float:
        """The mean over places x + iy. Cloud crosses the border unannounced, so that counts as a worse tile."""
        rows, columns = (
            np.minimum(np.maximum(part // TILE_PX, 0), tiles - 1).astype(int)
            for part, tiles in zip((places.imag, places.real), self.trust.shape, strict=True)
        )
        trust, on_border = self.trust[rows, columns], self.on_border(places)
        if on_border.any():
            trust[on_border] = np.minimum(trust[on_border], self.worse_trust())
        return float(trust.mean())

    def on_border(self, places: Array) -> Array:
        from_centre = places - self._centre
        inside_px = np.minimum(self._centre.real - abs(from_centre.real), self._centre.imag - abs(from_centre.imag))
        return np.asarray(inside_px < _BORDER_PX)

    def update(self, sums: Array) -> None:
        """With the newest frame's whitened pixels, added up in bins and scaled to a sigma of 1."""
        _update(sums, self._means, self._powers, self.trust, self.trust_sheet)


@kernel
def _update(sums: F32_2D, means: F32_2D, powers: F32_3D, trust: F32_2D, trust_sheet: F32_2D) -> None:
    """A meteor only adds light, along a line. So darkness counts wherever it is, and light only if broad or lasting."""
    rows, columns = trust.shape
    dark, bright = new_zeros(sums.shape[1], f32), new_zeros(sums.shape[1], f32)
    for y in range(rows):
        dark[:], bright[:] = 0, 0
        for row in range(y * BINS, (y + 1) * BINS):
            for x in range(len(dark)):
                mean = means[row, x] + f32(_BIN_RATE) * (sums[row, x] + f32(1e-9) - means[row, x])
                means[row, x] = mean
                dark[x] += min(mean, f32(0)) ** 2
                bright[x] += max(mean, f32(0)) ** 2
        for x in range(columns):
            below = above = f32(0)
            for column in range(x * BINS, (x + 1) * BINS):
                below, above = below + dark[column], above + bright[column]
            powers[_DARK, y, x] += _TILE_RATE * (below / (_HALF_POWER * BINS**2) - powers[_DARK, y, x])
            powers[_BRIGHT, y, x] += _TILE_RATE * (above / (_HALF_POWER * BINS**2) - powers[_BRIGHT, y, x])
            lasting = min(above / (_HALF_POWER * BINS**2), _LASTING_CAP)
            powers[_LASTING, y, x] += _LASTING_RATE * (lasting - powers[_LASTING, y, x])
    broad = median_of_nine(powers[_BRIGHT])
    for y in range(rows):
        for x in range(columns):
            near = f32(0)
            for row in (max(y - 1, 0), y, min(y + 1, rows - 1)):
                near += (
                    powers[_DARK, row, max(x - 1, 0)]
                    + powers[_DARK, row, x]
                    + powers[_DARK, row, min(x + 1, columns - 1)]
                )
            excess = max(powers[_DARK, y, x] - _OWN_LIMIT, near / 9 - _NEAR_LIMIT, broad[y, x] - _BRIGHT_LIMIT, 0.0)
            if powers[_LASTING, y, x] > _LASTING_LIMIT:
                excess = max(excess, powers[_BRIGHT, y, x] - _OWN_LIMIT)
            due = 1 / np.sqrt(1 + _VARIANCE_PER_EXCESS * excess)
            trust[y, x] = min(due, trust[y, x] + _RECOVERY_RATE * (due - trust[y, x]))
    spread_along_rows(trust, trust_sheet)
