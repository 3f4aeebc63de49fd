"""What `meteord run` shows. It listens to the station's sockets like any other subscriber."""

import time
from collections import Counter, deque
from contextlib import suppress

from daemon.base.wording import counted
from daemon.errors import tell
from daemon.formats.lines import readable_line
from daemon.messaging.messages import MalformedMessage, decode
from daemon.messaging.sockets import Subscriber
from daemon.records.maps import Body
from daemon.station.common.plan import StationPlan


class Console:
    def __init__(self, plan: StationPlan) -> None:
        station, security = plan.settings.station, plan.settings.security
        self._plan = plan
        self._events = Subscriber(station.events_endpoint, ["event", "health"], security=security)
        self._frames = Subscriber(station.frames_endpoint, ["health"], security=security)
        self._health: dict[str, Body] = {}
        self._totals: Counter[str] = Counter()
        self._state: str | None = None
        self._shown: deque[str] = deque(maxlen=1000)
        self.acquisition_was_ready = self.detection_was_ready = False
        self.first_frame_at: float | None = None

    @property
    def backlog_frames(self) -> int:
        return int(self._health.get("detection", {}).get("backlog_frames", 0))

    def show_news(self, timeout_s: float) -> None:
        """Waits for news, then shows all there is."""
        while parts := self._events.receive(timeout_s) or self._frames.receive(0):
            timeout_s = 0
            with suppress(MalformedMessage):
                topic, body = decode(parts)
                if topic == "health":
                    self._show_health(body)
                elif topic == "event" and body["id"] not in self._shown:  # it comes again once it is calibrated
                    print(readable_line(topic, body), flush=True)
                    self._shown.append(body["id"])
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

    def _show_health(self, health: Body) -> None:
        process = health["process"]
        earlier = self._health.get(process, {})
        self._health[process] = health
        self._totals += _counts(health) - _counts(earlier if earlier.get("pid") == health["pid"] else {})
        for alarm in health["alarms"]:
            if alarm["name"] not in [other["name"] for other in earlier.get("alarms", [])]:
                tell(f"{process}: {alarm['text'].rstrip('.')}.")
        if health["status"] == "starting":
            return
        if process == "detection":
            self.detection_was_ready = True
        else:
            self.acquisition_was_ready = True
            if health.get("frames_received") and self.first_frame_at is None:
                self.first_frame_at = time.monotonic()
        self._show_state()

    def _show_state(self) -> None:
        acquisition = self._health.get("acquisition", {})
        state = acquisition.get("state", "observe")
        if self.detection_was_ready and acquisition.get("status") in ("ok", "warning") and state != self._state:
            reason = f" ({acquisition['state_reason']})" if acquisition.get("state_reason") else ""
            doing = "is observing" if state == "observe" else f"is in the state {state}{reason}"
            tell(f"camera {self._plan.camera} {doing}." + (" Ctrl-C stops it." if self._state is None else ""))
            self._state = state


def _counts(health: Body) -> Counter[str]:
    """Those of one process, each of which starts from zero."""
    lost = health.get("frames_lost", {})
    if health.get("process") == "acquisition":
        return Counter(frames=health.get("frames_received", 0), camera=sum(lost.values()))
    return Counter(not_recorded=lost.get("not_recorded", 0))
