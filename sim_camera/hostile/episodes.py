"""Things that begin at random and last a while, known for any frame without running through those before."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from sim_camera.randomness import Stream, generator

_MIN_BLOCK_S = 2


@dataclass(frozen=True)
class Episode:
    """Times are in frames: frame n is exposed from n to n + 1."""

    kind: ClassVar[str]
    start_frame: float
    duration_frames: float

    @property
    def end_frame(self) -> float:
        return self.start_frame + self.duration_frames

    def touches(self, first_seq: int, end_seq: int) -> bool:
        return self.start_frame < end_seq and self.end_frame > first_seq

    def describe(self) -> dict[str, Any]:
        fields = {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()}
        return {"kind": self.kind} | fields


@dataclass(frozen=True)
class Standing(Episode):
    """A state of the sky or the camera that lasts to the end, such as cloud."""

    name: str
    details: dict[str, float] = field(default_factory=dict)

    def describe(self) -> dict[str, Any]:
        span = {"start_frame": self.start_frame, "duration_frames": self.duration_frames}
        return {"kind": self.name, **span, **self.details}


E = TypeVar("E", bound=Episode)


class Episodes(Generic[E]):
    """A Poisson process, under way since before frame 0. `draw` makes the episode that starts at a given moment."""

    def __init__(
        self,
        seed: int,
        stream: Stream,
        per_s: float,
        frame_period_s: float,
        longest_frames: float,
        draw: Callable[[np.random.Generator, float], E],
    ) -> None:
        self._seed, self._stream, self._draw = seed, stream, draw
        # No episode outlasts a block, so a frame need look back only one.
        self._block_frames = math.ceil(max(longest_frames, _MIN_BLOCK_S / frame_period_s))
        self._per_block = per_s * frame_period_s * self._block_frames
        self._block = lru_cache(maxsize=4)(self._draw_block)

    def during(self, first_seq: int, end_seq: int) -> Iterator[E]:
        """Those that touch any frame from `first_seq` up to `end_seq`, in order of their starts."""
        if self._per_block > 0:
            for block in range(first_seq // self._block_frames - 1, (end_seq - 1) // self._block_frames + 1):
                yield from (episode for episode in self._block(block) if episode.touches(first_seq, end_seq))

    def in_frame(self, seq: int) -> Iterator[E]:
        return self.during(seq, seq + 1)

    def _draw_block(self, block: int) -> list[E]:
        rng = generator(self._seed, self._stream, block + 1)
        starts = np.sort(block + rng.random(rng.poisson(self._per_block))) * self._block_frames
        return [self._draw(rng, float(start)) for start in starts]
