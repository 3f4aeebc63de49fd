"""What `meteord run` shows. It listens to the station's sockets like any other subscriber."""

from contextlib import suppress

from daemon.errors import tell
from daemon.lines import counted, readable_line
from daemon.messaging.messages import Body, MalformedMessage, decode
from daemon.messaging.sockets import Subscriber
from daemon.station.plan import Plan


class Console:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._events = Subscriber(plan.settings.station.events_endpoint, ["event", "health"])
        self._frames = Subscriber(plan.settings.station.frames_endpoint, ["health"])
        self._health: dict[str, Body] = {}
        self._events_shown = 0
        self.detection_was_ready = False

    @property
    def frames_handled(self) -> int:
        """How far detection has come in this run, as it last said."""
        health = self._health.get("detection", {})
        return int(health.get("frames_received", 0) + health.get("frames_filled", 0))

    def show_news(self, timeout_s: float) -> None:
        """Waits for news, then shows all there is."""
        while parts := self._events.receive(timeout_s) or self._frames.receive(0):
            timeout_s = 0
            with suppress(MalformedMessage):
                topic, body = decode(parts)
                if topic == "event":
                    print(readable_line(topic, body), flush=True)
                    self._events_shown += 1
                else:
                    self._show_health(body)

    def show_summary(self) -> None:
        if not (health := self._health.get("detection", {})).get("frames_lost"):
            return
        causes = {"camera": "by the camera", "not_recorded": "unrecorded"}
        lost = "".join(f", {count:,} lost {causes[key]}" for key, count in health["frames_lost"].items() if count)
        tell(
            f"stopped after {counted(self.frames_handled, 'frame')}{lost} and "
            f"{counted(self._events_shown, 'new event')}. To list all: meteord events {self._plan.folder.root}"
        )

    def close(self) -> None:
        self._events.close()
        self._frames.close()

    def _show_health(self, health: Body) -> None:
        process = health["process"]
        for problem in health["problems"]:
            if problem not in self._health.get(process, {}).get("problems", []):
                tell(f"{process}: {problem}.")
        if process == "detection" and health["status"] != "starting" and not self.detection_was_ready:
            self.detection_was_ready = True
            tell(f"camera {self._plan.camera} is observing. Ctrl-C stops it.")
        self._health[process] = health
