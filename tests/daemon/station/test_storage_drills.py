"""What survives kills, outages and a bad disk, and whether the counters own up to the rest."""

import itertools
import os
import random
import signal
import time
from collections import defaultdict
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import zmq

from acquisition import Frame, VidReader
from acquisition.runs import RecordedRuns
from acquisition.spans import SpanFile, without
from daemon.config.settings import Settings
from daemon.messaging.frames import DETECTION_LISTENS
from daemon.messaging.messages import encode
from daemon.records import RunPosition
from daemon.station.child import Child
from daemon.station.preparing import make_plan
from daemon.storage.folder import StationFolder
from daemon.storage.run_end import write_run_end
from detect import DetectionSettings, Position, same_meteor
from tests.daemon.support import (
    CAMERA,
    FRAMES,
    PATIENCE_S,
    PERIOD_S,
    SKY,
    START,
    Listener,
    assert_each_meteor_once,
    catalogue,
    own_mounts,
    record_run,
    succeed,
    write_vid,
)

SMALL_FRAMES = [Frame(seq, 1e9 + seq, np.zeros((16, 16), np.uint16)) for seq in range(1000)]
BUSY_SKY = """
[simulation]
width = 96
height = 96
meteors_per_minute = 60
lead_in_frames = 10
min_peak_db = 12
max_speed_px_per_frame = 8
max_duration_frames = 12
[station]
shed_depth = false  # a busy test machine must not hold back the alerts
"""


@pytest.fixture
def busy_sky(tmp_path):
    def write(more=""):
        (tmp_path / "station.toml").write_text(BUSY_SKY + more)
        return tmp_path / "station.toml"

    return write


def recorded_seqs(folder):
    seqs = []
    for path in (folder / "recordings").glob("*.vid"):
        with VidReader(path) as reader:
            seqs += [frame.seq for frame in reader]
            assert reader.damaged_frames == 0
    return sorted(seqs)


def unsearched(folder):
    searched = SpanFile(folder / "recordings", CAMERA, "searched")
    files = RecordedRuns(folder / "recordings", CAMERA).files()
    return [span for file in files for span in without(file.indexes, searched.of(file.run))]


def gaps_before_runs(folder):
    """By run, the frames that the recordings lack between the run before it and its first frame."""
    times = defaultdict(list)
    for file in RecordedRuns(folder / "recordings", CAMERA).files():
        times[file.run] += [frame.time for _, frame in file.read(file.indexes)]
    return {run: round((times[run][0] - times[before][-1]) / PERIOD_S) - 1 for before, run in itertools.pairwise(times)}


def children_of(pid):
    """The station's processes by name, from the moment that they exist."""
    children = {}
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        with suppress(OSError, IndexError):
            children[Path(f"/proc/{child}/cmdline").read_text().split("\0")[-2]] = int(child)
    return children


def is_up(station, process):
    health = station.health(process)
    return health.get("pid") == children_of(station.process.pid).get(process, 0) and health["status"] != "starting"


