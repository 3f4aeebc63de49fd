"""Beside each process of a station: puts its health on disk, watches its peer, and tells the webhook."""

import os
import queue
import sqlite3
import threading
import time
from collections import Counter, defaultdict
from contextlib import suppress
from typing import TYPE_CHECKING

from daemon.errors import UserError, cause
from daemon.monitoring.alarms import Alarm
from daemon.monitoring.condition import absence_alarm, is_awaited
from daemon.monitoring.dawn import DawnReports
from daemon.monitoring.episodes import AlarmEpisodes
from daemon.monitoring.tally import tally
from daemon.monitoring.webhook import Webhook
from daemon.records.maps import Body, plain
from daemon.storage.folder import StationFolder
from daemon.storage.history import SLOT_S, HistoryWriter
from daemon.storage.snapshots import HealthSnapshot, health_folder, hold_sign_of_life, read_snapshot, write_snapshot

if TYPE_CHECKING:
    from daemon.config.monitoring import MonitoringSettings

SAMPLE_S = 5.0
PEER_STALE_S = 15.0  # a page may show a hiccup; nobody is to be woken for one
RESTART_TOLD_S = 60.0
OTHER_CLOCK_S = 600.0  # frames that far from the present are a replay's or a simulation's
LAST_WORDS_S = 4.0
NOT_SAMPLED = ("problems", "process", "time", "last_frame")


