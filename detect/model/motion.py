"""Motion along a straight line. Places are complex, x + iy; time is in frames, and frame f lasts from f to f + 1."""

import cmath
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from kernels.decorators import Array

# Pixels aside in each frame, over and over. No line comes near three of them in a row, nor near every second one.
ZIGZAG_PX = (0, 12, -18, -6, 18, -12, 6)


# The parts of a change to a motion: pixels across, radians, pixels ahead, and so on.
ACROSS, TURN, AHEAD, SPEED, ACCELERATION, JERK = range(6)


class Motion(NamedTuple):
    """The paper's equations 3 and 4, about the instant `time`. Units are pixels and frames.

    A decoy is moved by ZIGZAG_PX times `zigzag` in each frame. Nothing can fly so, and it shows what noise alone gives.
    """

    place: complex
    heading: complex  # of length 1
    time: float
    speed: float
    acceleration: float = 0.0
    jerk: float = 0.0
    zigzag: complex = 0j

    @classmethod
    def linear(cls, place: complex, velocity: complex, time: float) -> Self:
        speed = abs(velocity)
        return cls(complex(place), complex(velocity / speed if speed else 1), float(time), float(speed))

    def distance(self, time: Any) -> Any:
        """Along the line from `place`, at one time or an array of them."""
        elapsed = time - self.time
        return elapsed * (self.speed + elapsed * (self.acceleration / 2 + elapsed * self.jerk / 6))

    def at(self, time: Any) -> Any:
        return self.place + self.heading * self.distance(time)

    def local(self, places: Array) -> Array:
        """As along + i across."""
        return (places - self.place) * self.heading.conjugate()

    def about(self, time: float) -> "Motion":
        """The same motion, told about another instant."""
        elapsed = time - self.time
        speed = self.speed + elapsed * (self.acceleration + elapsed * self.jerk / 2)
        acceleration = self.acceleration + elapsed * self.jerk
        return Motion(self.at(time), self.heading, float(time), speed, acceleration, self.jerk, self.zigzag)

    def nudged(self, change: Array) -> "Motion":
        across, turn, ahead, speed, acceleration, jerk = (float(value) for value in change)
        return Motion(
            self.place + self.heading * complex(ahead, across + turn * ahead),
            self.heading * cmath.exp(1j * turn),
            self.time,
            self.speed + speed,
            self.acceleration + acceleration,
            self.jerk + jerk,
            self.zigzag,
        )


class SingleStreak(NamedTuple):
    """Places are x + iy. Which end came first is not known."""

    begin: complex
    end: complex
    significance: float
    sum_counts: float
    saturated_px: int
    seq: int = 0

    @property
    def heading(self) -> complex:
        return (self.end - self.begin) / abs(self.end - self.begin)

    @property
    def middle(self) -> complex:
        return (self.begin + self.end) / 2


@dataclass(frozen=True)
class Cue:
    """A front end's guess at a track, seen in the frames first <= f < stop."""

    motion: Motion
    first: int
    stop: int
    detector: str
    streaks: tuple[SingleStreak, ...] = ()  # where each frame showed it on its own, with both ends
