"""What `meteord run` shows. It listens to the station's sockets like any other subscriber."""

import time
from collections import Counter, defaultdict, deque

from daemon.base.wording import counted
from daemon.errors import tell
from daemon.formats.lines import readable_line
from daemon.messaging.sockets import own_subscriber
from daemon.messaging.topics import next_record
from daemon.monitoring.headlines import activity_in_words
from daemon.records import Event, Health
from daemon.station.common.plan import StationPlan


class Console:
    def __init__(self, plan: StationPlan) -> None:
        station, security = plan.settings.station, plan.settings.security
        self._plan = plan
        self._events = own_subscriber(station.events_endpoint, ["event", "health"], security)
        self._frames = own_subscriber(station.frames_endpoint, ["health"], security)
        self._health: dict[str, Health] = defaultdict(Health)
        self._totals: Counter[str] = Counter()
        self._state: str | None = None
        self._shown: deque[str] = deque(maxlen=1000)
        self.acquisition_was_ready = self.detection_was_ready = False
        self.first_frame_at: float | None = None

    @property
    def backlog_frames(self) -> int:
        return self._health["detection"].backlog_frames

    def show_news(self, timeout_s: float) -> None:
        """Waits for news, then shows all there is."""
        while record := next_record(self._events, timeout_s) or next_record(self._frames, 0):
            timeout_s = 0
            if isinstance(record, Health):
                self._show_health(record)
            elif isinstance(record, Event) and record.id not in self._shown:  # a crash may make it come again
                print(readable_line(record), flush=True)
                self._shown.append(record.id)
                self._totals["events"] += 1

    def show_summary(self) -> None:
        if not self.detection_was_ready:
            return
        causes = {"camera": "by the camera", "not_recorded": "unrecorded"}
        lost = "".join(f", {self._totals[key]:,} lost {words}" for key, words in causes.items() if self._totals[key])
        tell(
            f"stopped after {counted(self._totals['frames'], 'frame')}{lost} and "
            f"{counted(self._totals['events'], 'new event')}. To list all: meteord events {self._plan.folder.root}"
        )

    def close(self) -> None:
        self._events.close()
        self._frames.close()

    def _show_health(self, health: Health) -> None:
        process = health.process
        earlier = self._health[process]
        self._health[process] = health
        self._totals += _counts(health) - _counts(earlier if earlier.pid == health.pid else Health())
        for alarm in health.alarms:
            if alarm.name not in [other.name for other in earlier.alarms]:
                tell(f"{process}: {alarm.text.rstrip('.')}.")
        if health.status == "starting":
            return
        if process == "detection":
            self.detection_was_ready = True
        else:
            self.acquisition_was_ready = True
            if health.frames_received and self.first_frame_at is None:
                self.first_frame_at = time.monotonic()
        self._show_state()

    def _show_state(self) -> None:
        acquisition = self._health["acquisition"]
        state = acquisition.state
        if self.detection_was_ready and acquisition.status in ("ok", "warning") and state != self._state:
            tell(
                f"camera {self._plan.camera} is {activity_in_words(acquisition)}."
                + (" Ctrl-C stops it." if self._state is None else "")
            )
            self._state = state


def _counts(health: Health) -> Counter[str]:
    """Those of one process, each of which starts from zero."""
    if health.process == "acquisition":
        return Counter(frames=health.frames_received, camera=sum(health.frames_lost.values()))
    return Counter(not_recorded=health.frames_lost.get("not_recorded", 0))
