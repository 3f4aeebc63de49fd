"""Beside each process of a station: puts its health on disk, watches its peer, and tells the webhook."""

import os
import queue
import threading
import time
from collections import Counter, defaultdict, deque
from contextlib import suppress

from daemon.config.monitoring import MonitoringSettings
from daemon.errors import UserError, cause, described
from daemon.monitoring.condition import absence_alarm, is_awaited
from daemon.monitoring.dawn import DawnReports
from daemon.monitoring.episodes import AlarmEpisodes
from daemon.monitoring.tally import tally
from daemon.monitoring.webhook import Webhook
from daemon.records import Alarm, AlarmEpisode, AlarmNotice, Health, StationDescription
from daemon.storage.folder import StationFolder
from daemon.storage.history import SLOT_S, HistoryWriter
from daemon.storage.snapshots import (
    Handover,
    HealthSnapshot,
    health_folder,
    hold_sign_of_life,
    read_snapshot,
    write_snapshot,
)

SAMPLE_S = 5.0
PEER_STALE_S = 15.0  # a page may show a hiccup; nobody is to be woken for one
RESTART_TOLD_S = 60.0
OTHER_CLOCK_S = 600.0  # frames that far from the present are a replay's or a simulation's
LAST_WORDS_S = 4.0
CALM_MESSAGES = 15  # a backlog takes some seconds to be counted, after a start or a stall


