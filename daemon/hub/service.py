"""The hub's loop: store what arrives, pair and solve, publish."""

import os
import queue
import time
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from daemon.base.maps import json_line
from daemon.base.stopping import StopRequest
from daemon.base.wording import counted
from daemon.config.loading import load_settings, overruled, shipped_configuration
from daemon.config.settings import Settings
from daemon.errors import UserError, described, tell
from daemon.formats.solver_input import from_event, may_be_meteor, read_showers
from daemon.hub.cue_desk import CueDesk
from daemon.hub.follower import StationFollower
from daemon.hub.outbursts import RADIANT_SPAN_S, OutburstWatch
from daemon.hub.revising import revise
from daemon.messaging.sockets import Publisher
from daemon.messaging.topics import record_of
from daemon.records import Event, Health, Orbit, Outburst, Record, StationLink
from daemon.storage.folder import StationFolder
from daemon.storage.hub_catalogue import HubCatalogue
from daemon.storage.sky_log import StoredSpell
from meteord_client import Client, Message
from meteord_client.messages import VERSION, MalformedMessage
from orbits import OrbitError
from orbits.observation import TooFewPicks
from orbits.showers import Shower

Show = Callable[[str, Record], None]

_INBOX_MESSAGES = 200
_IDLE_S = 0.2
_UPDATES = " updates"  # after an endpoint, it names the place in that station's changes
_HEALTH_S = 1
_MAX_UNPAIRED_IN_A_ROW = 50  # most of an hour of the paper's camera


def run_hub(config: Path, out: Path | None, endpoint: str | None, show: Show, stop: StopRequest) -> None:
    settings = overruled(load_settings(config), "hub", orbits_endpoint=endpoint)
    stations = counted(len(settings.hub.stations), "station")
    if len(settings.hub.stations) < 2:
        raise UserError(
            f"{config}: it lists {stations}, and an orbit needs two sites. "
            f"Add [[hub.stations]] tables, as in {shipped_configuration('hub.toml')}."
        )
    showers = read_showers(settings.hub.showers)
    folder = out or settings.hub.folder or Path("meteord-hub")
    with StationFolder(folder).claimed(), closing(Hub(settings, folder, showers, show)) as running:
        tell(f"following {stations}. Orbits go to {folder} and {settings.hub.orbits_endpoint}.")
        running.run(stop.requested)


