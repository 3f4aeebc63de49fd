import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from acquisition import CameraCode, VidReader
from tests.daemon.support import METEORD, assert_each_meteor_once, catalogue, meteord, succeed, write_vid


@pytest.fixture(scope="module")
def events(recording, tmp_path_factory):
    out = tmp_path_factory.mktemp("processed")
    result = succeed("process", recording, "--out", out)
    assert "searched 260 frames" in result.stderr
    assert result.stdout == succeed("events", out).stdout
    return catalogue(out)


def test_each_meteor_is_found_once_with_the_promised_fields(events):
    assert_each_meteor_once(events)
    for event in events:
        assert (event["camera"], event["kind"], event["snippet"]) == ("02F", "meteor", None)
        assert event.keys() >= {"id", "number", "detector", "mle_db"}
        assert event["picks"][0].keys() >= {"seq", "time", "x", "y", "sum", "snr", "mag", "ra", "dec", "az", "alt"}


def test_files_cut_through_meteors_give_the_same_events_and_a_second_run_adds_only_snippets(events, scene, tmp_path):
    for name, part in (("c.vid", scene[:57]), ("deep/[b]old.VID", scene[57:120]), ("a.vid", scene[120:])):
        write_vid(tmp_path / name, part)
    succeed("process", tmp_path, tmp_path / "a.vid", "--out", tmp_path)
    assert catalogue(tmp_path) == events

    assert "0 new events" in succeed("process", tmp_path, "--out", tmp_path, "--snippets").stderr
    again = catalogue(tmp_path)
    assert [event | {"snippet": None} for event in again] == events
    for event in again:
        first, last = event["picks"][0]["seq"], event["picks"][-1]["seq"]
        with VidReader(event["snippet"]) as reader:
            assert [frame.seq for frame in reader] == list(range(first - 33, min(last + 34, len(scene))))
        assert Path(event["snippet"]).stem == event["name"]


def test_cameras_stay_apart_and_copies_add_nothing(scene, tmp_path):
    for name, camera in (("a.vid", "02F"), ("copy.vid", "02F"), ("b.vid", "01G")):
        write_vid(tmp_path / name, scene[:100], CameraCode.parse(camera))
    succeed("process", tmp_path, "--out", tmp_path / "out", "--detector", "cluster")
    found = [(event["camera"], event["detector"]) for event in catalogue(tmp_path / "out")]
    assert found == [("01G", "cluster"), ("02F", "cluster")]


def test_damage_is_reported_and_the_rest_is_searched(recording, tmp_path):
    data = bytearray(recording.read_bytes())
    data[90 * 2 * 128 * 128] = 0
    (tmp_path / "damaged.vid").write_bytes(data)
    (tmp_path / "empty.vid").touch()
    result = meteord("process", tmp_path, "--out", tmp_path / "out")
    assert result.returncode == 1
    assert "damaged.vid: skipped 1 damaged frame." in result.stderr
    assert "empty.vid: the file is empty" in result.stderr
    assert_each_meteor_once(catalogue(tmp_path / "out"))


def test_a_mask_hides_what_is_under_it(scene, tmp_path):
    mask = np.ones((128, 128))
    mask[:75] = 0
    np.save(tmp_path / "mask.npy", mask)
    (tmp_path / "station.toml").write_text('calibration.mask = "mask.npy"')
    succeed(
        "process", write_vid(tmp_path / "a.vid", scene[:100]), "--out", tmp_path, "--config", tmp_path / "station.toml"
    )
    assert catalogue(tmp_path) == []


def test_ctrl_c_stops_cleanly(recording, tmp_path):
    with subprocess.Popen([*METEORD, "process", recording, "--out", tmp_path], stderr=subprocess.PIPE) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert b"stopped early" in process.stderr.read()
    assert process.returncode == 0
    catalogue(tmp_path)
