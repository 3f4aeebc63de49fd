"""What is wrong with a station. docs/alarms.md explains each name."""

from typing import Literal

from pydantic import BaseModel

from daemon.records.record import Record


class Alarm(Record):
    """`name` is fixed, for programs; write it as a literal, where a test finds it. `text` is for people."""

    name: str
    text: str
    critical: bool  # observing time or data is being lost now

    def __init__(self, name: str, text: str, critical: bool = False, **more: object) -> None:
        BaseModel.__init__(self, name=name, text=text, critical=critical, **more)


class ActiveAlarm(Alarm):
    process: str | None


class AlarmEpisode(Alarm):
    id: str
    begin_time: float
    end_time: float | None


class AlarmNotice(Record):
    """What the webhook is sent."""

    version: int
    change: Literal["started", "ended"]
    camera: str | None
    text: str
    alarm: AlarmEpisode
