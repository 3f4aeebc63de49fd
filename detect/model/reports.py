"""The reports of a detector."""

from dataclasses import dataclass

from calibration.picks import MeasuredPick
from detect.model.evidence import Evidence


@dataclass(frozen=True)
class Waypoint:
    """The middle of one frame's streak, at the middle of its exposure, with one sigma along and across the path."""

    time: float
    x: float
    y: float
    along_error_px: float
    across_error_px: float


@dataclass(frozen=True)
class TrackProgress:
    """The picks of a meteor in flight that are new, and the latest waypoints, from which its course can be foretold."""

    track: int
    picks: tuple[MeasuredPick, ...]
    meteor_probability: float | None = None
    waypoints: tuple[Waypoint, ...] = ()


@dataclass(frozen=True)
class TrackAlert(TrackProgress):
    """A meteor in flight. A MeasuredEvent or a Retraction with the same `track` always follows."""


@dataclass(frozen=True, kw_only=True)
class MeasuredEvent:
    """A finished, measured track. `track` is unique within one Detector only."""

    track: int
    kind: str
    detector: str
    mle_db: float
    speed_px_per_frame: float
    picks: tuple[MeasuredPick, ...]
    significance: float | None = None  # of the whole track, in sigma
    reason: str | None = None  # why it is no meteor
    false_per_hour: float | None = None  # how often noise alone gives a track as significant
    meteor_probability: float | None = None  # that a track with this evidence is a meteor
    evidence: Evidence | None = None
    frame_period_s: float | None = None  # of its exposures, which may be fields or repeated pictures


@dataclass(frozen=True)
class Retraction:
    """An alert that turned out to be no meteor, or one that another track already holds."""

    track: int
    reason: str


Report = TrackAlert | MeasuredEvent | Retraction
