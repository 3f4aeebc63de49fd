"""The hub's side of a search together: it takes the stations' tracks, and sends them to the others as cues."""

import math
import threading
import time
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from contextlib import closing, suppress
from dataclasses import dataclass, field

from daemon.config.settings import Settings
from daemon.errors import described, tell
from daemon.messaging.cue_sockets import HubEnd
from daemon.pipeline.matchmaker import Matchmaker, Orders
from daemon.records import Health, Record
from daemon.records.cues import HELD_S, MAX_OPEN_CUES, Greeting, KeepOrder, Kept, Look, SharedTrack, Welcome
from daemon.records.health import ClockReading
from meteord_client.keys import read_key

_TICK_S, _MESSAGES_A_TICK, _TRACKS_A_TICK = 0.03, 100, 50
_OWN_SEARCH_S = 0.5  # after a meteor's end, a camera has nearly always reported it if it can
_TOLD_MARGIN_S = 5
_GONE_S, _RIVAL_S, _FORGET_EVERY_S = 10, 1, 600
_MAX_TRACKS = 30_000  # of one station on one link in a day, which is about ten times what a clear night gives


@dataclass
class _LinkedStation:
    connection: bytes
    greeting: Greeting
    heard_at: float
    waiting: list[tuple[float, str]] = field(default_factory=list)  # the ends and ids of tracks to look for
    asked: set[str] = field(default_factory=set)
    tracks: int = 0


