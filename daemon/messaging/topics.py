"""The record that each topic carries."""

from contextlib import suppress
from typing import TypeVar

from daemon.records import Alert, Event, Health, Orbit, Outburst, Record, Retract, SnippetReady, TrackNews
from meteord_client.messages import MalformedMessage, decode
from meteord_client.subscriber import Subscriber

RECORDS: dict[str, type[Record]] = {
    "alert": Alert,
    "track": TrackNews,
    "event": Event,
    "update": Event,
    "retract": Retract,
    "snippet": SnippetReady,
    "health": Health,
    "orbit": Orbit,
    "outburst": Outburst,
}


_Wanted = TypeVar("_Wanted", bound=Record)


def record_of(kind: type[_Wanted], body: object) -> _Wanted:
    try:
        return kind.from_map(body)
    except ValueError as error:
        raise MalformedMessage(f"it is no well-formed {kind.__name__.lower()}") from error


def next_record(subscriber: Subscriber, timeout_s: float) -> Record | None:
    """None if none came in time. Malformed messages are passed over."""
    while parts := subscriber.receive(timeout_s):
        with suppress(MalformedMessage, KeyError):
            topic, body = decode(parts)
            return record_of(RECORDS[topic], body)
    return None
