"""Runs a short night again and again, each time with another operation on the station's files failing.

faults.c must be preloaded. The kernels are loaded once, and each night is forked from this process. A night has a
recording left from an earlier run, with a meteor in it, and a camera that shows another.
"""

import ctypes
import errno
import gc
import io
import json
import multiprocessing
import os
import random
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import psutil

from acquisition import EndOfStream, VidReader
from acquisition.runs import RecordedRuns
from daemon.base.stopping import StopRequest
from daemon.config.settings import Settings
from daemon.errors import UserError, refusals_as_lines
from daemon.messaging.sockets import Publisher
from daemon.pipeline.pipeline import Pipeline
from daemon.station.acquiring import camera_source, restart_gap
from daemon.station.acquiring import process as acquiring
from daemon.station.common.service_manager import ServiceManager
from daemon.station.detecting import process as detecting
from daemon.station.preparing import make_plan
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from detect.detector import compile_kernels
from sim_camera import Meteor, SimulationSettings, Simulator
from tests.daemon.support import CAMERA, PERIOD_S, START, record_run

SHORT, POWER_CUT = -1, -2
FAULTS = {"EIO": errno.EIO, "ENOSPC": errno.ENOSPC, "short": SHORT, "power cut": POWER_CUT}
CALLS = {"ENOSPC": {"create", "write", "sync", "mkdir", "rename"}, "short": {"write"}}
CALLS["power cut"] = CALLS["ENOSPC"] | {"unlink", "truncate"}  # a cut at a read is one at the next change
DATABASES = ("catalogue.sqlite", "sky.sqlite", "health/history.sqlite")
WAYS = ("removed", "removed with its log", "replaced", "spoilt row", "spoilt page")
MISHAPS = [(way, name, topic) for way in WAYS for name in DATABASES for topic in ("alert", "event", "snippet")]
MISHAPS += [("removed", name, "event") for name in ("catalogue.sqlite-wal", "events", "snippets", "spare-room")]
SPOIL = """
import sqlite3, sys
path, database = sys.argv[1], sqlite3.connect(sys.argv[1], isolation_level=None)
for table, column in (("events", "measurements"), ("spells", "body"), ("samples", "readings")):
    for (root,) in database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (table,)).fetchall():
        if "row" in sys.argv[2]:
            database.execute(f"UPDATE {table} SET {column} = substr({column}, 1, 30)")
        else:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            with open(path, "r+b") as file:
                file.seek(4096 * (root - 1))
                file.write(bytes(4096))
"""
SKY = SimulationSettings(width=64, height=64, seed=1)
METEORS = [Meteor(35.2, 8, 10, 10, 30, 5, 16), Meteor(1036.5, 8, 50, 10, 120, 5, 16)]
EARLIER, LIVE, MISSED_IN_A_RESTART = range(50), range(1000, 1060), 3
simulator = Simulator(SKY, START, METEORS)
FRAMES = {seq: simulator.frame(seq) for seq in (*EARLIER, *LIVE)}


def log(place, name, value):
    with (place / name).open("a") as file:
        file.write(json.dumps(value) + "\n")


def logged(place, name):
    return [json.loads(line) for line in (place / name).read_text().splitlines()] if (place / name).exists() else []


class QuickCamera:
    """Four times as fast as it says. It goes on while nobody reads it."""

    frame_period_s, overwritten_frames = PERIOD_S, 0

    def __init__(self, place):
        self._place, given = place, logged(place, "given")
        self._seqs = iter(range(min(given[-1] + 1 + MISSED_IN_A_RESTART, LIVE[-1]) if given else LIVE[0], LIVE.stop))
        if given and given[-1] == LIVE[-1]:
            self._seqs = iter(())

    def read(self, timeout_s):
        time.sleep(PERIOD_S / 4)
        if (seq := next(self._seqs, None)) is None:
            raise EndOfStream
        log(self._place, "given", seq)
        return FRAMES[seq]

    def start(self): ...
    def close(self): ...


def forked(work):
    if pid := os.fork():
        return pid
    try:
        with refusals_as_lines():
            work()
        os._exit(0)
    except SystemExit:
        os._exit(1)
    except BaseException:
        traceback.print_exc()
        os._exit(2)


def befall(path, mishap):
    """What happens to a file behind the station's back."""
    if mishap == "removed with its log":
        for each in path.parent.glob(f"{path.name}*"):
            each.unlink()
    elif mishap == "removed":
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    elif mishap == "replaced":
        (other := path.with_name("other")).touch()
        other.replace(path)
    elif path.exists():  # by another process, or closing the file would drop this one's locks
        subprocess.run([sys.executable, "-c", SPOIL, path, mishap], check=True)