class CueDesk:
    """It has a thread of its own, so that solving an orbit delays no cue. It stores nothing: stations tell it anew."""

    def __init__(self, settings: Settings) -> None:
        hub = settings.hub
        keys = [read_key(station.station_key, "public") for station in hub.stations if station.station_key]
        self._end = HubEnd(hub.cues_endpoints, hub.key, keys, settings.security)
        self._matchmaker = Matchmaker(settings.together.false_per_hour, settings.orbits.window_s)
        self._most_stations = len(hub.stations)
        self._stations: dict[str, _LinkedStation] = {}
        self._orders: dict[tuple[str, str], list[tuple[KeepOrder, Orders]]] = defaultdict(list)
        self._counts = Counter(dict.fromkeys(("cues_answered", "cued_events", "malformed_messages"), 0))
        self.readings = Health()
        self.failure: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="cues", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        review_at, forget_at = 0.0, time.monotonic() + _FORGET_EVERY_S
        try:
            with closing(self._end):
                while not self._closing.is_set():
                    for connection, record in self._end.received(_TICK_S, _MESSAGES_A_TICK):
                        self._take(connection, record)
                    for camera, station in self._stations.items():
                        self._send_cues(camera, station)
                    if time.monotonic() > review_at:
                        review_at = time.monotonic() + 1
                        self._review()
                    if time.monotonic() > forget_at and self._stations:
                        forget_at = time.monotonic() + _FORGET_EVERY_S
                        self._forget()
        except Exception as error:  # the hub raises it, since a desk that has closed must not go unseen
            self.failure = error

    def _take(self, connection: bytes, record: Record | None) -> None:
        station = next((each for each in self._stations.values() if each.connection == connection), None)
        try:
            if isinstance(record, Greeting):
                self._greet(connection, record)
            elif record is None:
                raise ValueError
            elif station:
                self._take_from(station, record)
        except (ValueError, ArithmeticError) as error:
            self._counts["malformed_messages"] += 1
            if self._counts["malformed_messages"] == 1:
                tell(f"skipped a station's message that cannot be used for cues ({described(error)}).")

    def _greet(self, connection: bytes, greeting: Greeting) -> None:
        camera, now = greeting.camera, time.monotonic()
        known = self._stations.get(camera)
        is_same = known and (known.connection, known.greeting.link) == (connection, greeting.link)
        if known and known.connection != connection and now - known.heard_at < _RIVAL_S:
            return  # another station has its name
        if not known and len(self._stations) >= self._most_stations:
            return
        self._end.send(connection, Welcome(link=greeting.link, is_known=bool(is_same or greeting.is_new)))
        if known and is_same:
            known.greeting, known.heard_at = greeting, now
        elif greeting.is_new:
            self._matchmaker.add_camera(camera, greeting.site)
            self._stations[camera] = _LinkedStation(connection, greeting, now)
            self._list_anew(camera)
            for order, _ in (each for (its, _), orders in self._orders.items() if its == camera for each in orders):
                self._end.send(connection, order)

    def _take_from(self, station: _LinkedStation, record: Record) -> None:
        camera, matchmaker = station.greeting.camera, self._matchmaker
        if isinstance(record, SharedTrack) and record.camera == camera and station.tracks < _MAX_TRACKS:
            station.tracks += 1
            matchmaker.add(record)
            for other in (self._stations[each] for each in matchmaker.partners_of(camera) if each in self._stations):
                insort(other.waiting, (record.end_time, record.id))
        elif isinstance(record, Look) and record.note.camera == camera:
            if record.cue_id in station.asked:
                station.asked.remove(record.cue_id)
                self._counts["cues_answered"] += 1
                matchmaker.enter(record)
                self._follow(matchmaker.orders(record), None)
        elif isinstance(record, Kept):
            for _, orders in self._orders.pop((camera, record.id), []):
                self._counts["cued_events"] += record.stored_id == record.id
                self._follow(orders, record.stored_id)
        else:
            raise ValueError("it speaks of another camera, or of too many tracks")

    def _follow(self, orders: Orders, stored_id: str | None) -> None:
        """Until an order must be answered."""
        with suppress(StopIteration):
            while order := orders.send(stored_id):
                if station := self._stations.get(order.camera):
                    self._end.send(station.connection, order)
                if isinstance(order, KeepOrder):
                    self._orders[order.camera, order.id].append((order, orders))
                    return
                stored_id = None

    def _send_cues(self, camera: str, station: _LinkedStation) -> None:
        """The newest first, so that catching up delays no meteor of now."""
        waiting, greeting = station.waiting, station.greeting
        at = bisect_left(waiting, (greeting.searched_time - _OWN_SEARCH_S, ""))
        for index in range(at - 1, max(at - 1 - _TRACKS_A_TICK, -1), -1):
            end_time, track_id = waiting[index]
            if len(station.asked) >= MAX_OPEN_CUES or end_time - _TOLD_MARGIN_S < greeting.told_from_time:
                return
            cue = None if track_id in station.asked else self._matchmaker.cue_for(track_id, camera)
            if cue and end_time + cue.offset_s + _OWN_SEARCH_S > greeting.searched_time:
                continue
            del waiting[index]
            if cue:
                station.asked.add(track_id)
                self._end.send(station.connection, cue)
            else:
                self._follow(self._matchmaker.owed_orders(track_id), None)

    def _list_anew(self, camera: str) -> None:
        if station := self._stations.get(camera):
            station.waiting = sorted((track.end_time, track.id) for track in self._matchmaker.tracks_for(camera))

    def _review(self) -> None:
        now = time.monotonic()
        self._stations = {name: each for name, each in self._stations.items() if now - each.heard_at < _GONE_S}
        for first, second, line in self._matchmaker.news_of_clocks():
            tell(line)
            for camera in (first, second):  # what was sought at the wrong time is sought again
                self._list_anew(camera)
        clocks = [
            ClockReading(camera=second, against=first, **clock._asdict())
            for first, second, clock in self._matchmaker.clocks()
        ]
        waiting = sum(len(each.waiting) + len(each.asked) for each in self._stations.values())
        state = Health(cameras_together=sorted(self._stations), cues_waiting=waiting, clocks=clocks)
        self.readings = state | Health.from_map(dict(self._counts))

    def _forget(self) -> None:
        """By the slowest clock, so that one that has jumped ahead costs no other camera its tracks."""
        before_time = min(each.greeting.searched_time for each in self._stations.values()) - HELD_S
        self._matchmaker.forget_before(before_time)
        for station in self._stations.values():
            del station.waiting[: bisect_left(station.waiting, (before_time, ""))]
            station.tracks = max(station.tracks - math.ceil(_MAX_TRACKS * _FORGET_EVERY_S / HELD_S), 0)