class HealthRecorder:
    """All its work is done on a thread of its own. `alarms` are those about that work, for the next message."""

    def __init__(
        self, process: str, folder: StationFolder, station: StationDescription, settings: MonitoringSettings
    ) -> None:
        self._process = process
        self._peer = "detection" if process == "acquisition" else "acquisition"
        self._folder, self.station, self._settings = folder, station, settings
        self._started_time = time.time()
        earlier = self._read(process)
        kept = earlier.kept if earlier else Handover()
        self._restart_told_until = time.monotonic() + RESTART_TOLD_S if earlier and not earlier.has_stopped else 0
        self._episodes = AlarmEpisodes(settings.webhook_hold_s, kept.episodes, time.monotonic())
        self._webhook = Webhook(settings.webhook_url, kept.notices) if settings.webhook_url else None
        self._dawn = DawnReports(folder, station.site) if settings.dawn_report else None
        self._sign_of_life: int | None = None
        self._history: HistoryWriter | None = None
        self._troubles: dict[str, str] = {}
        self._last: Health | None = None
        self._frame_clock_offset_s = 0.0
        self._searched_time = kept.searched_time
        self._calm_times: deque[float] = deque(maxlen=CALM_MESSAGES)
        self._unsaved_totals: dict[int, Counter] = defaultdict(Counter)
        self._unsaved_episodes: dict[str, AlarmEpisode] = {}
        self._sample_at = 0.0
        self._messages: queue.Queue[Health | None] = queue.Queue(600)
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
        if trouble := next(iter(self._troubles.copy().values()), None):
            alarms.append(Alarm("health_not_kept", f"cannot write in {health_folder(self._folder)} ({trouble})"))
        if self._webhook and (trouble := self._webhook.trouble):
            alarms.append(Alarm("webhook_failing", f"alarms do not reach the webhook ({trouble})"))
        if self._dawn and (trouble := self._dawn.trouble):
            alarms.append(Alarm("report_failed", f"the night's report was not written ({trouble})"))
        return alarms

    def submit(self, health: Health | None) -> None:
        with suppress(queue.Full):  # a disk that hangs must not stop the process
            self._messages.put_nowait(health)

    def close(self) -> None:
        self.submit(None)
        self._thread.join(LAST_WORDS_S)

    def _work(self) -> None:
        while health := self._messages.get():
            try:
                self._keep(health)
                self._troubles.pop("keeping", None)
            except Exception as error:  # without this thread, the process would seem to be down
                self._troubles["keeping"] = described(error)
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

    def _keep(self, health: Health) -> None:
        peer, now = self._read(self._peer), time.time()
        absence = self._absence_of(peer, now)
        alarms = health.alarms + ([absence] if absence else [])
        for episode in self._episodes.update(alarms, now, time.monotonic(), health.status == "stopped"):
            self._unsaved_episodes[episode.id] = episode
            if self._webhook and episode.name != "webhook_failing":
                self._webhook.post(self._notice(episode))
        self._follow_frame_clock(health, peer)
        frame_clock = health.time + self._frame_clock_offset_s
        if self._last:
            totals = tally(self._last, health | Health(alarms=alarms), self.station.frame_period_s)
            if totals:
                self._unsaved_totals[int(frame_clock // SLOT_S * SLOT_S)].update(totals)
        self._last = health
        if self._process == "detection":
            self._follow_search(health, frame_clock)
        self._write_snapshot(health)
        if time.monotonic() >= self._sample_at:
            self._sample_at = time.monotonic() + SAMPLE_S
            self._write_history(health)
        if self._dawn and health.status in ("ok", "warning") and (self._process == "detection" or absence):
            self._dawn.write_if_due(frame_clock)

    def _absence_of(self, peer: HealthSnapshot | None, now: float) -> Alarm | None:
        if is_awaited(peer, self._started_time, now):
            return None
        if peer and peer.has_stopped and peer.age_s(now) < PEER_STALE_S:
            return None  # the whole station may be stopping
        return absence_alarm(self._folder, self._peer, peer, now, PEER_STALE_S)

    def _follow_frame_clock(self, health: Health, peer: HealthSnapshot | None) -> None:
        """Totals belong to the night of the frames, as events do."""
        if self._process == "detection":
            self._frame_clock_offset_s = peer.kept.frame_clock_offset_s if peer else 0.0
        elif (frame_time := _frame_clock(health)) and frame_time != _frame_clock(self._last or Health()):
            offset_s = frame_time - health.time
            self._frame_clock_offset_s = offset_s if abs(offset_s) > OTHER_CLOCK_S else 0.0

    def _follow_search(self, health: Health, frame_clock: float) -> None:
        if health.backlog_frames or health.status == "starting":
            self._calm_times.clear()
        else:
            self._calm_times.append(frame_clock - (health.lag_s or 0))
        if len(self._calm_times) == CALM_MESSAGES:
            self._searched_time = self._calm_times[0]

    def _notice(self, episode: AlarmEpisode) -> AlarmNotice:
        camera, is_over = self.station.camera, bool(episode.end_time)
        text = f"{camera}: {'over' if is_over else 'alarm'}: {episode.text}"
        return AlarmNotice(version=1, change="ended" if is_over else "started", camera=camera, text=text, alarm=episode)

    def _read(self, process: str) -> HealthSnapshot | None:
        with suppress(UserError):
            return read_snapshot(self._folder, process)
        return None

    def _write_snapshot(self, health: Health) -> None:
        notices, offset_s = self._webhook.waiting() if self._webhook else [], self._frame_clock_offset_s
        kept = Handover(
            episodes=self._episodes.open,
            notices=notices,
            frame_clock_offset_s=offset_s,
            searched_time=self._searched_time,
        )
        snapshot = HealthSnapshot(station=self.station, health=health, kept=kept, started_time=self._started_time)
        try:
            if self._sign_of_life is None:
                self._sign_of_life = hold_sign_of_life(self._folder, self._process)
            write_snapshot(self._folder, snapshot)
            self._troubles.pop("snapshot", None)
        except OSError as error:
            self._troubles["snapshot"] = cause(error)

    def _write_history(self, health: Health) -> None:
        try:
            if self._history is None:
                self._history = HistoryWriter(self._folder, self._process, self._settings.history_days * 86_400)
            self._history.add(health.time, health, self._unsaved_totals, list(self._unsaved_episodes.values()))
        except UserError as error:
            if "is locked" not in str(error.__cause__):  # the peer is writing; this is kept for the next time
                self._troubles["history"] = f"history.sqlite: {error.__cause__ or cause(error)}"
        else:
            self._unsaved_totals.clear()
            self._unsaved_episodes.clear()
            self._troubles.pop("history", None)


def _frame_clock(health: Health) -> float | None:
    return health.sky_time or health.last_frame_time
