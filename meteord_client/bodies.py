"""The types of what a client hands over. A station may add fields."""

from typing import NamedTuple, NotRequired, TypedDict

from meteord_client.messages import JsonMap


class Message(NamedTuple):
    topic: str
    body: JsonMap


class PickMap(TypedDict):
    seq: int
    time: float
    x: float
    y: float
    sum: float | None
    snr: float | None
    mag: float | None
    saturation_loss_mag: NotRequired[float]
    ra: float | None
    dec: float | None
    az: float | None
    alt: float | None


class EventMap(TypedDict):
    version: int
    id: str
    number: int
    name: str
    camera: str
    kind: str
    detector: str
    begin_time: float
    end_time: float
    mle_db: float | None
    speed_px_per_frame: float | None
    false_per_hour: NotRequired[float | None]
    meteor_probability: NotRequired[float | None]
    evidence: NotRequired[dict[str, float | None] | None]
    shower: NotRequired[str | None]
    shower_chance: NotRequired[float | None]
    snippet: str | None
    picks: list[PickMap]