@pytest.mark.timeout(3600)
@pytest.mark.parametrize("kills", [6, pytest.param(300, marks=pytest.mark.long)])
def test_kills_at_random_moments(start_station, busy_sky, kills):
    station, chance = start_station(busy_sky("[recording]\nfile_length_s = 2")), random.Random(4)
    killed = 0
    for kill in range(kills):
        if kill % (3 if kills < 30 else 5) == 0:  # the others may strike a process that is starting or catching up
            events = len(station.heard["event"])
            station.until(lambda: is_up(station, "detection") and is_up(station, "acquisition"))
            station.until(lambda events=events: len(station.heard["event"]) > events)
        time.sleep(chance.uniform(0, 0.8))
        victims = chance.choice([{"acquisition"}, {"detection"}, {"acquisition", "detection"}])
        station.until(lambda victims=victims: victims <= children_of(station.process.pid).keys())
        pids = {name: pid for name, pid in children_of(station.process.pid).items() if name in victims}
        for pid in pids.values():
            os.kill(pid, signal.SIGKILL)
        for name, pid in pids.items():
            station.until(lambda name=name, pid=pid: children_of(station.process.pid).get(name, pid) != pid)
        killed += len(pids)
    station.until(lambda: is_up(station, "detection") and is_up(station, "acquisition"))
    last_run = lambda: station.heard["frame"][-1]["run"]  # noqa: E731
    files = RecordedRuns(station.out / "recordings", CAMERA)
    searched = lambda run: SpanFile(files.folder, CAMERA, "searched").of(run)  # noqa: E731
    station.until(
        lambda: (
            searched(last_run())
            and not any(without(file.indexes, searched(file.run)) for file in files.files() if file.run != last_run())
            and not station.health("detection")["backlog_frames"]
        )
    )
    station.until(lambda: len(set(station.ids("event"))) >= 4)
    station.process.terminate()
    station.until_exit()

    assert station.output.count("was killed by signal 9") == killed
    events = catalogue(station.out)
    ids = [event["id"] for event in events]
    assert len(set(ids)) == len(ids) >= 4 and set(station.ids("event")) == set(ids)
    assert set(station.ids("alert")) <= {*ids, *station.ids("retract")}
    tracks = [[Position(p["seq"], p["time"], p["x"], p["y"]) for p in event["picks"]] for event in events]
    for one, other in itertools.combinations(tracks, 2):
        overlap = one[0].time <= other[-1].time and other[0].time <= one[-1].time
        assert not (overlap and same_meteor(one, other, DetectionSettings()))
    assert recorded_seqs(station.out) and not unsearched(station.out)
    assert not any(health["frames_lost"]["not_recorded"] for health in station.healths("detection"))
    gaps = gaps_before_runs(station.out)
    healths = [health for health in station.healths("acquisition") if health["last_frame"]]
    counted = {health["last_frame"]["run"]: health["frames_missed_in_restarts"] for health in healths}
    restarted = counted.keys() & gaps.keys()
    assert len(restarted) >= 2 and all(counted[run] == gaps[run] > 0 for run in restarted), (counted, gaps)
    snippets = {str(path) for path in station.out.glob("snippets/*/*")}
    assert snippets == {event["snippet"] for event in events if event["snippet"]}
    for event in events:
        if event["snippet"]:
            with VidReader(event["snippet"]) as reader:
                assert {pick["seq"] for pick in event["picks"]} <= {frame.seq for frame in reader}
    # Only frames that died in acquisition's memory can leave a meteor without its snippet.
    assert len(snippets) >= sum(event["kind"] == "meteor" for event in events) - 1 - kills // 30


def test_a_stalled_disk_pruning_a_stalled_subscriber_and_a_full_disk(start_station, busy_sky, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent / "faulty_disk"))
    monkeypatch.setenv("FAULTY_DISK", str(tmp_path))
    old = [record_run(tmp_path / "out/recordings", "old", SMALL_FRAMES, range(k, k + 500)) for k in (0, 500)]
    note = SpanFile(old[0].parent, CAMERA, "searched")
    note.add("old", [range(1000)])
    note.save()
    station = start_station(busy_sky("[recording]\nquota_gb = 0.2\nfile_length_s = 1"))
    with closing(zmq.Context.instance().socket(zmq.SUB)) as stalled:
        stalled.rcvhwm, stalled.linger = 1, 0
        stalled.subscribe(b"")
        stalled.connect(station.frames_at)
        stalled.connect(station.events_at)
        station.until_frame(10)
        (tmp_path / "stalls").touch()
        station.until_frame(station.heard["frame"][-1]["seq"] + 64)
        station.until(lambda: station.health("acquisition")["frames_buffered"] >= 32)
        (tmp_path / "stalls").unlink()
        os.truncate(old[0], 200_000_000)  # sparse, and over the quota
        station.until(lambda: station.health("acquisition")["recordings_deleted"] == 1)
        station.until(lambda: station.health("acquisition")["frames_buffered"] < 8)
        assert not any(station.health("acquisition")["frames_not_recorded"].values())
        old[1].unlink()

        (tmp_path / "full").touch()
        station.until(lambda: any("disk is full" in text for text in station.health("acquisition")["problems"]))
        full_from = station.heard["frame"][-1]["seq"]
        station.until(lambda: any(event["picks"][0]["seq"] > full_from for event in station.heard["event"]))
        (tmp_path / "full").unlink()
        station.until(lambda: not any("disk is full" in text for text in station.health("acquisition")["problems"]))
        station.until_frame(station.heard["frame"][-1]["seq"] + 5)
        station.process.terminate()
        station.until_exit()

    published, recorded = [frame["seq"] for frame in station.heard["frame"]], recorded_seqs(station.out)
    acquisition, detection = station.health("acquisition"), station.health("detection")
    assert recorded[-1] == published[-1] == acquisition["frames_received"] - 1
    missing = sorted(set(range(published[-1])) - set(recorded))
    assert missing == list(range(missing[0], missing[-1] + 1)) and missing[0] <= full_from
    assert acquisition["frames_not_recorded"] == {"buffer_full": 0, "disk_full": len(missing), "write_error": 0}
    assert not any(acquisition["frames_lost"].values()) and acquisition["frames_deleted_unsearched"] == 0
    assert detection["frames_lost"] == {"camera": 0, "not_recorded": 0}
    assert detection["frames_searched"] == acquisition["frames_received"]
    assert {event["id"] for event in catalogue(station.out)} == set(station.ids("event"))


