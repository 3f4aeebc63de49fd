"""What an owner asks a station to change. An order and its answer travel on a socket in the station's folder."""

from typing import Literal

from daemon.records.record import Record


class ReviewOrder(Record):
    """What is None stays as an earlier review has it, and what is empty is taken back."""

    event_id: str
    kind: str | None = None
    leave_out: str | None = None
    note: str | None = None
    undo: bool = False


class MaskOrder(Record):
    camera: str
    png: str  # in base 64; black hides


class AimOrder(Record):
    is_on: bool


class Order(Record):
    """It holds one of the three."""

    version: Literal[1] = 1
    review: ReviewOrder | None = None
    mask: MaskOrder | None = None
    aim: AimOrder | None = None


class OrderAnswer(Record):
    refusal: str | None = None
