"""How often noise makes a track of each significance: a curve for plain noise, raised and stretched to fit the decoys.

A false track an hour is too rare to count while the sky stays the same, so the rate is carried there from those of
7 sigma, which are a thousand times as common.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from detect.judge.poisson import chance_of_fewer, least_mean
from kernels.decorators import Array

LOWEST_SIGMA = 7.0
# Measured in plain noise, with benchmarks/empty_sky.py: the natural logarithm of how much rarer a track is than one of
# LOWEST_SIGMA. It falls slowly at first, since the search loses weak tracks, and then as a Gaussian does.
_SIGMAS, _RARITIES = np.array([(LOWEST_SIGMA, 0), (7.25, 1.05), (7.5, 2.35), (7.75, 3.85), (8.0, 5.55), (1e3, 4.7e5)]).T
_PLAIN_PER_PIXEL_FRAME = 5.5e-8  # tracks of LOWEST_SIGMA or more
_PLAIN_RATIO = 1.5
_PRIOR_DECOYS = 4  # that rate counts as much as this many
_MEMORIES_FRAMES = (96, 640, 2560, 10240)  # watched ones
_CHANGE_CHANCE = 1e-3
_OUTLIERS = 2  # a real object may lend its light to a decoy
_DOUBT_CHANCE = 0.05
_SURE_SIGMA = 3.2  # high, since the test is made again and again
# Guesses, on the safe side of the real video that we have. They count as much as _FEAR_DECOYS decoys.
_KURTOSES, _FEARED_STRETCHES, _FEAR_DECOYS = (0.08, 0.33, 1.0, 3.0), (0.0, 1.5, 2.0, 10.0), 12


class DecoyCounts(NamedTuple):
    """The decoys of so many watched frames, and how many of those frames ago each was found."""

    ages_frames: Array
    significances: Array
    frames: float

    def latest(self, frames: float) -> "DecoyCounts":
        recent = self.ages_frames < frames
        return DecoyCounts(self.ages_frames[recent], self.significances[recent], min(frames, self.frames))


@dataclass(frozen=True)
class NullTail:
    log_per_frame: float  # at LOWEST_SIGMA
    stretch: float  # 1 for plain noise, and more where the tail is longer

    @classmethod
    def fitted(cls, watch: DecoyCounts, pixels: int, excess_kurtosis: float, stream_frames: float = math.inf) -> Self:
        """`stream_frames` of the watched frames are those of the present stream."""
        watch = _since_last_change(watch)
        rarities = np.sort(_rarity(watch.significances))[::-1]
        count, prior_frames = len(rarities), _PRIOR_DECOYS / (_PLAIN_PER_PIXEL_FRAME * pixels)
        level, stretch = math.log((count + _PRIOR_DECOYS) / (watch.frames + prior_frames)), 1.0
        if count > _OUTLIERS:
            # In plain noise the rarities are exponential, with a mean of 1.
            excess = max(float(np.minimum(rarities, rarities[_OUTLIERS]).sum()) / (count - _OUTLIERS) - 1, 0.0)
            chance = max(chance_of_fewer(count - _OUTLIERS, (count - _OUTLIERS) * (1 + excess)), 1e-12)
            sureness = (min(NormalDist().inv_cdf(chance), 0.0) / _SURE_SIGMA) ** 8
            stretch += excess * sureness / (1 + sureness) * count / (count + _PRIOR_DECOYS)
            # Nor may the curve pass below what the strongest decoys prove.
            proven = least_mean(np.arange(_OUTLIERS, count) + 1, _DOUBT_CHANCE) / watch.frames
            level = max(level, float((np.log(proven) + rarities[_OUTLIERS:] / stretch).max()))
        # A few seconds hold too few decoys to show a long tail, but the pixels themselves give warning of one.
        # A new stream learns its sky afresh, so only its own decoys can allay that.
        own = len(watch.latest(stream_frames).significances)
        feared = float(np.interp(excess_kurtosis, _KURTOSES, _FEARED_STRETCHES))
        return cls(level, stretch + feared * _FEAR_DECOYS / (own + _FEAR_DECOYS))

    def is_plain(self, pixels: int) -> bool:
        """Whether its false tracks are about as rare as those of plain noise."""
        return self.per_frame(_SIGMAS[-2]) < _PLAIN_RATIO * _PLAIN_PER_PIXEL_FRAME * pixels * math.exp(-_RARITIES[-2])

    def per_frame(self, significance: float) -> float:
        return math.exp(min(self.log_per_frame - float(_rarity(significance)) / self.stretch, 0))

    def significance_at(self, per_frame: float) -> float:
        rarity = (self.log_per_frame - math.log(per_frame)) * self.stretch
        return math.sqrt(np.interp(rarity, _RARITIES, _SIGMAS**2))


def _rarity(significances: Array | float) -> Array:
    return np.asarray(np.interp(np.square(significances), _SIGMAS**2, _RARITIES))


def _since_last_change(watch: DecoyCounts) -> DecoyCounts:
    """The longest memory that the shorter ones agree with. A rise is believed sooner than a fall."""
    kept = watch.latest(_MEMORIES_FRAMES[0])
    for frames in _MEMORIES_FRAMES[1:]:
        longer = watch.latest(frames)
        count, expected = len(kept.significances), len(longer.significances) * kept.frames / longer.frames
        rose = 1 - chance_of_fewer(count, expected) < _CHANGE_CHANCE
        if rose or (kept.frames > _MEMORIES_FRAMES[0] and chance_of_fewer(count + 1, expected) < _CHANGE_CHANCE):
            break
        kept = longer
    return kept
