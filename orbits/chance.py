"""How often a cued look finds something by chance, from the scores of the same cues at other times."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from orbits.observation import Floats

# Measured in plain noise, with benchmarks/false_pairs.py. A tenth of the scores lie above the knee.
_KNEE_SHARE, _PLAIN_KNEE, _PLAIN_SCALE = 0.1, -0.5, 1.0
_PRIOR_SCORES, _PRIOR_EXCESSES = 20, 30  # those count as much as this many


class NullScores(NamedTuple):
    """Beyond the `knee`, scores get rarer by a factor of e for each `scale`."""

    knee: float = _PLAIN_KNEE
    scale: float = _PLAIN_SCALE

    @classmethod
    def fitted(cls, scores: Sequence[float]) -> "NullScores":
        if not len(scores):
            return cls()
        share = len(scores) / (len(scores) + _PRIOR_SCORES)
        knee = _PLAIN_KNEE + share * (float(np.quantile(scores, 1 - _KNEE_SHARE)) - _PLAIN_KNEE)
        excesses = sorted(score - knee for score in scores if score > knee)
        if excesses:  # the best may be a real meteor that has strayed in
            excesses[-1] = min(excesses[-1], max(excesses[:-1], default=0) + 2 * _PLAIN_SCALE)
        return cls(knee, (sum(excesses) + _PRIOR_EXCESSES * _PLAIN_SCALE) / (len(excesses) + _PRIOR_EXCESSES))

    def chance(self, scores: Floats) -> Floats:
        """That one look scores so much or more."""
        return -np.expm1(math.log1p(-_KNEE_SHARE) * np.exp(np.minimum((self.knee - scores) / self.scale, 10)))

    def score_at(self, chance: float) -> float:
        return self.knee - self.scale * math.log(math.log1p(-chance) / math.log1p(-_KNEE_SHARE))
