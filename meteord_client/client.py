"""The subscriber's side of the events socket."""

import math
import time
from collections import deque
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

from meteord_client.bodies import EventMap, Message
from meteord_client.bookmark import Bookmark, is_number, read_bookmark, write_bookmark
from meteord_client.endpoints import DEFAULT_EVENTS
from meteord_client.errors import UserError
from meteord_client.keys import read_client_keys
from meteord_client.messages import JsonMap, MalformedMessage, decode
from meteord_client.open_requests import OpenRequests
from meteord_client.subscriber import Subscriber
from meteord_client.updates import UpdateFetcher
from meteord_client.wanted import Sieve, Wanted

TOPICS = ("alert", "event", "retract", "health", "snippet", "update", "orbit")
TICK_S = 0.2
OLDER_TOLERATED = 3  # `health` may trail the events by a second or two

File = str | PathLike[str]


class Client:
    """Follows one station, across its restarts. One thread at a time may use it.

    Events start after number `since` (0 gives all), or with the next new one. `since_id`, the id of event `since`,
    lets the client notice that the station has another catalogue now. A `bookmark` file keeps both, and overrules
    them once it exists; an event counts as handled when the next message is asked for, or the client is closed.
    `key` is the subscriber's .key_secret file, and `station_key` the station's .key file.
    With `wanted`, it hands over only the messages of such meteors.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_EVENTS,
        *,
        since: int | None = None,
        since_id: str | None = None,
        bookmark: File | None = None,
        key: File | None = None,
        station_key: File | None = None,
        silence_s: float = 5.0,
        wanted: Wanted | None = None,
    ) -> None:
        if since is not None and not is_number(since):
            raise UserError(f"since {since}: give the number of the last event that you have, or 0 for all.")
        if (key is None) != (station_key is None):
            raise UserError(f"{key or station_key}: one key is not enough. Give both your own and the station's.")
        self._endpoint = endpoint
        self._keys = read_client_keys(Path(key), Path(station_key)) if key and station_key else None
        self._bookmark = Path(bookmark) if bookmark else None
        self._silence_s = silence_s
        self._saved = read_bookmark(self._bookmark) if self._bookmark else None
        self._handed = self._saved or (None if since is None else Bookmark(since, since_id))
        self._save()
        self._queued = self._handed  # runs ahead of `_handed` by the events in `_ready`
        self._may_step_back = self._handed is None
        self._ready: deque[Message] = deque()
        self._is_behind = self._doubts_catalogue = self._handed is not None
        self._older_in_a_row = 0
        self._requests = OpenRequests("stored")
        self._connected_at = self._heard_at = time.monotonic()
        self._is_silent = False
        self._updates: UpdateFetcher | None = None
        self._sieve = Sieve(wanted) if wanted else None
        self._hidden = {"track"} if wanted else set()  # heard only since they may make a meteor wanted
        self._topics = (*TOPICS, *self._hidden)
        self._subscriber = Subscriber(endpoint, self._topics, keys=self._keys)

    def also_receive(self, *topics: str) -> None:
        """Topics beyond the usual ones, as a station's `track` and `station`, or a hub's `outburst`."""
        self._topics += topics
        self._hidden -= set(topics)
        for topic in topics:
            self._subscriber.subscribe(topic)

    def fetch_updates(self, since: int = 0) -> None:
        """From now on, also fetch each `update` that was missed, after the one of this number.

        The message `updates_fetched` gives the number to start from the next time. An update may come twice.
        """
        self._updates = UpdateFetcher(since)

    @property
    def is_silent(self) -> bool:
        """A station speaks every second, however quiet the sky. Silence means that it or the link is down."""
        return self._is_silent

    @property
    def is_caught_up(self) -> bool:
        """Whether every event that the station has spoken of has been handed over."""
        return self._queued is not None and self._queued == self._handed and not self._is_behind

    def receive(self, timeout_s: float = math.inf) -> Message | None:
        """The next message, or None if none came in time."""
        deadline = time.monotonic() + timeout_s
        while message := self._next(deadline):
            try:
                message = self._sieve.sift(message) if self._sieve else message
            except MalformedMessage as error:
                return Message("malformed", {"reason": str(error)})
            if message and message.topic not in self._hidden:
                return message
            if not self._ready and time.monotonic() >= deadline + TICK_S:  # unwanted messages may never cease
                break
        return None

    def __iter__(self) -> Iterator[Message]:
        while message := self.receive():
            yield message

    def events(self) -> Iterator[EventMap]:
        """The events alone, for ever."""
        return (cast(EventMap, body) for topic, body in self if topic == "event")

    def close(self) -> None:
        self._subscriber.close()
        self._save()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure:  # the last event may be half handled, so it must come again
            self._subscriber.close()
        else:
            self.close()

    def _next(self, deadline: float) -> Message | None:
        self._save()
        while not self._ready:
            if self._is_behind and self._queued and not self._is_silent:
                self._requests.ask_if_due(self._queued.number, self._subscriber)
            if self._updates and not (self._is_silent or self._doubts_catalogue):
                self._updates.ask_if_due(self._subscriber)
            if parts := self._subscriber.receive(min(TICK_S, max(0, deadline - time.monotonic()))):
                self._take(parts)
            else:
                self._mind_silence()
            if not self._ready and time.monotonic() >= deadline:
                return None
        message = self._ready.popleft()
        if message.topic == "event" and "number" in message.body:
            self._handed = _place_of(message.body)
        return message

    def _save(self) -> None:
        if self._bookmark and self._handed and self._handed != self._saved:
            write_bookmark(self._bookmark, self._handed)
            self._saved = self._handed

    def _take(self, parts: list[bytes]) -> None:
        self._heard_at = time.monotonic()
        if self._is_silent:
            self._is_silent = False
            self._ready.append(Message("heard", {}))
        try:
            topic, body = decode(parts)
            if topic in self._requests.topics:
                self._take_page(body)
            elif self._updates and topic in self._updates.requests.topics:
                self._ready.extend(self._updates.take(body, self._subscriber))
            elif topic == "event" and "number" in body:
                self._take_event(body)
            elif topic in self._topics:
                if topic == "health" and body.get("last_event"):
                    self._compare(_place_of(body["last_event"]))
                    if self._updates:
                        self._updates.hear_of(body["last_event"].get("last_update"))
                self._ready.append(Message(topic, body))
        except MalformedMessage as error:
            self._ready.append(Message("malformed", {"reason": str(error)}))

    def _take_event(self, event: JsonMap) -> None:
        place = _place_of(event)
        # One who starts with the next new event may first hear of it in `health`, which tells what is stored.
        if self._queued is None or (self._may_step_back and place.number <= self._queued.number):
            self._queue(event)
            return
        if place.number == self._queued.number + 1 and not self._doubts_catalogue:
            self._queue(event)
        else:
            self._compare(place)

    def _compare(self, newest: Bookmark) -> None:
        """A difference is put to the station, since a message that has waited in a queue proves nothing."""
        if self._queued is None:
            self._queued = self._handed = newest
            return
        number, known_id = self._queued
        self._older_in_a_row = self._older_in_a_row + 1 if newest.number < number else 0
        if self._older_in_a_row > OLDER_TOLERATED or (newest.number == number and _are_different(newest.id, known_id)):
            self._doubts_catalogue = True
        if self._doubts_catalogue or newest.number > number:
            self._is_behind = True

    def _take_page(self, page: JsonMap) -> None:
        events, last_number = page.get("events"), page.get("last_number", -1)
        if not (isinstance(events, list) and is_number(last_number)):
            raise MalformedMessage("it is no page of events")
        assert self._queued
        number, known_id = self._queued
        self._requests.forget(self._subscriber)
        self._doubts_catalogue = False
        if number > last_number or _are_different(known_id, page.get("after_id")):
            self._queued = self._handed = Bookmark(0)
            self._ready.append(Message("new_catalogue", {"lost_number": number}))
            if self._updates:
                self._updates.start_from(0, self._subscriber)
            return
        if not events:  # any that lay between have aged out
            is_here = last_number == number
            self._queued = self._handed = Bookmark(last_number, (known_id or page.get("after_id")) if is_here else None)
        for event in events:
            if _place_of(event).number > self._queued.number:
                self._queue(event)
        # An event that was announced while the page was on its way has been passed over, so ask until none is left.
        self._is_behind = bool(events)

    def _queue(self, event: JsonMap) -> None:
        self._queued, self._may_step_back = _place_of(event), False
        self._older_in_a_row = 0
        self._ready.append(Message("event", event))
        self._requests.forget(self._subscriber)

    def _mind_silence(self) -> None:
        now = time.monotonic()
        if now - max(self._heard_at, self._connected_at) < self._silence_s:
            return
        if not self._is_silent:
            self._is_silent = True
            self._doubts_catalogue = self._queued is not None
            self._ready.append(Message("silent", {"silent_s": now - self._heard_at}))
        # ZeroMQ neither notices a station that lost power, nor tries again after a refused key.
        self._requests.forget(self._subscriber)
        self._subscriber.close()
        self._subscriber = Subscriber(self._endpoint, self._topics, keys=self._keys)
        self._connected_at = now


def _are_different(one_id: str | None, other_id: str | None) -> bool:
    return None not in (one_id, other_id) and one_id != other_id


def _place_of(event: Any) -> Bookmark:
    if not (isinstance(event, dict) and is_number(event.get("number")) and isinstance(event.get("id"), str | None)):
        raise MalformedMessage("it has no event's number and id")
    return Bookmark(event["number"], event.get("id"))
