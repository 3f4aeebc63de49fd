"""What a person is told. docs/alarms.md explains each field."""

from typing import Literal

from daemon.records.record import Record


class Notice(Record):
    version: int
    kind: Literal["meteor", "night"]
    id: str  # the same if it comes twice
    camera: str
    title: str
    text: str
    picture_jpeg: str  # in Base64


class MeteorNotice(Notice):
    time: float
    peak_mag: float
    others: int  # that were bright enough too, and get no notice because of the limit


class NightNotice(Notice):
    night: str
    verdict: str
    meteors: int
