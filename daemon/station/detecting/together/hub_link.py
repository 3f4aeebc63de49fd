"""The thread that talks to the hub. Whatever goes wrong in it, the station's own search goes on."""

import math
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

from daemon.errors import described
from daemon.messaging.cue_sockets import StationEnd, keys_for_hub
from daemon.messaging.keys import KeysFolder
from daemon.pipeline.keeping import keep, write_note
from daemon.pipeline.lookout import KNOWN_MARGIN_S, Looked
from daemon.pipeline.wiring import Outputs
from daemon.records import Alarm, Event, Health, Record, StationSite
from daemon.records.cues import HELD_S, Greeting, KeepOrder, Kept, NoteOrder, SiteCue, Welcome
from daemon.station.common.plan import StationPlan
from daemon.station.detecting.pipelines import Pipelines
from daemon.station.detecting.together.cue_queue import CueQueue
from daemon.station.detecting.together.looker import Looker, LookJob
from daemon.station.detecting.together.telling import Untold
from daemon.storage.calibrations import calibration_folder, store_files
from daemon.storage.held import HeldTracks

_TICK_S, _MESSAGES_A_TICK, _GREET_EVERY_S = 0.05, 4, 0.1
_SILENCE_S, _PAUSE_S, _CHECK_EVERY_S, _FORGET_EVERY_S = 15, 5, 1, 3600


