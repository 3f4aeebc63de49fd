"""Gives a detector's reports their ids, stores them and announces them."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

from daemon.config.calibration import CatalogueSettings
from daemon.pipeline.event_file_writer import EventFileWriter
from daemon.pipeline.worker import Worker
from daemon.records.maps import Body
from daemon.storage.catalogue import Catalogue
from daemon.storage.names import possible_ids, possible_names
from detect import Alert, DetectionSettings, Event, Position, Report, Retraction, same_meteor

Announce = Callable[[str, Body], None]

OVERLAP_SLACK_S = 1.0  # two searches of one meteor may see different parts of it
_GIVEN_BY_CATALOGUE = ("version", "id", "number", "name", "camera", "kind", "begin_time", "end_time", "snippet")


class EventRecorder:
    """Keeps three promises, also across a crash.

    An event is on disk before it is announced. Every alert ends in an event or a retraction with its id.
    A meteor that is found again keeps its id, and is neither stored nor announced twice.

    `on_event` is given each event's id once it is stored or recognised, and before it is announced.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        camera: str,
        settings: DetectionSettings,
        announce: Announce,
        on_event: Callable[[str], None],
        *,
        event_files: bool = True,
        limits: CatalogueSettings | None = None,
    ) -> None:
        self._catalogue = catalogue
        self._camera = camera
        self._settings = settings
        self._announce = announce
        self._on_event = on_event
        self._ids: dict[int, str] = {}  # of the tracks that have an open alert
        self._orphans: dict[str, list[Position]] = {}  # open alerts that no track has claimed
        self._retracted: deque[str] = deque(maxlen=1000)  # ids that the catalogue no longer holds, yet are spent
        # Within one stream, only the detector decides which tracks are one meteor.
        self._last_number_before_stream = catalogue.last_number()
        self.worker = Worker("announcer", max_jobs=1000)
        self.counts = {"alerts": 0, "events": 0, "retractions": 0, "events_found_again": 0, "event_files_failed": 0}
        self._filing = EventFileWriter(catalogue, limits or CatalogueSettings(), event_files, self.counts)

    def recover(self) -> None:
        """Takes over what an earlier process left open."""
        alerts = self._catalogue.open_alerts(self._camera)
        self._orphans = {alert_id: _positions(picks) for alert_id, picks in alerts.items()}
        for event in self._catalogue.unannounced_events(self._camera):
            self.worker.submit(partial(self._announce_event, event))

    def enter(self, report: Report, context: Body | None = None) -> None:
        """`context` holds an event's further fields."""
        match report:
            case Alert():
                self._enter_alert(report)
            case Event():
                measurements = {key: value for key, value in asdict(report).items() if key not in ("track", "kind")}
                self._enter_event(self._ids.pop(report.track, None), report.kind, measurements | (context or {}))
            case Retraction() if report.track in self._ids:
                self._retract(self._ids.pop(report.track), report.reason)

    def adopt(self, event: Body) -> None:
        """Enters an event of another catalogue."""
        self._enter_event(None, event["kind"], {key: event[key] for key in event if key not in _GIVEN_BY_CATALOGUE})

    def complete(self, begin_time: float, end_time: float, changes: Callable[[Body], Body | None]) -> None:
        """Has `changes` worked out, in the worker's thread, for each event of that span that lacks a calibration."""
        self.worker.submit(partial(self._complete, begin_time, end_time, changes))

    def doubt(self, begin_time: float, end_time: float, warning: str) -> None:
        """Puts a warning on the calibrated events of a span."""
        self.worker.submit(partial(self._doubt, begin_time, end_time, warning))

    def settle(self, settled_time: float) -> None:
        """Retracts the earlier process's alerts whose frames have been searched again in vain."""
        for alert_id, picks in list(self._orphans.items()):
            if picks[-1].time + OVERLAP_SLACK_S < settled_time:
                del self._orphans[alert_id]
                self._retract(alert_id, "not found again after detection restarted")

    def announce_snippet(self, event_id: str, path: Path) -> None:
        """It queues behind the events, so that no snippet is announced before its event."""
        self.worker.submit(partial(self._file_again, event_id))
        self.worker.submit(partial(self._announce, "snippet", {"id": event_id, "path": str(path.absolute())}))
        self.worker.submit(partial(self._catalogue.mark_snippet_cut, event_id))

    def end_stream(self) -> None:
        """Call it after the detector's last reports."""
        self.settle(math.inf)
        self._last_number_before_stream = self._catalogue.last_number()
        self.worker.wait()

    def _enter_alert(self, alert: Alert) -> None:
        if self._stored_twin(alert.picks):
            return
        if adopted := self._adopt_orphan(alert.picks):
            self._ids[alert.track] = adopted
            return
        alert_id = self._ids[alert.track] = self._new_id(alert.picks)
        picks = [asdict(pick) for pick in alert.picks]
        self._catalogue.open_alert(alert_id, self._camera, picks)
        self._announce("alert", {"id": alert_id, "camera": self._camera, "picks": picks})
        self.counts["alerts"] += 1

    def _enter_event(self, alert_id: str | None, kind: str, measurements: Body) -> None:
        positions = _positions(measurements["picks"])
        alert_id = alert_id or self._adopt_orphan(positions)
        if twin := self._stored_twin(positions):
            if alert_id:
                self._retract(alert_id, f"already stored as {twin}")
            self._on_event(twin)
            self.counts["events_found_again"] += 1
            return
        event_id = alert_id or self._new_id(positions)
        brightest = max(measurements["picks"], key=lambda pick: pick["sum"] or 0)
        names = possible_names(self._camera, round(brightest["time"] - (measurements.get("frame_period_s") or 0), 6))
        name = next(name for name in names if not self._catalogue.holds_name(name))
        self._catalogue.add_event(event_id, name, self._camera, kind, measurements)
        self._on_event(event_id)
        self.worker.submit(partial(self._announce_event, self._catalogue.event(event_id)))
        self.counts["events"] += 1

    def _announce_event(self, event: Body) -> None:
        self._catalogue.sync()
        self._filing.write(event)
        self._announce("event", event)
        self._catalogue.mark_announced(event["id"])
        self._filing.keep_within_limits()

    def _file_again(self, event_id: str) -> None:
        """An ev file numbers its frames as the snippet does."""
        if event := self._catalogue.find(event_id):
            self._filing.write(event)

    def _complete(self, begin_time: float, end_time: float, changes: Callable[[Body], Body | None]) -> None:
        for event_id in self._catalogue.ids_with_calibration_due(self._camera, begin_time, end_time):
            if event := self._catalogue.find(event_id):
                # One that has its zero point was completed just before a crash.
                changed = changes(event) if event["calibration"]["zero_point_mag"] is None else {}
                if changed is not None:
                    self._update(event, changed)
                    self._catalogue.mark_calibrated(event_id)

    def _doubt(self, begin_time: float, end_time: float, warning: str) -> None:
        for event in self._catalogue.events_during(self._camera, begin_time, end_time, self._catalogue.last_number()):
            if (event.get("calibration") or {}).get("plate"):
                self._update(event, {"calibration": event["calibration"] | {"warning": warning}})

    def _update(self, event: Body, changes: Body) -> None:
        self._catalogue.update_event(event["id"], changes)
        self._catalogue.sync()
        self._filing.write(event | changes)
        self._announce("update", event | changes)

    def _retract(self, alert_id: str, reason: str) -> None:
        self._announce("retract", {"id": alert_id, "camera": self._camera, "reason": reason})
        self._catalogue.close_alert(alert_id)
        self._retracted.append(alert_id)
        self.counts["retractions"] += 1

    def _new_id(self, picks: Sequence[Position]) -> str:
        ids = possible_ids(self._camera, picks[0].time)
        return next(new for new in ids if new not in self._retracted and not self._catalogue.holds_id(new))

    def _adopt_orphan(self, picks: Sequence[Position]) -> str | None:
        for alert_id, alerted in self._orphans.items():
            if same_meteor(alerted, picks, self._settings):
                del self._orphans[alert_id]
                return alert_id
        return None

    def _stored_twin(self, picks: Sequence[Position]) -> str | None:
        begin_time, end_time = picks[0].time - OVERLAP_SLACK_S, picks[-1].time + OVERLAP_SLACK_S
        for event in self._catalogue.events_during(self._camera, begin_time, end_time, self._last_number_before_stream):
            if same_meteor(_positions(event["picks"]), picks, self._settings):
                return str(event["id"])
        return None


def _positions(picks: Iterable[Body]) -> list[Position]:
    return [Position(pick["seq"], pick["time"], pick["x"], pick["y"]) for pick in picks]
