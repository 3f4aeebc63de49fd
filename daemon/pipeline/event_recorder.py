"""Gives a detector's reports their ids, stores them, and has them announced and cut into snippets."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from calibration.picks import Position
from daemon.config.settings import Settings
from daemon.pipeline.announcer import EventAnnouncer
from daemon.pipeline.revising import revise, under_its_review
from daemon.pipeline.snippets import SnippetCutter
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.records import Alert, Event, Retract
from daemon.storage.names import possible_ids, possible_names
from detect.model.duplicates import same_meteor

OVERLAP_SLACK_S = 1.0  # two searches of one meteor may see different parts of it


class EventRecorder:
    """Keeps three promises, also across a crash.

    An event is on disk before it is announced. Every alert ends in an event or a retraction with its id.
    A meteor that is found again keeps its id, and is neither stored nor announced twice.
    """

    def __init__(self, outputs: Outputs, source: FrameSource, settings: Settings) -> None:
        self._catalogue, self._announce, self._counts = outputs.catalogue, outputs.announce, outputs.counts
        self._camera, self._settings = str(source.camera), settings
        self._is_beside_looks = bool(settings.together.hub)
        self._ids: dict[int, str] = {}  # of the tracks that have an open alert
        self._orphans: dict[str, Alert] = {}  # open alerts that no track has claimed
        self._retracted: deque[str] = deque(maxlen=1000)  # ids that the catalogue no longer holds, yet are spent
        # Within one stream, only the detector decides which tracks are one meteor.
        self._last_number_before_stream = self._catalogue.last_number()
        self.announcer = EventAnnouncer(outputs, self._camera, settings.catalogue)
        self.cutter = SnippetCutter(outputs, source, settings, self.announcer.announce_snippet)

    def recover(self) -> None:
        """Takes over what an earlier process left open."""
        self._orphans = {alert.id: alert for alert in self._catalogue.open_alerts(self._camera)}
        for event in self._catalogue.unannounced_events(self._camera):
            self.announcer.announce_event(event)
        self.cutter.recover()

    def enter_alert(self, track: int, alert: Alert) -> None:
        if self.stored_twin(alert.picks):
            return
        if adopted := self._adopt_orphan(alert.picks):
            self._ids[track] = adopted
            return
        alert = alert.changed(id=self._new_id(alert.picks))
        self._ids[track] = alert.id
        self._catalogue.open_alert(alert)
        self._announce("alert", alert)
        self.announcer.secure_alerts()
        self._counts.alerts += 1

    def enter_progress(self, track: int, news: Alert) -> None:
        if track in self._ids:
            self._announce("track", news.changed(id=self._ids[track]))

    def has_open_alerts(self) -> bool:
        return bool(self._ids)

    def forget_tracks(self) -> None:
        """The detector is replaced. Its alerts are adopted or retracted like those of an earlier process."""
        open_ids = {*self._ids.values()}
        self._orphans |= {
            alert.id: alert for alert in self._catalogue.open_alerts(self._camera) if alert.id in open_ids
        }
        self._ids.clear()
        self._last_number_before_stream = self._catalogue.last_number()

    def enter_retraction(self, track: int, reason: str) -> None:
        if track in self._ids:
            self._retract(self._ids.pop(track), reason)

    def enter_event(self, event: Event, track: int = -1) -> Event:
        """Returns it as the catalogue holds it. An event of another catalogue has no track."""
        alert_id = self._ids.get(track) or self._adopt_orphan(event.picks)
        if alert_id:
            self._ids[track] = alert_id  # until it is stored, so that a failure can retract it
        if twin := self.stored_twin(event.picks) or self._cued_twin(event.picks):
            self.enter_retraction(track, f"already stored as {twin.id}")
            if twin.cued_by and event.kind == "meteor":  # found alone, it counts for the flux
                self.replace_event(twin.id, event)
            self.cutter.order_again(twin)
            self._counts.events_found_again += 1
            return twin
        names = possible_names(self._camera, round(event.brightest_pick.time - (event.frame_period_s or 0), 6))
        with self._catalogue.alone():
            event_id = event.id if event.cued_by else alert_id or self._new_id(event.picks)
            event = event.changed(id=event_id, name=next(new for new in names if not self._catalogue.holds_name(new)))
            stored = self._catalogue.add_event(event.changed(snippet=self.cutter.path_for(event)))
        self._ids.pop(track, None)
        self.cutter.order(stored)
        self.announcer.announce_event(stored)
        self._counts.events += 1
        return stored

    def replace_event(self, event_id: str, measured: Event) -> None:
        """It keeps its id, its name and any review."""
        if stored := revise(self._catalogue, event_id, under_its_review(lambda _: measured)):
            self.cutter.order_again(stored)
            self.announcer.announce_update(stored)

    def stored_twin(self, picks: Sequence[Position]) -> Event | None:
        return next(self._twins(picks, self._last_number_before_stream), None)

    def settle(self, settled_time: float) -> None:
        """Retracts the earlier process's alerts whose frames have been searched again in vain."""
        for alert in list(self._orphans.values()):
            if alert.picks[-1].time + OVERLAP_SLACK_S < settled_time:
                self._retract(
                    self._orphans.pop(alert.id).id, "not found again after detection restarted or took up a mask"
                )

    def end_stream(self) -> None:
        """Call it after the detector's last reports. It returns when all is cut and announced."""
        self.cutter.end_stream()
        self.settle(math.inf)
        self._last_number_before_stream = self._catalogue.last_number()
        self.announcer.worker.wait()

    def raise_any_failure(self) -> None:
        self.cutter.worker.check()
        self.announcer.worker.check()

    def close(self) -> None:
        self.cutter.worker.close()
        self.announcer.worker.close()

    def _cued_twin(self, picks: Sequence[Position]) -> Event | None:
        """A look beside this stream may have been quicker than its own search."""
        twins = self._twins(picks, self._catalogue.last_number()) if self._is_beside_looks else ()
        return next((twin for twin in twins if twin.cued_by), None)

    def _twins(self, picks: Sequence[Position], up_to_number: int) -> Iterator[Event]:
        begin_time, end_time = picks[0].time - OVERLAP_SLACK_S, picks[-1].time + OVERLAP_SLACK_S
        for event in self._catalogue.events_during(self._camera, begin_time, end_time, up_to_number):
            for its in (event.recorded_picks, event.picks):
                is_near = its[0].time <= end_time and its[-1].time >= begin_time
                if is_near and same_meteor(its, picks, self._settings.detection):
                    yield event

    def _retract(self, alert_id: str, reason: str) -> None:
        self._announce("retract", Retract(id=alert_id, camera=self._camera, reason=reason))
        self._catalogue.close_alert(alert_id)
        self._retracted.append(alert_id)
        self._counts.retractions += 1

    def _new_id(self, picks: Sequence[Position]) -> str:
        ids = possible_ids(self._camera, picks[0].time)
        return next(new for new in ids if new not in self._retracted and not self._catalogue.holds_id(new))

    def _adopt_orphan(self, picks: Sequence[Position]) -> str | None:
        for alert in self._orphans.values():
            if same_meteor(alert.picks, picks, self._settings.detection):
                return self._orphans.pop(alert.id).id
        return None
