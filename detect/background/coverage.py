"""How much of the sky, and of the time, a meteor could be seen in."""

import numpy as np

from detect.model.claims import FREE
from detect.model.counts_ring import SATURATED
from detect.model.sky_maps import SkyMaps
from detect.model.tiles import TILE_PX
from kernels.decorators import Array

_PATCH_PX, _STEP_PX = 66, 3
_EVERY_FRAMES = 32
_BLIND_SHARE = 0.1
_STAR_SIGMA, _MIN_STAR_SAMPLES = 2.2, 8
_MIN_STARLIGHT, _MAX_VARIANCE = 0.2, 9.0  # against the best that a patch has shown
_FORGETTING = 1 - 1 / 8192  # over some two hours at the paper's frame rate
_MEMORY_FRAMES = 2048
_FROZEN_LIVELINESS, _FROZEN_MEASURES = 0.05, 4
_DULL_SHARE, _RECOVERY_MEASURES = 1 / 3, 16  # the background needs so long to learn the noise again


class SkyCoverage:
    """A patch of the frame counts unless it has lost its stars, its noise has tripled, or it has no noise at all."""

    def __init__(self, mask: Array) -> None:
        self._wanted = max(int(self._patches(mask == FREE).sum()), 1)
        self._most_stars = np.zeros(self._patches(mask).shape)
        self._least_variance = np.full(self._most_stars.shape, np.inf)
        self._frames = self._still_measures = self._measures_to_recover = 0
        self._earlier: Array | None = None
        self._best_liveliness = 0.0
        self.area_share, self.time_share = 1.0, 1.0

    @property
    def blinded(self) -> bool:
        return self.area_share < _BLIND_SHARE

    @property
    def frozen(self) -> bool:
        return self._still_measures >= _FROZEN_MEASURES

    def count(self, came: bool) -> bool:
        """Count a frame, and tell whether the area is due to be measured."""
        self._frames += 1
        self.time_share += ((came and not self.blinded) - self.time_share) / min(self._frames, _MEMORY_FRAMES)
        return came and self._frames % _EVERY_FRAMES == 0

    def measure(
        self, maps: SkyMaps, variance_factor: float, trust: Array, counts: Array, raw: Array, owner: Array
    ) -> None:
        every = np.s_[::_STEP_PX, ::_STEP_PX]
        rows, columns = (np.arange(0, side, _STEP_PX) // TILE_PX for side in owner.shape)
        calm = (trust**2 >= 1 / _MAX_VARIANCE).take(rows, axis=0).take(columns, axis=1)
        usable = self._sums((owner[every] == FREE) & (counts[every] != SATURATED) & calm)
        mean, variance = maps.mean[every].copy(), maps.variance[every].copy()
        starlight = mean - np.minimum(np.roll(mean, 2, axis=1), np.roll(mean, -2, axis=1))
        stars, variance = self._sums(starlight > _STAR_SIGMA * np.sqrt(variance)), self._sums(np.log(variance))
        variance = np.exp(variance / self._sums(np.ones_like(owner[every]))) * variance_factor
        alive = self._sums(raw[every] != np.roll(raw[every], 1, axis=1)) > usable / 20
        if self._sets_records(raw[every], owner[every] == FREE):
            self._most_stars = np.maximum(self._most_stars * _FORGETTING, stars)
            self._least_variance = np.minimum(self._least_variance / _FORGETTING**4, np.where(alive, variance, np.inf))
        starry = (stars >= _MIN_STARLIGHT * self._most_stars) | (self._most_stars < _MIN_STAR_SAMPLES)
        quiet = variance <= _MAX_VARIANCE * self._least_variance
        self.area_share = min(float(usable[alive & starry & quiet].sum()) / self._wanted, 1.0) * (not self.frozen)

    def _sets_records(self, sample: Array, is_free: Array) -> bool:
        """A picture that stands still looks quieter and starrier than the sky can ever be again.

        Its liveliness is its change since the last measure over that from pixel to pixel. Live noise makes it 1.
        """
        now = sample.astype(np.float32)
        earlier, self._earlier = self._earlier, now
        roughness = np.abs(now - np.roll(now, 1, axis=1))
        if earlier is None or not roughness[is_free].any():
            return earlier is None
        # Stars, scenery and a burnt-in clock must not decide it.
        most = max(3 * float(np.median(roughness[is_free])), 1)
        change, roughness = (np.minimum(each[is_free], most).mean() for each in (np.abs(now - earlier), roughness))
        liveliness = min(float(change / roughness), 1)
        self._still_measures = self._still_measures + 1 if liveliness < _FROZEN_LIVELINESS else 0
        if _DULL_SHARE * liveliness > self._best_liveliness > 0 or self._still_measures:
            self._most_stars[:], self._least_variance[:] = 0, np.inf
        self._best_liveliness = max(self._best_liveliness * _FORGETTING, liveliness)
        is_dull = self._still_measures or liveliness < _DULL_SHARE * self._best_liveliness
        self._measures_to_recover = _RECOVERY_MEASURES if is_dull else max(self._measures_to_recover - 1, 0)
        return not self._measures_to_recover

    def _patches(self, image: Array) -> Array:
        return self._sums(image[::_STEP_PX, ::_STEP_PX])

    @staticmethod
    def _sums(samples: Array) -> Array:
        rows, columns = (np.arange(0, side, _PATCH_PX // _STEP_PX) for side in samples.shape)
        return np.add.reduceat(np.add.reduceat(samples, columns, axis=1, dtype=np.float32), rows)
