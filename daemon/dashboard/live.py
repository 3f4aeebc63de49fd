"""The live sky. It listens only while somebody looks, and takes a few frames a second however many do."""

import threading
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from daemon.errors import UserError
from daemon.messaging.frames import decode_frame
from daemon.messaging.keys import KeysFolder
from daemon.messaging.topics import next_record
from daemon.pictures.frames import sky_jpeg
from daemon.records import Alert, Event, Retract, RunPosition, SocketAddress
from detect import DetectionSettings
from meteord_client.messages import MalformedMessage
from meteord_client.subscriber import Subscriber

PICTURE_S = 0.3
UNWATCHED_S = 10.0
RECONNECT_S = 10.0
ALERT_SHOWN_S = 30.0
_USUAL_TOP_COUNTS = DetectionSettings().background.saturation_counts


class LivePicture(NamedTuple):
    jpeg: bytes
    frame_time: float
    taken_at: float


class LiveSky:
    def __init__(self) -> None:
        self.picture: LivePicture | None = None
        self.trouble: str | None = None
        self._alerts: dict[str, tuple[float, Alert]] = {}
        self._sockets: dict[str, SocketAddress] = {}
        self._watched_at = 0.0
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def watch(self, sockets: dict[str, SocketAddress]) -> None:
        with self._lock:
            self._sockets, self._watched_at = sockets, time.monotonic()
            if not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._listen, args=[sockets], name="live sky", daemon=True)
                self._thread.start()

    def alerts(self) -> list[Alert]:
        """Meteors in flight."""
        return [alert for at, alert in self._alerts.copy().values() if time.monotonic() - at < ALERT_SHOWN_S]

    def _listen(self, sockets: dict[str, SocketAddress]) -> None:
        """Ends on silence or a change of sockets too; the next look then connects anew."""
        try:
            with ExitStack() as stack:
                frames = stack.enter_context(closing(subscriber_of(sockets["frames"], [], 2)))
                events = stack.enter_context(
                    closing(subscriber_of(sockets["events"], ["alert", "event", "retract"], 200))
                )
                self.trouble, heard_at = None, time.monotonic()
                while self._sockets == sockets and time.monotonic() - self._watched_at < UNWATCHED_S:
                    if self._take_picture(frames):
                        heard_at = time.monotonic()
                    elif time.monotonic() - heard_at > RECONNECT_S:
                        break
                    self._take_alerts(events)
        except UserError as error:
            self.trouble = str(error)
        self._alerts = {}

    def _take_picture(self, frames: Subscriber) -> bool:
        frames.subscribe("frame")
        parts = frames.receive(1)
        frames.unsubscribe("frame")
        if parts:
            with suppress(MalformedMessage):
                position, frame = decode_frame(parts)
                jpeg = sky_jpeg(frame.pixels, white_counts(position))
                self.picture = LivePicture(jpeg, frame.time, time.monotonic())
        frames.receive(PICTURE_S)  # the pause, in which frames that were under way are thrown out
        return bool(parts)

    def _take_alerts(self, events: Subscriber) -> None:
        alerts = {name: entry for name, entry in self._alerts.items() if time.monotonic() - entry[0] < ALERT_SHOWN_S}
        while record := next_record(events, 0):
            if isinstance(record, Alert):
                alerts[record.id] = time.monotonic(), record
            elif isinstance(record, Event | Retract):
                alerts.pop(record.id, None)
        self._alerts = alerts


def white_counts(position: RunPosition) -> float:
    return position.top_counts or _USUAL_TOP_COUNTS


def subscriber_of(socket: SocketAddress, topics: list[str], queue_messages: int) -> Subscriber:
    keys = KeysFolder(Path(socket.keys_folder)).own_client_keys() if socket.keys_folder else None
    return Subscriber(socket.endpoint, topics, queue_messages, keys=keys)
