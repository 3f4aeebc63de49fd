"""The reports of a detector. Positions are leading edges at the end of a frame's exposure."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Position:
    """Where the meteor was at `time` (Unix seconds), the end of the exposure of frame `seq`."""

    seq: int
    time: float
    x: float
    y: float


@dataclass(frozen=True, kw_only=True)
class Pick(Position):
    """One frame's measurement. `x` and `y` lie on the fitted motion; what is not known is None."""

    sum: float | None = None
    snr: float | None = None
    mag: float | None = None
    ra: float | None = None
    dec: float | None = None
    az: float | None = None
    alt: float | None = None


@dataclass(frozen=True)
class Alert:
    """A meteor in flight. An Event or a Retraction with the same `track` always follows."""

    track: int
    picks: tuple[Position, ...]


@dataclass(frozen=True, kw_only=True)
class Event:
    """A finished, measured track. `track` is unique within one Detector only."""

    track: int
    kind: str
    detector: str
    mle_db: float
    speed_px_per_frame: float
    picks: tuple[Pick, ...]


@dataclass(frozen=True)
class Retraction:
    """An alert that turned out to be no meteor, or one that another track already holds."""

    track: int
    reason: str


Report = Alert | Event | Retraction