class Hub:
    """`show` gets each orbit, retraction and outburst once it is stored and published."""

    def __init__(self, settings: Settings, folder: Path, showers: Sequence[Shower], show: Show) -> None:
        self._settings, self._showers, self._show = settings, showers, show
        self._inbox: queue.Queue[tuple[StationFollower, Message]] = queue.Queue(_INBOX_MESSAGES)
        self._counts = Counter(dict.fromkeys(("events", "events_unusable", "orbits", "revisions", "retractions"), 0))
        self._unpaired_in_a_row: Counter[str] = Counter()
        self._told: set[str] = set()
        self._outbursts = OutburstWatch(showers, settings.hub.false_outbursts_per_year)
        self._outburst_log = folder / "outbursts.jsonl"
        self._followers = []
        with ExitStack() as stack:
            publisher = Publisher(settings.hub.orbits_endpoint, security=settings.security)
            self._publisher = stack.enter_context(closing(publisher))
            self._catalogue = stack.enter_context(closing(HubCatalogue(folder)))
            for station in settings.hub.stations:
                number, event_id = self._catalogue.place(station.endpoint)
                key = station.station_key and settings.hub.key
                client = Client(
                    station.endpoint, since=number, since_id=event_id, key=key, station_key=station.station_key
                )
                client.also_receive("exposure")
                client.fetch_updates(self._catalogue.place(station.endpoint + _UPDATES)[0])
                self._followers.append(
                    stack.enter_context(closing(StationFollower(station.endpoint, client, self._inbox)))
                )
            self._desk = stack.enter_context(closing(CueDesk(settings))) if settings.hub.cues_endpoints else None
            self.close = stack.pop_all().close

    def run(self, should_stop: Callable[[], bool]) -> None:
        """Whatever is unfinished at a stop or a crash is taken up at the next start."""
        health_due, is_idle = 0.0, False
        while not should_stop():
            self._store_arrivals(_IDLE_S if is_idle else 0)
            is_idle = not self._solve_one()
            if time.monotonic() >= health_due:
                health_due = time.monotonic() + _HEALTH_S
                self._publish_health()
        self._publish_health("stopped")

    def _store_arrivals(self, timeout_s: float) -> None:
        # An event and the station's place are stored together, so a crash neither skips nor repeats one.
        with self._catalogue.transaction(), suppress(queue.Empty):
            for count in range(_INBOX_MESSAGES):
                self._take(*self._inbox.get(timeout=0 if count else timeout_s))

    def _take(self, follower: StationFollower, message: Message) -> None:
        topic, body = message
        if topic == "malformed":
            tell(f"{follower.endpoint}: skipped a malformed message ({body['reason']}).")
            return
        if topic == "new_catalogue":
            tell(f"{follower.endpoint}: the station has another catalogue now. Reading it from its first event.")
            for place in (follower.endpoint, follower.endpoint + _UPDATES):
                self._catalogue.move_place(place, 0, None)
            return
        if topic == "exposure":
            try:
                self._announce(self._outbursts.take_spell(record_of(StoredSpell, body).to_spell()))
            except (MalformedMessage, ValueError, IndexError, ArithmeticError, AssertionError) as error:
                tell(f"{follower.endpoint}: skipped an exposure that cannot be used ({described(error)}).")
            return
        if topic == "updates_fetched":
            self._catalogue.move_place(follower.endpoint + _UPDATES, body["last_update"], None)
            return
        if topic == "event" and "number" in body:
            self._counts["events"] += 1
            self._catalogue.move_place(follower.endpoint, body["number"], body.get("id"))
        try:
            self._outbursts.take_event(event := record_of(Event, body))
            if may_be_meteor(event):
                self._catalogue.add(from_event(event))
                follower.refusal = None
            else:
                self._catalogue.withdraw(event.id)
        except (OrbitError, MalformedMessage) as error:
            if isinstance(error, OrbitError):
                self._catalogue.withdraw(event.id)
            self._counts["events_unusable"] += topic == "event"
            if not isinstance(error, TooFewPicks):  # which is the meteor's fault, and not the station's
                follower.refusal = str(error)

    def _solve_one(self) -> bool:
        with self._catalogue.transaction():
            newcomer = self._catalogue.next_pending()
        if newcomer is None:
            return False
        try:
            with self._catalogue.transaction():
                messages = revise(self._catalogue, newcomer, self._settings.orbits, self._showers)
                self._catalogue.settle(newcomer)
        except UserError:
            raise
        except Exception as error:  # left pending, it would stop the hub at every start
            place = traceback.extract_tb(error.__traceback__)[-1]
            tell(f"{newcomer.name}: no orbit, through a fault in meteord ({error!r} in {place.name}). Carrying on.")
            messages = []
            with self._catalogue.transaction():
                self._catalogue.settle(newcomer)
        self._unpaired_in_a_row[newcomer.camera] += 1
        for record in messages:
            topic, counter = "retract", "retractions"
            if isinstance(record, Orbit):
                topic, counter = "orbit", "orbits" if record.revision == 1 else "revisions"
                for seen in record.observations:
                    del self._unpaired_in_a_row[seen.camera]
            self._publisher.publish(topic, record)
            self._counts[counter] += 1
            self._show(topic, record)
            if isinstance(record, Orbit) and record.shower is None:
                with self._catalogue.transaction():
                    rows = self._catalogue.sporadic_radiants(record.time - RADIANT_SPAN_S, record.time)
                self._announce(self._outbursts.take_radiants(record.time, rows))
        return True

    def _announce(self, outbursts: list[Outburst]) -> None:
        for outburst in outbursts:
            self._publisher.publish("outburst", outburst)
            self._show("outburst", outburst)
            try:
                with self._outburst_log.open("a", encoding="utf-8") as log:
                    print(json_line(outburst, version=VERSION), file=log)
            except OSError as error:
                tell(f"{self._outburst_log}: cannot note the outburst ({described(error)}).")

    def _publish_health(self, status: str | None = None) -> None:
        problems = []
        for follower in self._followers:
            if follower.failure:
                raise UserError(f"{follower.endpoint}: cannot follow it any more ({follower.failure}). Start again.")
            if follower.client.is_silent:
                problems.append(f"{follower.endpoint}: the station is silent. Is it running, and are the keys right?")
            if follower.refusal:
                problems.append(f"{follower.endpoint}: its latest meteor cannot be used: {follower.refusal}.")
        problems += [
            f"camera {camera}: {_MAX_UNPAIRED_IN_A_ROW} meteors or more in a row found no partner. "
            "Check its clock and pointing, and the other sites' sky."
            for camera, count in self._unpaired_in_a_row.items()
            if count >= _MAX_UNPAIRED_IN_A_ROW
        ]
        for problem in sorted(set(problems) - self._told):
            tell(problem)
        self._told = set(problems)
        self._publisher.new_subscriptions()
        with self._catalogue.transaction():
            pending = self._catalogue.pending_count()
        stations = [
            StationLink(endpoint=one.endpoint, silent=one.client.is_silent, caught_up=one.client.is_caught_up)
            for one in self._followers
        ]
        readings = Health(stations=stations, events_pending=pending + self._inbox.qsize())
        if desk := self._desk:
            if desk.failure:
                raise UserError(f"cannot pass on cues any more ({described(desk.failure)}). Start again.")
            readings |= desk.readings
        status = status or ("warning" if problems else "ok")
        head = Health(process="hub", pid=os.getpid(), time=time.time(), status=status, problems=problems)
        self._publisher.publish("health", head | readings | Health.from_map(dict(self._counts)))
