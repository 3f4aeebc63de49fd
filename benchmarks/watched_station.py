"""A real `meteord run`, with its health and its use of the computer sampled once a second."""

import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from acquisition import CameraCode
from acquisition.runs import RecordedRuns
from acquisition.spans import SpanFile, without
from meteord_client.messages import JsonMap, decode
from meteord_client.subscriber import Subscriber

PROCESSES = ("acquisition", "detection")


class Usage(NamedTuple):
    memory_mb: float
    descriptors: int
    threads: int


def usage_of(pid: int) -> Usage:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    descriptors = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return Usage(int(status["VmRSS"].split()[0]) / 1000, descriptors, int(status["Threads"]))


class WatchedStation:
    def __init__(self, folder: Path, configuration: str, *options: Any) -> None:
        folder.mkdir()
        (folder / "station.toml").write_text(configuration)
        self.out, self.log = folder / "out", folder / "log"
        self.health: dict[str, list[JsonMap]] = defaultdict(list)
        self.usage: dict[str, list[Usage]] = defaultdict(list)
        frames, events = f"ipc://{folder}/frames", f"ipc://{folder}/events"
        self._subscribers = [Subscriber(endpoint, ["health"]) for endpoint in (frames, events)]
        arguments = [folder / "station.toml", "--out", self.out, "--frames", frames, "--events", events, *options]
        with self.log.open("w") as log:
            command = [sys.executable, "-m", "daemon", "run", *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)

    def sample(self) -> None:
        for subscriber in self._subscribers:
            while parts := subscriber.receive(0):
                if (health := decode(parts)[1])["status"] != "starting":
                    self.health[health["process"]].append(health)
                    with suppress(OSError, KeyError):  # it has just ended
                        self.usage[health["process"]].append(usage_of(health["pid"]))

    def figures(self) -> dict[str, Any]:
        if not all(self.health[process] for process in PROCESSES):
            sys.exit(f"The station did not start:\n{self.log.read_text()}")
        acquisition, detection = (self.health[process][-1] for process in PROCESSES)
        recordings = RecordedRuns(self.out / "recordings", CameraCode.parse(acquisition["camera"]))
        searched = SpanFile(recordings.folder, recordings.camera, "searched")
        frames = acquisition["frames_received"]
        return {
            "status": self.process.returncode,
            "restarts": len({health["pid"] for process in PROCESSES for health in self.health[process]}) - 2,
            "frames": frames,
            "lost_by_camera": sum(acquisition["frames_lost"].values()),
            "not_recorded": sum(acquisition["frames_not_recorded"].values()),
            "unsearched": sum(map(len, without(range(frames), searched.of(acquisition["last_frame"]["run"]))))
            + detection["frames_lost"]["not_recorded"]
            + detection["frames_unsearched"]
            + acquisition["frames_deleted_unsearched"],
            "frames_shed": detection["frames_shed"],
            "frames_searched_late": detection["frames_searched_late"],
            "worst_lag_s": round(max(health["lag_s"] or 0 for health in self.health["detection"]), 2),
            "recordings_deleted": acquisition["recordings_deleted"],
            "events": detection["events"],
            "alarms": sorted({a["name"] for name in PROCESSES for each in self.health[name] for a in each["alarms"]}),
        }


def watch_to_the_end(*stations: WatchedStation) -> None:
    try:
        while any(station.process.poll() is None for station in stations):
            time.sleep(0.25)
            for station in stations:
                station.sample()
    finally:
        for station in stations:
            station.process.terminate()
            station.process.wait()
            station.sample()


def has_lost_nothing(figures: dict[str, Any]) -> bool:
    return not any(figures[name] for name in ("status", "restarts", "lost_by_camera", "not_recorded", "unsearched"))
