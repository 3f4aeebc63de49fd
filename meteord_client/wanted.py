"""Which meteors a subscriber wants, and the sieve that passes only their messages."""

import math
from dataclasses import dataclass
from itertools import pairwise

from meteord_client.bodies import Message
from meteord_client.errors import UserError
from meteord_client.messages import JsonMap, MalformedMessage
from meteord_client.sky import nearest_deg, vector_of

Circle = tuple[float, float, float]  # the two angles of its centre, and its radius, in degrees

_MOST_REMEMBERED = 1000  # meteors; the last message of one comes within seconds
_MOST_PICKS = 512  # of a meteor that is held back


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """A meteor must meet every limit that is given. What the station does not know meets none."""

    brighter_than_mag: float | None = None
    min_probability: float | None = None
    near_ra_dec: Circle | None = None
    near_az_alt: Circle | None = None

    def __post_init__(self) -> None:
        if self.brighter_than_mag is not None and not _is_finite(self.brighter_than_mag):
            raise UserError(f"{self.brighter_than_mag!r} is no magnitude. Give a number.")
        if self.min_probability is not None and not (
            _is_finite(self.min_probability) and 0 <= self.min_probability <= 1
        ):
            raise UserError(f"{self.min_probability!r} is no probability. Give a number from 0 to 1.")
        for circle in (self.near_ra_dec, self.near_az_alt):
            if circle is not None and not _is_circle(circle):
                raise UserError(
                    f"{circle!r} is no region of the sky. Give three numbers of degrees: RA or azimuth from 0 to 360, "
                    "Dec or altitude from -90 to 90, and a radius above 0 and up to 180."
                )

    def is_met_by(self, meteor: JsonMap) -> bool:
        """Of an alert or an event. An alert's path includes the places ahead."""
        picks, probability = meteor["picks"], meteor.get("meteor_probability")
        path, limit_mag = [*picks, *meteor.get("ahead", [])], self.brighter_than_mag
        # A saturated pick's magnitude is only a bound.
        mags = (pick["mag"] - pick.get("saturation_loss_mag", 0) for pick in picks if pick.get("mag") is not None)
        return (
            (self.min_probability is None or (probability is not None and probability >= self.min_probability))
            and (limit_mag is None or any(mag <= limit_mag for mag in mags))
            and _crosses(path, "ra", "dec", self.near_ra_dec)
            and _crosses(path, "az", "alt", self.near_az_alt)
        )


class Sieve:
    """A meteor's alert is held back until it is wanted. From then on, all its messages pass, to the last."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._held: dict[str, JsonMap] = {}  # alerts, brought up to date
        self._passed: dict[str, JsonMap] = {}  # only its keys count, oldest first

    def sift(self, message: Message) -> Message | None:
        topic, body = message
        if topic not in ("alert", "track", "event", "update", "retract", "snippet"):
            return message
        try:
            return message if body["id"] in self._passed else self._sift_new(topic, body)
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise MalformedMessage(f"it is no well-formed {topic}") from error

    def _sift_new(self, topic: str, body: JsonMap) -> Message | None:
        held = self._held.pop(body["id"], {})
        if topic in ("retract", "snippet"):
            # A hub takes back orbits, which are not sifted.
            return Message(topic, body) if topic == "retract" and not body.get("camera") else None
        if topic == "track":
            topic, body = "alert", held | body | {"picks": [*held.get("picks", []), *body["picks"]][-_MOST_PICKS:]}
        if self._wanted.is_met_by(body):
            _remember(self._passed, body["id"], {})
            return Message(topic, body)
        if topic == "alert":
            _remember(self._held, body["id"], body)
        return None


def _remember(memory: dict[str, JsonMap], meteor_id: str, body: JsonMap) -> None:
    memory[meteor_id] = body
    if len(memory) > _MOST_REMEMBERED:
        del memory[next(iter(memory))]


def _crosses(path: list[JsonMap], around: str, above: str, circle: Circle | None) -> bool:
    if circle is None:
        return True
    places = [vector_of(place[around], place[above]) for place in path if place.get(around) is not None]
    centre = vector_of(*circle[:2])
    return any(nearest_deg(centre, *ends) <= circle[2] for ends in pairwise(places[:1] + places))


def _is_finite(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _is_circle(circle: Circle) -> bool:
    if not (isinstance(circle, tuple | list) and len(circle) == 3 and all(map(_is_finite, circle))):
        return False
    return 0 <= circle[0] <= 360 and -90 <= circle[1] <= 90 and 0 < circle[2] <= 180
