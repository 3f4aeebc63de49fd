"""No passing fault loses anything, and no one event, frame or file stops the station for good."""

import json
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.listing import page_after, stored_events
from daemon.storage.salvage import salvage_if_damaged
from tests.daemon.support import ROOT, assert_each_meteor_once, catalogue, event_record, own_mounts

SWEEP = Path(__file__).parent / "fault_sweep"
BREAK = """
import ctypes, sys
if sys.orig_argv[-1:] == ["detection"]:
    from daemon.pipeline import announcer, pipeline
    {}
"""


@pytest.mark.timeout(3600)
@pytest.mark.parametrize("nights", [16, pytest.param(10_000, marks=pytest.mark.long)])
def test_a_fault_at_each_operation_in_turn(tmp_path, nights):
    subprocess.run(["cc", "-shared", "-fPIC", "-o", tmp_path / "faults.so", SWEEP / "faults.c", "-ldl"], check=True)
    environment = os.environ | {"LD_PRELOAD": str(tmp_path / "faults.so"), "PYTHONPATH": str(ROOT)}
    result = json.loads(subprocess.check_output([sys.executable, SWEEP / "sweep.py", str(nights)], env=environment))
    print(result)
    assert result["problems"] == [] and result["mishaps"] > 5
    assert sum(result["struck"].values()) > 0.7 * min(nights, result["possible"]) and result["kinds_of_operation"] > 80


@pytest.fixture
def broken_detection(tmp_path, monkeypatch, start_station, recording):
    def run(*lines):
        (tmp_path / "sitecustomize.py").write_text(BREAK.format("\n    ".join(lines)))
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        station = start_station("--replay", recording)
        station.until_exit()
        monkeypatch.delenv("PYTHONPATH")
        return station, station.health("detection")

    return run


def test_a_frame_and_files_that_raise_are_set_aside(broken_detection):
    station, health = broken_detection(
        "push = pipeline.Detector.push",
        "pipeline.Detector.push = lambda self, *frame, **how: 1 / (frame[1] - 90) and push(self, *frame, **how)",
        "announcer.write_files = lambda *_: 1 / 0",
    )
    assert_each_meteor_once(catalogue(station.out))
    assert len({body["pid"] for body in station.healths("detection")}) == 1
    assert health["frames_lost"] == {"camera": 0, "not_recorded": 0, "set_aside": 1}
    assert {"set_aside", "event_files_failed"} <= {alarm["name"] for alarm in health["alarms"]}
    assert "ZeroDivisionError" in next(station.out.glob("set-aside/frame_*_90.txt")).read_text()


def test_a_frame_that_crashes_the_process_is_set_aside(broken_detection):
    station, _ = broken_detection(
        "push = pipeline.Pipeline.push",
        "pipeline.Pipeline.push = lambda self, frame: ctypes.string_at(0) if frame.seq == 5 else push(self, frame)",
    )
    assert_each_meteor_once(catalogue(station.out))
    assert "segmentation fault" in next(station.out.glob("set-aside/frame_*_5.txt")).read_text()


def test_a_damaged_event_is_passed_over(tmp_path):
    with closing(Catalogue(folder := StationFolder(tmp_path))) as store:
        for name in "abc":
            store.add_event(event_record(name))
        store._run("UPDATE events SET measurements = '{' WHERE id = 'b'")
        assert [event.id for event in store.unannounced_events("02F")] == ["a", "c"]
        assert [event.id for event in page_after(folder, 0).events] == ["a", "c"]
    assert [path.name for path in folder.set_aside.iterdir()] == ["event_2.txt"]


def test_a_damaged_catalogue_gives_way_to_one_with_the_events_that_can_be_read(tmp_path):
    with closing(Catalogue(folder := StationFolder(tmp_path))) as store:
        for number in range(60):
            store.add_event(event_record(f"event-{number:02}", mle_db=1000 + number))
    salvage_if_damaged(folder)
    assert not folder.set_aside.exists()
    content = bytearray(folder.catalogue.read_bytes())
    page = content.index(b'"mle_db":1030') // 4096 * 4096
    elsewhere = [n for n in range(60) if b'"mle_db":%d' % (1000 + n) not in content[page : page + 4096]]
    content[page : page + 4096] = bytes(4096)
    folder.catalogue.write_bytes(content)
    salvage_if_damaged(folder)
    assert {event.number: event.id for event in stored_events(folder)} == {n + 1: f"event-{n:02}" for n in elsewhere}
    assert len(list(folder.set_aside.glob("catalogue_*"))) == 2
    with closing(Catalogue(folder)) as store:
        store.add_event(event_record("new"))
        assert store.event("new").number == 61


def test_a_station_whose_disk_is_unmounted_says_so_and_records_nothing_beneath(start_station, tmp_path):
    (out := tmp_path / "out").mkdir()
    unmounting = 'until [ -e "$0/../now" ] || ! kill -0 $$; do sleep 0.1; done; umount -l "$0"'
    script = f'mount -t tmpfs none "$0" && {{ ({unmounting}) >/dev/null 2>&1 & }} && exec "$@"'
    (config := tmp_path / "small.toml").write_text("[simulation]\nwidth = 64\nheight = 64\n[recording]\nreserve_gb = 0")
    station = start_station(config, wrapper=own_mounts(script, out))
    station.until_frame(40)
    (tmp_path / "now").touch()
    for process, name in (("detection", "disk_lost"), ("acquisition", "recording_failed")):
        station.until(lambda p=process, n=name: n in [a["name"] for a in station.health(p)["alarms"] if a["critical"]])
    station.process.terminate()
    station.until_exit(1)
    assert not list(out.glob("recordings/dump*")) and not (out / "catalogue.sqlite").exists()
