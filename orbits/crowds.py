"""Where meteors crowd, two strangers may fit one flight by chance. The clocks of their neighbours unmask them."""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from orbits.joining import clock_offset_s, is_cue
from orbits.observation import Observation
from orbits.track import SIGMA_PER_MEDIAN

# Among fewer meteors chance pairs are rare, and an odd offset is more likely a camera's own slip.
_CROWD, _CROWD_S = 6, 15
_ODD_SIGMAS = 5
_STEADY_CLOCK_S = 0.005  # no clock is taken to be steadier than this

_Meteor = Sequence[Observation]


def chance_pairs(meteors: Iterable[_Meteor], window_s: float) -> Iterator[_Meteor]:
    """Those of two cameras that need quite another clock offset than the same cameras' meteors around them."""
    by_cameras: dict[tuple[str, ...], list[_Meteor]] = {}
    for members in meteors:
        if len(members) == 2:
            by_cameras.setdefault(tuple(sorted(seen.camera for seen in members)), []).append(members)
    for pairs in by_cameras.values():
        yield from _odd_ones(sorted(pairs, key=lambda pair: pair[0].begin_time), window_s)


def _odd_ones(pairs: Sequence[_Meteor], window_s: float) -> Iterator[_Meteor]:
    times = [pair[0].begin_time for pair in pairs]
    offsets: dict[int, tuple[float, float]] = {}
    for index, pair in enumerate(pairs):
        near = range(bisect(times, times[index] - _CROWD_S), bisect(times, times[index] + _CROWD_S))
        if len(near) <= _CROWD or is_cue(*pair):
            continue
        for other in set(near).difference(offsets):
            offsets[other] = clock_offset_s(pairs[other], window_s)
        others_s = np.array([offsets[other][0] for other in near])
        usual_s, (own_s, error_s) = np.median(others_s), offsets[index]
        scatter_s = SIGMA_PER_MEDIAN * np.median(np.abs(others_s - usual_s))
        if abs(own_s - usual_s) > _ODD_SIGMAS * math.hypot(scatter_s, error_s, _STEADY_CLOCK_S):
            yield pair
