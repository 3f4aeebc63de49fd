"""What a station says of meteors. The detector's own dataclasses define the fields of picks and calibrations."""

import math

from pydantic import ConfigDict, Field

from calibration.picks import CalibrationUsed, MeasuredPick, Position
from daemon.records.record import Record
from daemon.records.station import StationSite
from detect.model.evidence import Evidence

MAX_TEXT = 200


class _OnSky(Record):
    ra: float | None = None
    dec: float | None = None
    az: float | None = None
    alt: float | None = None


class AlertPick(_OnSky, Position):
    mag: float | None = None
    saturation_loss_mag: float = 0.0


class PlaceAhead(_OnSky):
    """The error is the rms distance by which the meteor is expected to miss the place."""

    time: float
    x: float
    y: float
    error_deg: float | None = None


class Pick(Record, MeasuredPick):
    pass


class EventCalibration(Record, CalibrationUsed):
    pass


class EventEvidence(Record, Evidence):
    pass


class Alert(Record):
    """A meteor in flight. An event or a retraction with the same id follows."""

    id: str
    camera: str
    picks: list[AlertPick] = Field(min_length=1)
    meteor_probability: float | None = None
    ahead: list[PlaceAhead] = Field(default_factory=list)


class TrackNews(Alert):
    """An alerted meteor in a later frame, with only its new picks."""


RETRACTED = "retracted"  # the kind of a stored event that a later search did not find


class Review(Record):
    """A person's word on an event, with the machine's that it overrules."""

    time: float
    kind: str | None = None
    note: str | None = None
    left_out_seqs: list[int] = Field(default_factory=list)
    machine_kind: str = ""
    machine_reason: str | None = None
    left_out_picks: list[Pick] = Field(default_factory=list)


class LookNote(Record):
    """Another site's camera has looked for this meteor, and has not found it. `reason` says why it could not look."""

    model_config = ConfigDict(allow_inf_nan=False)

    camera: str = Field(max_length=32)
    covered_share: float | None = None  # of the flights that the geometry and the air allow
    limiting_mag: float | None = None  # nine in ten that peak so brightly there would have been found
    clock_offset_s: float | None = None  # by which that camera's clock was taken to be ahead
    reason: str | None = Field(None, max_length=MAX_TEXT)


class SourceBlock(Record):
    """The FF block of RMS in which an event begins."""

    name: str
    fps: float
    path: str  # of that file, or of the packed night that holds it


class Event(Record):
    """A measured track. The catalogue gives it the fields from `version` to `name`, its times and its snippet."""

    version: int = 1
    id: str = ""
    number: int = 0  # in the order of storage
    name: str = ""  # the stem of its files
    camera: str
    kind: str = "meteor"
    begin_time: float = 0
    end_time: float = 0
    snippet: str | None = None  # an absolute path
    ff_block: SourceBlock | None = None
    detector: str | None = None  # the front end that found it
    mle_db: float | None = None
    speed_px_per_frame: float | None = None
    picks: list[Pick] = Field(min_length=1)
    significance: float | None = None  # of the whole track, in sigma
    reason: str | None = None  # for its kind
    false_per_hour: float | None = None  # how often noise alone gives a track as significant
    meteor_probability: float | None = None
    evidence: EventEvidence | None = None  # that the judge weighed
    site: StationSite | None = None
    width: int | None = None  # of the frames, in pixels
    height: int | None = None
    calibration: EventCalibration | None = None
    frame_period_s: float | None = None  # of its exposures
    clock: str | None = None  # the worst quality among its frames' times
    time_error_s: float | None = None  # of a stream's times, apart from the camera's fixed delay
    shower: str | None = None  # the IAU's code, as one site can tell it; None for a sporadic, or without a plate
    shower_chance: float | None = None  # that a sporadic of this place and speed would have passed for it
    revision: int = 1
    # When it was last measured or corrected, and when a review was last given or undone. Only the catalogue holds
    # these, so that the same search gives the same event.
    stored_time: float | None = Field(None, exclude=True)
    reviewed_time: float | None = Field(None, exclude=True)
    release: str | None = None  # of meteord, that measured it
    settings_digest: str | None = None  # the same for the same settings of the search, the calibration and the site
    clock_offset_s: float = 0  # that has been added to its frames' times
    review: Review | None = None
    cued_by: str | None = None  # the other site's event, without which this one would not have been found
    looks: list[LookNote] = Field(default_factory=list)

    @property
    def recorded_picks(self) -> list[Pick]:
        """All that were measured, at the times of their frames."""
        left_out = self.review.left_out_picks if self.review else []
        picks = sorted([*self.picks, *left_out], key=lambda pick: pick.seq) if left_out else self.picks
        return [pick.changed(time=pick.time - self.clock_offset_s) for pick in picks] if self.clock_offset_s else picks

    @property
    def recorded_time(self) -> float:
        return self.begin_time - self.clock_offset_s

    @property
    def recorded_middle_time(self) -> float:
        return (self.begin_time + self.end_time) / 2 - self.clock_offset_s

    @property
    def speed_deg_per_s(self) -> float | None:
        first, last = self.picks[0], self.picks[-1]
        way_deg = apart_deg(first.ra, first.dec, last.ra, last.dec)
        return way_deg / (last.time - first.time) if way_deg and last.time > first.time else None

    @property
    def residual_arcsec(self) -> float | None:
        """The rms by which the picks that were measured on their own miss the fitted motion."""
        misses_deg = (apart_deg(pick.ra, pick.dec, pick.measured_ra, pick.measured_dec) for pick in self.picks)
        squares = [each**2 for each in misses_deg if each is not None]
        return 3600 * math.sqrt(sum(squares) / len(squares)) if squares else None

    @property
    def peak_mag(self) -> float | None:
        return min((pick.mag for pick in self.picks if pick.mag is not None), default=None)

    @property
    def brightest_likely_mag(self) -> float | None:
        """With a generous allowance for saturation. It serves only to choose meteors."""
        return min((pick.mag - pick.saturation_loss_mag for pick in self.picks if pick.mag is not None), default=None)

    @property
    def is_saturated(self) -> bool:
        """It was then brighter than its peak magnitude says."""
        return any(pick.saturated for pick in self.picks)

    @property
    def brightest_pick(self) -> Pick:
        return max(self.picks, key=lambda pick: pick.sum or 0)

    @property
    def period_s(self) -> float:
        """A pick's time, less this, is the start of its exposure."""
        first, last = self.picks[0], self.picks[-1]
        return self.frame_period_s or (last.time - first.time) / max(1, last.seq - first.seq)


class Retract(Record):
    """An alert that gives no event, or an orbit that a later event has undone."""

    id: str
    camera: str | None = None
    reason: str


class SnippetReady(Record):
    id: str
    path: str


class UpdatePage(Record):
    """The answer to a subscriber that asks for the events changed after an update. It reaches to `last_update`."""

    last_update: int
    events: list[Event]


class EventPage(Record):
    """The answer to a subscriber that asks for the stored events after a number."""

    after: int
    after_id: str | None
    last_number: int
    events: list[Event]
    more: bool


def apart_deg(*angles_deg: float | None) -> float | None:
    """Between two places, each given as RA and Dec."""
    known = [math.radians(angle) for angle in angles_deg if angle is not None]
    if len(known) < len(angles_deg):
        return None
    ra, dec, other_ra, other_dec = known
    haversine = math.sin((dec - other_dec) / 2) ** 2
    haversine += math.cos(dec) * math.cos(other_dec) * math.sin((ra - other_ra) / 2) ** 2
    return math.degrees(2 * math.asin(min(math.sqrt(abs(haversine)), 1)))
