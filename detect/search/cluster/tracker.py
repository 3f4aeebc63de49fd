"""The alpha-beta tracker, which links centroids from frame to frame, and the geometric tests of its tracks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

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

    def has_hits(self, count: int, after_seq: int) -> bool:
        return count <= 0 or (count <= len(self.hits) and self.hits[-count][0] > after_seq)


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
        misses_px = [abs(place - expected) for place in centroids]
        miss_px = min(misses_px, default=math.inf)
        # A faint streak shows only in pieces, so its centroid wanders along it.
        if miss_px > _GATE_PX * (1 + self._factor) + _GATE_STREAKS * abs(velocity):
            return None
        hit, n = centroids[misses_px.index(miss_px)], min(len(chain.hits) + 1, _RAMP_HITS)
        alpha, beta = 2 * (2 * n - 1) / (n * (n + 1)), 6 / (n * (n + 1))
        chain.place, chain.velocity = expected + alpha * (hit - expected), velocity + beta * (hit - expected) / frames
        chain.hits = [*chain.hits[1 - self._limits.max_history_frames :], (seq, hit)]
        return hit

    def _firm(self, chain: _Chain, seq: int) -> bool:
        limits = self._limits
        return chain.has_hits(limits.firm_hits, seq - limits.firm_frames)

    def _closed(self, chain: _Chain, seq: int) -> bool:
        limits = self._limits
        frames = min(limits.close_frames, seq - chain.hits[0][0] + 1)
        return not chain.has_hits(frames - limits.close_misses + 1, seq - frames)

    def _cue(self, chain: _Chain) -> list[Cue]:
        """The chain as a cue, if it is straight, evenly spaced, long enough and not too fast."""
        hits = chain.hits[-_CUE_HITS:]
        if len(hits) < self._settings.min_frames or abs(hits[-1][1] - hits[0][1]) < _MIN_PATH_PX:
            return []
        time, place = sum(seq for seq, _ in hits) / len(hits), sum(place for _, place in hits) / len(hits)
        offsets = [(seq - time, hit - place) for seq, hit in hits]
        velocity = sum(frames * way for frames, way in offsets) / sum(frames * frames for frames, _ in offsets)
        motion = Motion.linear(place, velocity, time + 0.5)
        errors = [(way - frames * velocity) / motion.heading for frames, way in offsets]
        scale_px = self._factor * math.sqrt(len(hits))
        straight = math.hypot(*[error.imag for error in errors]) <= self._limits.linearity_px * scale_px
        even = math.hypot(*[error.real for error in errors]) <= self._limits.spacing_px * scale_px
        if straight and even and motion.speed <= _SPEED_SLACK * self._settings.max_speed_px_per_frame:
            return [Cue(motion, hits[0][0], hits[-1][0] + 1, "cluster")]
        return []
