"""Gives a detector's reports their ids, stores them and announces them."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

from daemon.messaging.messages import Body
from daemon.pipeline.worker import Worker
from daemon.storage.catalogue import Catalogue
from daemon.storage.names import possible_ids, possible_names
from detect import Alert, DetectionSettings, Event, Position, Report, Retraction, same_meteor

Announce = Callable[[str, Body], None]

OVERLAP_SLACK_S = 1.0  # two searches of one meteor may see different parts of it


class Ledger:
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
        self.counts = {"alerts": 0, "events": 0, "retractions": 0, "events_found_again": 0}

    def recover(self) -> None:
        """Takes over what an earlier process left open."""
        alerts = self._catalogue.open_alerts(self._camera)
        self._orphans = {alert_id: _positions(picks) for alert_id, picks in alerts.items()}
        for event in self._catalogue.unannounced_events(self._camera):
            self.worker.submit(partial(self._announce_event, event))

    def enter(self, report: Report) -> None:
        match report:
            case Alert():
                self._enter_alert(report)
            case Event():
                self._enter_event(report)
            case Retraction() if report.track in self._ids:
                self._retract(self._ids.pop(report.track), report.reason)

    def settle(self, settled_time: float) -> None:
        """Retracts the earlier process's alerts whose frames have been searched again in vain."""
        for alert_id, picks in list(self._orphans.items()):
            if picks[-1].time + OVERLAP_SLACK_S < settled_time:
                del self._orphans[alert_id]
                self._retract(alert_id, "not found again after detection restarted")

    def announce_snippet(self, event_id: str, path: Path) -> None:
        """It queues behind the events, so that no snippet is announced before its event."""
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

    def _enter_event(self, event: Event) -> None:
        alert_id = self._ids.pop(event.track, None) or self._adopt_orphan(event.picks)
        if twin := self._stored_twin(event.picks):
            if alert_id:
                self._retract(alert_id, f"already stored as {twin}")
            self._on_event(twin)
            self.counts["events_found_again"] += 1
            return
        event_id = alert_id or self._new_id(event.picks)
        brightest = max(event.picks, key=lambda pick: pick.sum or 0)
        names = possible_names(self._camera, brightest.time)
        name = next(name for name in names if not self._catalogue.holds_name(name))
        measurements = {key: value for key, value in asdict(event).items() if key not in ("track", "kind")}
        self._catalogue.add_event(event_id, name, self._camera, event.kind, measurements)
        self._on_event(event_id)
        self.worker.submit(partial(self._announce_event, self._catalogue.event(event_id)))
        self.counts["events"] += 1

    def _announce_event(self, event: Body) -> None:
        self._catalogue.sync()
        self._announce("event", event)
        self._catalogue.mark_announced(event["id"])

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