def test_a_real_disk_that_another_program_fills_to_the_last_byte(start_station, busy_sky, tmp_path):
    (tmp_path / "out").mkdir()
    on_small_disk = own_mounts('mount -t tmpfs -o size=120m none "$0" && exec "$@"', tmp_path / "out")
    station = start_station(busy_sky("[recording]\nreserve_gb = 0.01"), wrapper=on_small_disk)
    station.until_frame(10)
    out = Path(f"/proc/{station.process.pid}/root{station.out}")
    detection_pid = station.health("detection")["pid"]

    def fill():
        with suppress(OSError), (out / "filler").open("ab", buffering=0) as filler:
            while filler.write(bytes(1 << 20)):
                pass

    station.until(lambda: (out / "spare-room").exists())
    fill()
    full_from = station.heard["frame"][-1]["seq"]
    station.until(lambda: fill() or sum(event["picks"][0]["seq"] > full_from for event in station.heard["event"]) >= 2)
    assert any("disk is full" in text for text in station.health("acquisition")["problems"])
    written = station.health("acquisition")["frames_recorded"]
    (out / "filler").unlink()
    station.until(lambda: station.health("acquisition")["frames_recorded"] > written + 10)
    assert station.health("detection")["pid"] == detection_pid
    station.process.terminate()
    station.until_exit()


@contextmanager
def detection_alone(folder, sockets, recording, shed_depth=False):
    """A real detection process, and the frames socket in the test's hands."""
    endpoints = {"frames_endpoint": f"ipc://{sockets}/frames", "events_endpoint": f"ipc://{sockets}/events"}
    plan = make_plan(Settings(station=endpoints | {"shed_depth": shed_depth}), folder, recording)
    with (
        folder.claimed() as lock,
        closing(zmq.Context.instance().socket(zmq.XPUB)) as frames,
        closing(Listener(endpoints["events_endpoint"])) as listener,
        closing(Child("detection", plan, lock)) as detection,
    ):
        frames.rcvtimeo = 1000 * PATIENCE_S
        frames.bind(endpoints["frames_endpoint"])
        while frames.recv()[1:] != DETECTION_LISTENS.encode():
            pass
        yield frames, listener
        detection.ask_to_finish()
        listener.until(lambda: listener.health("detection").get("status") == "stopped")


def position(scene, frame, late_s=0):
    place = {"run": "run", "first_time": scene[0].time, "index": frame.seq - scene[0].seq, "skipped": 0}
    return RunPosition(
        **place, seq=frame.seq, time=frame.time, width=128, height=128, published_time=time.time() - late_s
    )


