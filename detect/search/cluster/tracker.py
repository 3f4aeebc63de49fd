"""The alpha-beta tracker, which links centroids from frame to frame, and the geometric tests of its tracks."""

import math
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np

from detect.model.motion import Cue, Motion
from detect.model.settings import DetectionSettings
from kernels.allocation import new_zeros
from kernels.arrays import C128_1D
from kernels.decorators import Array, inlined, kernel

_RAMP_HITS = 7  # the gains fall as those of a least-squares line do, and then stay
_GATE_PX, _GATE_STREAKS, _SPEED_SLACK, _MIN_PATH_PX = 2, 0.6, 1.25, 3  # guesses at how far centroids wander
_CUE_HITS = 24  # the latest of a track, over which it is near enough straight

# `place` is at the newest hit, and hit number n lies at n modulo _CUE_HITS. One hit gives no velocity.
_CHAIN = np.dtype(
    [("place", complex), ("velocity", complex), ("hits", int), ("seqs", int, _CUE_HITS), ("places", complex, _CUE_HITS)]
)
_LINE = np.dtype([("place", complex), ("velocity", complex), ("time", float), ("first", int), ("stop", int)])
_CHAINS = Annotated[Array, numba.from_dtype(_CHAIN)[::1]]
_LINES = Annotated[Array, numba.from_dtype(_LINE)[::1]]


class _Rules(NamedTuple):
    firm: tuple[int, int]  # so many hits in so many frames
    close: tuple[int, int]  # so many misses in so many frames
    remembered_hits: int
    min_hits: int
    gate_px: float
    linearity_px: float
    spacing_px: float
    max_speed_px_per_frame: float


class Tracker:
    """A centroid may join several chains; only what the matched filter confirms becomes a track."""

    def __init__(self, settings: DetectionSettings, factor: int) -> None:
        limits = settings.tracker
        self._rules = _Rules(
            (limits.firm_hits, limits.firm_frames),
            (limits.close_misses, limits.close_frames),
            limits.max_history_frames,
            settings.min_frames,
            float(_GATE_PX * (1 + factor)),
            float(limits.linearity_px * factor),
            float(limits.spacing_px * factor),
            _SPEED_SLACK * settings.max_speed_px_per_frame,
        )
        self._chains, self._spare = np.zeros((2, limits.max_tracks), _CHAIN)
        self._lines, self._count = np.zeros(limits.max_tracks, _LINE), 0

    def push(self, seq: int, centroids: Array) -> list[Cue]:
        if not (len(centroids) or self._count):
            return []
        chains, self._chains, self._spare = self._chains, self._spare, self._chains
        self._count, lines = _link(chains[: self._count], seq, centroids, self._rules, self._chains, self._lines)
        return [
            Cue(Motion.linear(place, velocity, time), first, stop, "cluster")
            for place, velocity, time, first, stop in self._lines[:lines].tolist()
        ]


@kernel
def _link(chains: _CHAINS, seq: int, centroids: C128_1D, rules: _Rules, out: _CHAINS, lines: _LINES) -> tuple[int, int]:
    """Fills `out` with the chains that go on, the longest first, and `lines` with the cues. Returns their numbers."""
    is_followed, order, kept, cues = new_zeros(len(centroids), np.bool_), new_zeros(len(chains), np.int64), 0, 0
    singles = len(chains)
    while singles and chains[singles - 1].hits == 1:
        singles -= 1
    for index in range(singles):
        chain = chains[index]
        hit = _update(chain, seq, centroids, rules.gate_px)
        if hit >= 0 and _has_hits(chain, rules.firm[0], seq - rules.firm[1]):
            if is_followed[hit]:
                continue  # an older chain holds the same object
            is_followed[hit] = True
            cues += _is_a_flight(chain, rules, lines[cues])
        if not _is_closed(chain, seq, rules):
            at, hits = kept, min(chain.hits, rules.remembered_hits)
            while at and min(chains[order[at - 1]].hits, rules.remembered_hits) < hits:
                order[at], at = order[at - 1], at - 1
            order[at], kept = index, kept + 1
    for at in range(kept):
        out[at] = chains[order[at]]
    for index in range(singles, len(chains)):
        single, frames = chains[index], seq - chains[index].seqs[0]
        for place in centroids:
            if kept < len(out) and abs(place - single.place) <= rules.max_speed_px_per_frame * frames:
                _begin(out[kept], single.seqs[0], single.place)
                _add_hit(out[kept], seq, place)
                out[kept].place, out[kept].velocity, kept = place, (place - single.place) / frames, kept + 1
    for index in range(singles, len(chains)):
        if kept < len(out) and not _is_closed(chains[index], seq, rules):
            _begin(out[kept], chains[index].seqs[0], chains[index].place)
            kept += 1
    for hit in range(len(centroids)):
        if kept < len(out) and not is_followed[hit]:
            _begin(out[kept], seq, centroids[hit])
            kept += 1
    return kept, cues


