"""The alpha-beta tracker, which links centroids from frame to frame, and the geometric tests of its tracks."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from detect.model.motion import Cue, Motion
from detect.model.settings import DetectionSettings

_RAMP_HITS = 7  # the gains fall as those of a least-squares line do, and then stay
_GATE_PX, _GATE_STREAKS, _SPEED_SLACK, _MIN_PATH_PX = 2, 0.6, 1.25, 3  # guesses at how far centroids wander
_CUE_HITS = 24  # the latest of a track, over which it is near enough straight


@dataclass
class _Chain:
    place: complex  # at the newest hit
    velocity: complex | None
    hits: list[tuple[int, complex]] = field(default_factory=list)


class Tracker:
    """A centroid may join several chains; only what the matched filter confirms becomes a track."""

    def __init__(self, settings: DetectionSettings, factor: int) -> None:
        self._settings, self._limits, self._factor = settings, settings.tracker, factor
        self._chains: list[_Chain] = []

    def push(self, seq: int, centroids: Sequence[complex]) -> list[Cue]:
        if not (centroids or self._chains):
            return []
        chains, cues, followed = [], [], set()
        for chain in self._chains:
            if chain.velocity is None:
                chains += self._pairs(chain, seq, centroids)
            elif (hit := self._update(chain, chain.velocity, seq, centroids)) is not None and self._firm(chain, seq):
                if hit in followed:
                    continue  # an older chain holds the same object
                followed.add(hit)
                cues += self._cue(chain)
            if not self._closed(chain, seq):
                chains.append(chain)
        chains += [_Chain(place, None, [(seq, place)]) for place in centroids if place not in followed]
        chains.sort(key=lambda chain: -len(chain.hits))
        self._chains = chains[: self._limits.max_tracks]
        return cues

    def _pairs(self, single: _Chain, seq: int, centroids: Sequence[complex]) -> list[_Chain]:
        frames = seq - single.hits[0][0]
        reach = _SPEED_SLACK * self._settings.max_speed_px_per_frame * frames
        near = (place for place in centroids if abs(place - single.place) <= reach)
        return [_Chain(place, (place - single.place) / frames, [*single.hits, (seq, place)]) for place in near]

    def _update(self, chain: _Chain, velocity: complex, seq: int, centroids: Sequence[complex]) -> complex | None:
        frames = seq - chain.hits[-1][0]
        expected = chain.place + velocity * frames
        hit = min(centroids, key=lambda place: abs(place - expected), default=None)
        # A faint streak shows only in pieces, so its centroid wanders along it.
        if hit is None or abs(hit - expected) > _GATE_PX * (1 + self._factor) + _GATE_STREAKS * abs(velocity):
            return None
        n = min(len(chain.hits) + 1, _RAMP_HITS)
        alpha, beta = 2 * (2 * n - 1) / (n * (n + 1)), 6 / (n * (n + 1))
        chain.place, chain.velocity = expected + alpha * (hit - expected), velocity + beta * (hit - expected) / frames
        chain.hits = [*chain.hits[1 - self._limits.max_history_frames :], (seq, hit)]
        return hit

    def _firm(self, chain: _Chain, seq: int) -> bool:
        limits = self._limits
        return sum(hit > seq - limits.firm_frames for hit, _ in chain.hits[-limits.firm_frames :]) >= limits.firm_hits

    def _closed(self, chain: _Chain, seq: int) -> bool:
        limits = self._limits
        frames = min(limits.close_frames, seq - chain.hits[0][0] + 1)
        return frames - sum(hit > seq - frames for hit, _ in chain.hits[-frames:]) >= limits.close_misses

    def _cue(self, chain: _Chain) -> list[Cue]:
        """The chain as a cue, if it is straight, evenly spaced, long enough and not too fast."""
        hits = chain.hits[-_CUE_HITS:]
        if len(hits) < self._settings.min_frames or abs(hits[-1][1] - hits[0][1]) < _MIN_PATH_PX:
            return []
        times, places = np.array([seq + 0.5 for seq, _ in hits]), np.array([place for _, place in hits])
        time, place = times.mean(), places.mean()
        velocity = (times - time) @ (places - place) / ((times - time) @ (times - time))
        motion = Motion.linear(place, velocity, time)
        errors = (places - motion.at(times)) / motion.heading
        straight = errors.imag.std() <= self._limits.linearity_px * self._factor
        even = errors.real.std() <= self._limits.spacing_px * self._factor
        if straight and even and motion.speed <= _SPEED_SLACK * self._settings.max_speed_px_per_frame:
            return [Cue(motion, hits[0][0], hits[-1][0] + 1, "cluster")]
        return []
