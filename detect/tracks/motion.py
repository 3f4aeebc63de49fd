"""Motion along a straight line. Places are complex, x + iy; time is in frames, and frame f lasts from f to f + 1."""

import cmath
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from detect.compiled import Array


class Motion(NamedTuple):
    """The paper's equations 3 and 4, about the instant `time`. Units are pixels and frames."""

    place: complex
    heading: complex  # of length 1
    time: float
    speed: float
    acceleration: float = 0.0
    jerk: float = 0.0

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

    def about(self, time: float) -> "Motion":
        """The same motion, told about another instant."""
        elapsed = time - self.time
        speed = self.speed + elapsed * (self.acceleration + elapsed * self.jerk / 2)
        return Motion(
            self.at(time), self.heading, float(time), speed, self.acceleration + elapsed * self.jerk, self.jerk
        )

    def nudged(self, change: Array) -> "Motion":
        """Changed by (pixels across, radians, pixels ahead, speed, acceleration, jerk)."""
        across, turn, ahead, speed, acceleration, jerk = (float(value) for value in change)
        return Motion(
            self.place + self.heading * complex(ahead, across + turn * ahead),
            self.heading * cmath.exp(1j * turn),
            self.time,
            self.speed + speed,
            self.acceleration + acceleration,
            self.jerk + jerk,
        )


@dataclass(frozen=True)
class Cue:
    """A front end's guess at a track, seen in the frames first <= f < stop."""

    motion: Motion
    first: int
    stop: int
    detector: str