def test_what_a_bad_socket_drops_is_filled_and_what_is_nowhere_is_counted(scene, recording, tmp_path, sockets):
    folder, nowhere, deleted = StationFolder(tmp_path), {8, 9, 90, 91, 92}, range(3)
    record_run(folder.recordings, "run", scene, [k for k in range(3, FRAMES) if k not in nowhere and k != 200])
    note = SpanFile(folder.recordings, CAMERA, "deleted")
    note.add("run", [deleted])
    note.save()
    with detection_alone(folder, sockets, recording) as (frames, listener):
        for frame in scene[10:55] + scene[115:240]:
            topic, body = encode("frame", position(scene, frame).model_dump())
            spoilt = {20: [topic], 30: [topic, b"\xc1", b""], 120: [topic, body, b"short"]}
            frames.send_multipart(spoilt.get(frame.seq, [topic, body, frame.pixels.tobytes()]))
        write_run_end(folder, position(scene, scene[-1]))

    assert_each_meteor_once(catalogue(tmp_path))
    health = listener.health("detection")
    assert health["frames_lost"] == {"camera": 0, "not_recorded": len(nowhere)}
    assert (health["malformed_messages"], health["frames_received"], health["frames_filled"]) == (3, 167, 85)
    assert health["frames_searched"] == FRAMES - len(nowhere) - len(deleted)


def test_a_search_that_falls_behind_sheds_depth_and_makes_up_for_it(scene, recording, tmp_path, sockets):
    """The last frames are saturated, which must also be told."""
    folder, glare = StationFolder(tmp_path), np.full_like(scene[0].pixels, SKY.saturation_counts)
    run = scene + [Frame(seq, START + seq * PERIOD_S, glare) for seq in range(FRAMES, FRAMES + 64)]
    record_run(folder.recordings, "run", run, range(len(run)))
    with detection_alone(folder, sockets, recording, shed_depth=True) as (frames, listener):

        def send_until(alarm, wanted):
            """The last frame is sent again and again, which keeps the stream open."""
            for frame in itertools.chain(wanted, itertools.repeat(wanted[-1], 5 * PATIENCE_S)):
                message = encode("frame", position(run, frame, late_s=100 + frame.seq).model_dump())
                frames.send_multipart([*message, frame.pixels.tobytes()])
                listener.listen(100 if frame is wanted[-1] else 0)
                if frame is wanted[-1] and alarm in [each["name"] for each in listener.health("detection")["alarms"]]:
                    return
            pytest.fail(f"no alarm {alarm}")

        listener.until(lambda: listener.healths("detection"))
        send_until("depth_shed", run[:40])
        send_until("detector_blind", run[40:])

    health = listener.health("detection")
    assert health["frames_shed"] == health["frames_searched_late"] >= len(run) - 40
    assert (health["backlog_frames"], health["frames_lost"]["not_recorded"], unsearched(tmp_path)) == (0, 0, [])
    assert_each_meteor_once(catalogue(tmp_path))


def test_a_backlog_is_finished_once_only(scene, recording, tmp_path, sockets):
    """An earlier process stored the first two meteors, and died before it could note more than 30 frames."""
    folder = StationFolder(tmp_path)
    succeed("process", write_vid(tmp_path / "part.vid", scene[:150]), "--out", tmp_path)
    record_run(folder.recordings, "earlier", scene, range(220))
    record_run(folder.recordings, "run", scene[220:], range(40))
    note = SpanFile(folder.recordings, CAMERA, "searched")
    note.add("earlier", [range(30)])
    note.save()
    stored = catalogue(tmp_path)
    for searched_late, new_events in [(190, 2), (0, 0)]:
        with detection_alone(folder, sockets, recording) as (_, listener):
            pass
        health = listener.health("detection")
        assert (health["frames_searched_late"], health["backlog_frames"]) == (searched_late, 0)
        assert len(set(listener.ids("event"))) == health["events"] == new_events
    assert_each_meteor_once(catalogue(tmp_path))
    assert [event["id"] for event in catalogue(tmp_path)[:2]] == [event["id"] for event in stored]
    assert not unsearched(tmp_path)