class HealthRecorder:
    """All its work is done on a thread of its own. `alarms` are those about that work, for the next message."""

    def __init__(self, process: str, folder: StationFolder, station: Body, settings: "MonitoringSettings") -> None:
        self._process = process
        self._peer = "detection" if process == "acquisition" else "acquisition"
        self._folder = folder
        self._station = station
        self._settings = settings
        self._started_time = time.time()
        earlier = self._read(process)
        kept = earlier.kept if earlier else {}
        self._restart_told_until = time.monotonic() + RESTART_TOLD_S if earlier and not earlier.has_stopped else 0
        self._episodes = AlarmEpisodes(settings.webhook_hold_s, kept.get("episodes", {}), time.monotonic())
        self._webhook = Webhook(settings.webhook_url, kept.get("notices", [])) if settings.webhook_url else None
        self._dawn = DawnReports(folder, station["site"]) if settings.dawn_report else None
        self._sign_of_life: int | None = None
        self._history: HistoryWriter | None = None
        self._troubles: dict[str, str] = {}
        self._last: Body | None = None
        self._frame_clock_offset_s = 0.0
        self._unsaved_totals: dict[int, Counter] = defaultdict(Counter)
        self._unsaved_episodes: dict[str, Body] = {}
        self._sample_at = 0.0
        self._messages: queue.Queue[Body | None] = queue.Queue(600)
        self._thread = threading.Thread(target=self._work, name="health keeper", daemon=True)
        self._thread.start()

    @property
    def alarms(self) -> list[Alarm]:
        alarms = []
        if time.monotonic() < self._restart_told_until:
            if self._process == "detection":
                alarms.append(Alarm("detection_restarted", "detection died, and has been started again"))
            else:
                alarms.append(Alarm("acquisition_restarted", "acquisition died, and has been started again"))
        if trouble := self._troubles.get("snapshot") or self._troubles.get("history"):
            alarms.append(Alarm("health_not_kept", f"cannot write in {health_folder(self._folder)} ({trouble})"))
        if self._webhook and (trouble := self._webhook.trouble):
            alarms.append(Alarm("webhook_failing", f"alarms do not reach the webhook ({trouble})"))
        if self._dawn and (trouble := self._dawn.trouble):
            alarms.append(Alarm("report_failed", f"the night's report was not written ({trouble})"))
        return alarms

    def submit(self, health: Body | None) -> None:
        with suppress(queue.Full):  # a disk that hangs must not stop the process
            self._messages.put_nowait(health)

    def close(self) -> None:
        self.submit(None)
        self._thread.join(LAST_WORDS_S)

    def _work(self) -> None:
        while health := self._messages.get():
            self._keep(plain(health))
        if self._webhook:
            self._webhook.close()
        if self._last:
            self._write_snapshot(self._last)
            self._write_history(self._last)
        if self._dawn:
            self._dawn.close()
        if self._history:
            self._history.close()
        if self._sign_of_life is not None:
            os.close(self._sign_of_life)

    def _keep(self, health: Body) -> None:
        peer, now = self._read(self._peer), time.time()
        absence = self._absence_of(peer, now)
        alarms = [Alarm(**alarm) for alarm in health["alarms"]] + ([absence] if absence else [])
        for episode in self._episodes.update(alarms, now, time.monotonic(), health["status"] == "stopped"):
            self._unsaved_episodes[episode["id"]] = episode
            if self._webhook and episode["name"] != "webhook_failing":
                self._webhook.post(self._notice(episode))
        self._follow_frame_clock(health, peer)
        frame_clock = health["time"] + self._frame_clock_offset_s
        if self._last:
            with_peer = health | {"alarms": [alarm._asdict() for alarm in alarms]}
            if totals := tally(self._last, with_peer, self._station["frame_period_s"]):
                self._unsaved_totals[int(frame_clock // SLOT_S * SLOT_S)].update(totals)
        self._last = health
        self._write_snapshot(health)
        if time.monotonic() >= self._sample_at:
            self._sample_at = time.monotonic() + SAMPLE_S
            self._write_history(health)
        if self._dawn and health["status"] in ("ok", "warning") and (self._process == "detection" or absence):
            self._dawn.write_if_due(frame_clock)

    def _absence_of(self, peer: HealthSnapshot | None, now: float) -> Alarm | None:
        if is_awaited(peer, self._started_time, now):
            return None
        if peer and peer.has_stopped and peer.age_s(now) < PEER_STALE_S:
            return None  # the whole station may be stopping
        return absence_alarm(self._peer, peer, now, PEER_STALE_S)

    def _follow_frame_clock(self, health: Body, peer: HealthSnapshot | None) -> None:
        """Totals belong to the night of the frames, as events do."""
        if self._process == "detection":
            self._frame_clock_offset_s = peer.kept.get("frame_clock_offset_s", 0.0) if peer else 0.0
        elif (frame_time := _frame_clock(health)) and frame_time != _frame_clock(self._last or {}):
            offset_s = frame_time - health["time"]
            self._frame_clock_offset_s = offset_s if abs(offset_s) > OTHER_CLOCK_S else 0.0

    def _notice(self, episode: Body) -> Body:
        change, camera = "ended" if episode["end_time"] else "started", self._station["camera"]
        text = f"{camera}: {'over' if episode['end_time'] else 'alarm'}: {episode['text']}"
        return {"version": 1, "change": change, "camera": camera, "text": text, "alarm": episode}

    def _read(self, process: str) -> HealthSnapshot | None:
        with suppress(UserError):
            return read_snapshot(self._folder, process)
        return None

    def _write_snapshot(self, health: Body) -> None:
        kept = {
            "episodes": self._episodes.open,
            "notices": self._webhook.waiting() if self._webhook else [],
            "frame_clock_offset_s": self._frame_clock_offset_s,
        }
        try:
            if self._sign_of_life is None:
                self._sign_of_life = hold_sign_of_life(self._folder, self._process)
            write_snapshot(self._folder, self._station, health, kept, self._started_time)
            self._troubles.pop("snapshot", None)
        except OSError as error:
            self._troubles["snapshot"] = cause(error)

    def _write_history(self, health: Body) -> None:
        readings = {name: value for name, value in health.items() if name not in NOT_SAMPLED}
        try:
            if self._history is None:
                self._history = HistoryWriter(self._folder, self._process, self._settings.history_days * 86_400)
            self._history.add(health["time"], readings, self._unsaved_totals, list(self._unsaved_episodes.values()))
        except sqlite3.Error as error:
            if not error.args[0].endswith("is locked"):  # the peer is writing; this is kept for the next time
                self._troubles["history"] = f"history.sqlite: {error}"
        else:
            self._unsaved_totals.clear()
            self._unsaved_episodes.clear()
            self._troubles.pop("history", None)


def _frame_clock(health: Body) -> float | None:
    return health.get("sky_time") or health.get("last_frame_time")