@inlined
def _begin(chain: Any, seq: int, place: complex) -> None:
    chain.place, chain.hits = place, 0
    _add_hit(chain, seq, place)


@inlined
def _add_hit(chain: Any, seq: int, place: complex) -> None:
    chain.seqs[chain.hits % _CUE_HITS], chain.places[chain.hits % _CUE_HITS] = seq, place
    chain.hits += 1


@inlined
def _update(chain: Any, seq: int, centroids: Array, gate_px: float) -> int:
    """Returns the centroid that it takes, or -1."""
    frames = seq - chain.seqs[(chain.hits - 1) % _CUE_HITS]
    expected, hit = chain.place + chain.velocity * frames, -1
    # A faint streak shows only in pieces, so its centroid wanders along it.
    least = (gate_px + _GATE_STREAKS * abs(chain.velocity)) ** 2
    for index in range(len(centroids)):
        miss = centroids[index] - expected
        if miss.real**2 + miss.imag**2 < least:
            hit, least = index, miss.real**2 + miss.imag**2
    if hit >= 0:
        miss, n = centroids[hit] - expected, min(chain.hits + 1, _RAMP_HITS)
        alpha, beta = 2 * (2 * n - 1) / (n * (n + 1)), 6 / (n * (n + 1))
        chain.place, chain.velocity = expected + alpha * miss, chain.velocity + beta / frames * miss
        _add_hit(chain, seq, centroids[hit])
    return hit


@inlined
def _has_hits(chain: Any, count: int, after_seq: int) -> bool:
    return count <= 0 or (count <= chain.hits and chain.seqs[(chain.hits - count) % _CUE_HITS] > after_seq)


@inlined
def _is_closed(chain: Any, seq: int, rules: _Rules) -> bool:
    misses, frames = rules.close
    frames = min(frames, seq - chain.seqs[0] + 1) if chain.hits <= _CUE_HITS else frames
    return not _has_hits(chain, frames - misses + 1, seq - frames)


@inlined
def _is_a_flight(chain: Any, rules: _Rules, line: Any) -> bool:
    """Fits `line`, and tells whether the chain is straight, evenly spaced, long enough and not too fast."""
    count = min(chain.hits, _CUE_HITS, rules.remembered_hits)
    first, last = (chain.hits - count) % _CUE_HITS, (chain.hits - 1) % _CUE_HITS
    if count < rules.min_hits or abs(chain.places[last] - chain.places[first]) < _MIN_PATH_PX:
        return False
    time, place, moment, lever, along, across = 0.0, 0j, 0j, 0.0, 0.0, 0.0
    for hit in range(first, first + count):
        time, place = time + chain.seqs[hit % _CUE_HITS], place + chain.places[hit % _CUE_HITS]
    time, place = time / count, place / count
    for hit in range(first, first + count):
        frames = chain.seqs[hit % _CUE_HITS] - time
        moment, lever = moment + frames * (chain.places[hit % _CUE_HITS] - place), lever + frames * frames
    velocity, speed = moment / lever, abs(moment) / lever
    for hit in range(first, first + count):
        error = chain.places[hit % _CUE_HITS] - place - (chain.seqs[hit % _CUE_HITS] - time) * velocity
        error *= velocity.conjugate() / max(speed, 1e-9)
        along, across = along + error.real**2 / count, across + error.imag**2 / count
    line.place, line.velocity, line.time = place, velocity, time + 0.5
    line.first, line.stop = chain.seqs[first], chain.seqs[last] + 1
    is_even = math.sqrt(across) <= rules.linearity_px and math.sqrt(along) <= rules.spacing_px
    return is_even and speed <= rules.max_speed_px_per_frame
