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
    """One frame's measurement. What is not known is None.

    `x` and `y` lie on the fitted motion. `measured_x` and `measured_y` come from this frame alone, with one-sigma
    errors along and across the track; a streak that is too faint, or lit for only part of its frame, has none.
    Calibration adds the magnitude and the directions of both: J2000 and horizontal, in degrees.
    """

    sum: float | None = None
    snr: float | None = None
    mag: float | None = None
    ra: float | None = None
    dec: float | None = None
    az: float | None = None
    alt: float | None = None
    measured_x: float | None = None
    measured_y: float | None = None
    along_error_px: float | None = None
    across_error_px: float | None = None
    measured_ra: float | None = None
    measured_dec: float | None = None
    measured_az: float | None = None
    measured_alt: float | None = None
    along_error_deg: float | None = None
    across_error_deg: float | None = None
    mag_error: float | None = None
    saturated: bool = False
    cut_by_edge: bool = False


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
    significance: float | None = None  # of the whole track, in sigma
    reason: str | None = None  # why it is no meteor
    false_per_hour: float | None = None  # how often noise alone gives a track as significant
    meteor_probability: float | None = None  # that a real track like this one is a meteor


@dataclass(frozen=True)
class Retraction:
    """An alert that turned out to be no meteor, or one that another track already holds."""

    track: int
    reason: str


Report = Alert | Event | Retraction