def night_with(mishap):
    """Nothing that was announced may be lost without a critical alarm."""
    place = Path(tempfile.mkdtemp())
    (place / "synced").mkdir()
    record_run(place / "out/recordings", "earlier", FRAMES, EARLIER)
    try:
        assert run_station(place, ("", 0, 0), mishap) == 0, "the station gave up"
        assert logged(place, "befell"), "it never befell"
        messages, said = logged(place, "messages"), io.StringIO()
        try:
            with redirect_stderr(said):
                stored = {event.id for event in stored_events(StationFolder(place / "out"))}
        except UserError as error:
            stored, _ = set(), said.write(f"warning: {error}")
        lost = {body["id"] for topic, body in messages if topic == "event"} - stored
        alarms = [alarm for topic, body in messages if topic == "health" for alarm in body["alarms"]]
        is_told = any(alarm["critical"] for alarm in alarms) or ("spoilt" in mishap[0] and "warning" in said.getvalue())
        assert not lost or (is_told and "removed" not in mishap[0]), f"{lost} are lost"
    except Exception:
        return f"{mishap} in {place}: {traceback.format_exc()[-300:]}"
    shutil.rmtree(place)
    return None


def station(place, strike, mishap=None):
    """Restarts either process when it fails, as systemd would."""
    os.setpgid(0, 0)
    os.dup2(os.open(place / "stderr", os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    calls = os.open(place / "calls", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    ctypes.CDLL(None).arm(bytes(place / "out"), bytes(place / "synced"), calls, strike[0].encode(), *strike[1:])
    publish, push = Publisher.publish, Pipeline.push

    def logged_publish(publisher, topic, body, *payload, **options):
        if topic != "frame":
            log(place, "messages", [topic, body.to_map()])
        publish(publisher, topic, body, *payload, **options)
        if mishap and topic == mishap[2] and not (place / "befell").exists():
            log(place, "befell", time.time())
            befall(place / "out" / mishap[1], mishap[0])

    Publisher.publish = logged_publish
    Pipeline.push = lambda pipeline, frame: log(place, "searched", frame.seq) or push(pipeline, frame)
    camera_source._fixed_camera = lambda plan: QuickCamera(place)
    restart_gap.time = SimpleNamespace(time=lambda: FRAMES[LIVE[0]].time)
    detecting.compile_kernels, detecting.RECONNECT_S = lambda: None, 0
    endpoints = {"frames_endpoint": f"ipc://{place}/frames", "events_endpoint": f"ipc://{place}/events"}
    tables = {"calibration": {"enabled": False}, "monitoring": {"dawn_report": False}, "snippets": {"margin_s": 0.1}}
    settings = Settings(
        simulation=SKY,
        station=endpoints | {"shed_depth": False},
        recording={"file_length_s": 1, "buffer_mb": 1},
        **tables,
    )
    plan, camera_is_gone = make_plan(settings, StationFolder(place / "out")), multiprocessing.RawValue("b", 0)

    def detect():
        gone = threading.Event()
        gone.is_set = lambda: bool(camera_is_gone.value)
        detecting.run_detection(plan, StopRequest(), gone, ServiceManager())

    jobs = {
        "detection": detect,
        "acquisition": lambda: acquiring.run_acquisition(plan, StopRequest(), ServiceManager()),
    }
    running, restarts = {forked(job): name for name, job in jobs.items()}, 0
    while running:
        pid, status = os.wait()
        name = running.pop(pid)
        if status:
            assert (restarts := restarts + 1) < 3, f"{name} keeps failing"
            running[forked(jobs[name])] = name
        elif name == "acquisition":
            camera_is_gone.value = 1


def is_dying(group, pid):
    with suppress(OSError, psutil.Error):
        process = psutil.Process(pid)
        return os.getpgid(pid) == group and (process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1)
    return False


def run_station(place, strike, mishap=None):
    pid, give_up_at = forked(lambda: station(place, strike, mishap)), time.monotonic() + 90
    while not (ended := os.waitpid(pid, os.WNOHANG))[0] and time.monotonic() < give_up_at:
        time.sleep(0.02)
    with suppress(ProcessLookupError):
        os.killpg(pid, 9)
    assert ended[0], "the station hangs"
    while any(map(partial(is_dying, pid), psutil.pids())):  # its sockets stay bound until its last thread has gone
        time.sleep(0.02)
    return os.waitstatus_to_exitcode(ended[1])


def cut_power(place, chance):
    """Most files lose what was not synced. Linux may have written back any of them by itself."""
    time.sleep(0.1)
    for path in filter(Path.is_file, (place / "out").rglob("*")):
        if chance.random() < 0.75:
            synced = place / "synced" / str(path.stat().st_ino)
            path.write_bytes(synced.read_bytes() if synced.exists() else b"")


def check(place, was_cut):
    folder, messages = StationFolder(place / "out"), logged(place, "messages")
    events = list(stored_events(folder))
    told = {
        topic: [body for name, body in messages if name == topic] for topic in ("event", "alert", "retract", "health")
    }
    assert {(body["id"], body["number"]) for body in told["event"]} == {(event.id, event.number) for event in events}
    recorded = [f.seq for file in RecordedRuns(folder.recordings, CAMERA).files() for _, f in file.read(file.indexes)]
    given, searched = logged(place, "given"), set(logged(place, "searched"))
    assert searched >= set(recorded), "recorded frames went unsearched"
    assert not folder.set_aside.exists()
    for meteor in METEORS:
        seqs = set(range(int(meteor.start_frame), int(meteor.start_frame + meteor.duration_frames) + 1))
        found = [event for event in events if event.picks[0].seq in range(min(seqs) - 5, max(seqs))]
        is_whole = seqs | set(range(min(seqs) - 10, min(seqs))) <= set(recorded)
        assert len(found) == 1 or (not found and not is_whole), f"{len(found)} events for one meteor"
        for event in found if is_whole else ():
            with VidReader(event.snippet) as reader:
                assert {pick.seq for pick in event.picks} <= {frame.seq for frame in reader}
    for event in events:
        sizes = [path.stat().st_size for path in folder.root.glob("events/*/[!.]*") if event.name[3:11] in str(path)]
        assert len([size for size in sizes if size]) == 2 * len(events), "event files are missing or empty"
    if not was_cut:  # which may come between an alert and its sync
        assert {body["id"] for body in told["alert"]} <= {body["id"] for body in told["event"] + told["retract"]}
    lives = {body["pid"]: body for body in told["health"] if body["status"] != "starting"}.values()
    missed = sum(life.get("frames_missed_in_restarts", 0) for life in lives)
    unrecorded = sum(sum(life.get("frames_not_recorded", {}).values()) for life in lives)
    unsearched = sum(life["frames_lost"].get("not_recorded", 0) for life in lives)
    live = [seq for seq in recorded if seq in LIVE]
    assert missed + unrecorded == sum(b - a - 1 for a, b in pairwise([LIVE[0] - 1, *live])), "the gaps are miscounted"
    assert was_cut or (live == given and unsearched == len(set(given) - searched) == 0), "frames were lost"


def night(strike):
    """Returns the operations that were made, and what went wrong."""
    place = Path(tempfile.mkdtemp())
    (place / "synced").mkdir()
    earlier = record_run(place / "out/recordings", "earlier", FRAMES, EARLIER)
    shutil.copyfile(earlier, place / "synced" / str(earlier.stat().st_ino))
    try:
        if was_cut := (status := run_station(place, strike)) == -9:
            cut_power(place, random.Random(str(strike)))
            status = run_station(place, ("", 0, 0))
        assert status == 0, "the station gave up"
        check(place, was_cut)
        problem = None
    except Exception:
        problem = f"{strike} in {place}: {traceback.format_exc()[-300:]}"
    calls = Counter((place / "calls").read_text().splitlines())
    if not problem:
        shutil.rmtree(place)
    return calls, problem


def sweep(most_nights, kinds, seed=1):
    """An operation that is made many times fails at its first few, its last, and one between."""
    compile_kernels()
    gc.freeze()
    calls, problem = night(("", 0, 0))
    assert not problem, problem
    chance, strikes = random.Random(seed), []
    for operation, count in sorted(calls.items()):
        occurrences = sorted({*range(min(count, 4)), chance.randrange(count), count - 1})
        faults = [
            fault
            for name, fault in FAULTS.items()
            if name in kinds and operation.split()[0] in CALLS.get(name, operation)
        ]
        strikes += [(operation, occurrence, fault) for occurrence in occurrences for fault in faults]
    chosen = chance.sample(strikes, min(most_nights, len(strikes)))
    with ProcessPoolExecutor(6, multiprocessing.get_context("fork")) as pool:
        results = list(pool.map(night, chosen))
        mishaps = chance.sample(MISHAPS, min(most_nights // 2, len(MISHAPS)))
        results_of_mishaps = list(pool.map(night_with, mishaps))
    names = {fault: name for name, fault in FAULTS.items()}
    struck = Counter(names[strike[2]] for strike, (calls, _) in zip(chosen, results, strict=True) if calls["struck"])
    problems = [problem for _, problem in results if problem] + list(filter(None, results_of_mishaps))
    return {
        "mishaps": len(mishaps),
        "kinds_of_operation": len(calls),
        "possible": len(strikes),
        "struck": struck,
        "problems": problems,
    }


if __name__ == "__main__":
    print(json.dumps(sweep(int(sys.argv[1]), sys.argv[2:] or FAULTS), indent=1))
