"""What sites tell each other to search as one. See docs/orbits.md."""

from typing import Literal

from pydantic import ConfigDict, Field

from daemon.records.events import LookNote
from daemon.records.record import Record
from daemon.records.station import StationSite

MAX_SHARED_PICKS, MAX_NULLS = 48, 4
MAX_OPEN_CUES = 8  # that a hub sends a station before it has an answer
HELD_S = 86_400  # for which a live station holds its weak tracks, and from which it catches up


class _Told(Record):
    model_config = ConfigDict(allow_inf_nan=False)


class SharedTrack(_Told):
    """`picks` are time, azimuth, altitude and light. Errors are one sigma, and `error_deg` is across and along."""

    id: str = Field(max_length=64)
    camera: str = Field(max_length=32)
    site: StationSite
    standing: Literal["alone", "weak", "cued"]
    picks: list[tuple[float, float, float, float]] = Field(min_length=3, max_length=MAX_SHARED_PICKS)
    period_s: float = Field(gt=0, le=1)
    error_deg: tuple[float, float]
    plate_error_deg: float = Field(ge=0)
    clock_error_s: float = Field(ge=0)
    peak_mag: float | None = None
    false_per_hour: float = Field(0, ge=0)
    cued_by: str | None = Field(None, max_length=64)
    looked: dict[str, float] = Field(default_factory=dict)  # the cameras that have, and the clock offset that each took

    @property
    def begin_time(self) -> float:
        return self.picks[0][0]

    @property
    def end_time(self) -> float:
        return self.picks[-1][0]


class SiteCue(_Told):
    """A track for another camera to look for, whose clock is `offset_s` ahead. It measures what scores enough."""

    track: SharedTrack
    offset_s: float = Field(ge=-60, le=60)
    clock_error_s: float = Field(ge=0)
    nulls: int = Field(ge=0, le=MAX_NULLS)
    least_score: float


class Look(_Told):
    """A camera's answer. `promise` is the chance, before it looked, of a meteor there and near its limit."""

    cue_id: str
    note: LookNote
    promise: float = Field(0, ge=0, le=1)
    score: float | None = None
    null_scores: list[float] = Field(default_factory=list, max_length=MAX_NULLS)
    found_id: str | None = Field(None, max_length=64)
    has_failed: bool = False


class KeepOrder(_Told):
    """Has a camera store a track that it holds, since another's bears it out."""

    camera: str
    id: str
    cued_by: str = Field(max_length=64)
    false_per_hour: float


class Kept(_Told):
    """`stored_id` is another if the catalogue had the meteor already, and None if the track is no longer held."""

    id: str
    stored_id: str | None


class NoteOrder(_Told):
    """Has a camera write down, with a track, that another has looked for it in vain."""

    camera: str
    id: str
    note: LookNote


class Greeting(_Told):
    """A station's, ten times a second. It has told all its tracks between the two times.

    It makes a new `link` whenever something may have been lost, and then tells them again.
    """

    camera: str = Field(max_length=32)
    site: StationSite
    link: str = Field(max_length=32)
    is_new: bool
    told_from_time: float
    searched_time: float


class Welcome(_Told):
    """The hub's answer to a greeting."""

    link: str
    is_known: bool