class HubLink:
    """`searched_time` tells up to when the station has searched, or is None before it can say."""

    def __init__(self, plan: StationPlan, outputs: Outputs, pipelines: Pipelines, held: HeldTracks) -> None:
        self.searched_time: Callable[[], float | None] = lambda: None
        settings, self._camera = plan.settings, str(plan.camera)
        self._plan, self._outputs, self._pipelines, self._held = plan, outputs, pipelines, held
        self._address = settings.together.hub or ""
        self._keys = keys_for_hub(self._address, settings.together.hub_key, settings.security)
        self._site = settings.site.of(plan.camera)
        self._end, self._looker = StationEnd(self._address, self._keys), Looker()
        self._queue, self._pool = CueQueue(settings.together.max_cues_per_minute), ThreadPoolExecutor(1, "looks")
        self._looking: Future[Looked] | None = None
        self._link = self._looking_link = secrets.token_hex(8)
        self._untold: Untold | None = None  # until the hub has welcomed this link
        self._counts = Counter(dict.fromkeys(("cues_answered", "cues_refused", "cued_events"), 0))
        self._heard_at, self._greeted_at = time.monotonic(), -math.inf
        self._trouble: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="hub", daemon=True)
        self._thread.start()

    def readings(self) -> Health:
        return Health.from_map({**self._counts, "cues_waiting": len(self._queue)})

    def alarms(self) -> list[Alarm]:
        if trouble := self._trouble:
            return [Alarm("cues_failed", trouble)]
        text = f"the hub at {self._address} does not answer, so the sites do not search as one"
        return [Alarm("hub_silent", text)] * (time.monotonic() - self._heard_at > _SILENCE_S)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._looker.stop()
        self._pool.shutdown()
        self._looker.close()

    def _serve(self) -> None:
        check_at = forget_at = 0.0
        with closing(self._end):
            while not self._closing.is_set():
                try:
                    if time.monotonic() > check_at:
                        self._require_consent()
                        check_at = time.monotonic() + _CHECK_EVERY_S
                    if (searched_time := self.searched_time()) is None:
                        self._heard_at = time.monotonic()
                        self._closing.wait(_TICK_S)
                        continue
                    if time.monotonic() > forget_at:
                        forget_at = time.monotonic() + _FORGET_EVERY_S
                        self._held.forget(self._camera, -math.inf, searched_time - HELD_S)
                    self._tick(searched_time)
                except Exception as error:
                    self._trouble = f"it does not search together with other sites ({described(error)})"
                    self._begin_anew()
                    self._closing.wait(_PAUSE_S)

    def _require_consent(self) -> None:
        """As for a subscriber, a key that is revoked takes effect without a restart."""
        folder = self._plan.settings.security.keys_folder
        if self._keys and folder and self._keys.station_public not in KeysFolder(folder).allowed_keys().values():
            raise PermissionError("the hub's key is not allowed; see `meteord keys allow`")

    def _tick(self, searched_time: float) -> None:
        for record in self._end.received(_TICK_S, _MESSAGES_A_TICK):
            self._take(record, searched_time)
        if untold := self._untold:  # before the greeting, which says that these have been told
            for track in (*untold.new(), *untold.some_old()):
                self._send(track)
        if time.monotonic() - self._greeted_at > _GREET_EVERY_S and self._site:
            self._greeted_at, untold = time.monotonic(), self._untold
            greeting = Greeting(
                camera=self._camera,
                site=StationSite.of(self._site),
                link=self._link,
                is_new=untold is None,
                told_from_time=untold.told_from_time if untold else searched_time + HELD_S,
                searched_time=searched_time,
            )
            self._send(greeting)
        if self._looking and self._looking.done():
            looking, self._looking = self._looking, None
            looked = looking.result()
            # The hub would take an old link's answers for new ones, and send more cues than the queue has room for.
            if self._looking_link == self._link:
                self._answer(looked)
        if not self._looking and self._pipelines.live and (cues := self._queue.take()):
            self._looking, self._looking_link = self._pool.submit(self._looker.look, self._job(cues)), self._link

    def _take(self, record: Record | None, searched_time: float) -> None:
        outputs, live = self._outputs, self._pipelines.live
        if isinstance(record, Welcome):
            self._heard_at = time.monotonic()
            if record.link == self._link and not record.is_known:
                self._begin_anew()
            elif record.link == self._link and self._untold is None:
                self._untold, self._trouble = Untold(self._camera, outputs.catalogue, self._held, searched_time), None
        elif self._untold is None:
            return  # it was meant for a link that has ended, and will come again
        elif isinstance(record, KeepOrder) and record.camera == self._camera and live:
            is_new = not outputs.catalogue.holds_id(record.id)
            stored_id = keep(record, self._held, outputs, *live)
            self._counts["cued_events"] += is_new and stored_id == record.id
            self._send(Kept(id=record.id, stored_id=stored_id))
        elif isinstance(record, NoteOrder) and record.camera == self._camera:
            write_note(record, self._held, outputs)
        elif not (isinstance(record, SiteCue) and self._queue.add(record)):
            self._counts["cues_refused"] += 1

    def _job(self, cues: list[SiteCue]) -> LookJob:
        assert self._pipelines.live
        folder, catalogue = self._plan.folder, self._outputs.catalogue
        known: dict[str, Event] = {}
        for cue in cues:
            begin_time, end_time = (time + cue.offset_s for time in (cue.track.begin_time, cue.track.end_time))
            span = begin_time - KNOWN_MARGIN_S, end_time + KNOWN_MARGIN_S
            known |= {each.id: each for each in catalogue.events_during(self._camera, *span, catalogue.last_number())}
        return LookJob(cues, *self._pipelines.live, folder.recordings, calibration_folder(folder), [*known.values()])

    def _answer(self, looked: Looked) -> None:
        store_files(self._plan.folder, looked.calibrations)
        for event in looked.found:
            self._held.hold(event)
        self._queue.refund(sum(look.score is None and not look.has_failed for look in looked.looks))
        for look in looked.looks:
            self._counts["cues_answered"] += 1
            self._trouble = look.note.reason if look.has_failed else None
            self._send(look)

    def _send(self, record: Record) -> None:
        if not self._end.send(record):
            self._begin_anew()

    def _begin_anew(self) -> None:
        """What was on its way may be lost, so both sides will tell it all again."""
        self._link, self._untold = secrets.token_hex(8), None
        self._queue.clear()
