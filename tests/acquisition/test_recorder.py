import os
import resource
import shutil
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from acquisition import (
    CameraCode,
    Frame,
    Recorder,
    RecordingSettings,
    VidError,
    VidReader,
    VidWriter,
    read_recorded,
    recordings,
)
from acquisition.camera import FrameFormat
from acquisition.containers import VidContainer
from acquisition.runs import RecordedRuns

CAMERA = CameraCode(2, "F")
START, PERIOD = 0x6AC5999C + 0.0000004, 0.125
SIDE = 50
FRAME_BYTES = 2 * SIDE * SIDE


def frame(seq, start=START, level=None):
    return Frame(seq, start + seq * PERIOD, np.full((SIDE, SIDE), level or seq % 1000, np.uint16))


def recorder(folder, **changes):
    return Recorder(folder, CAMERA, RecordingSettings(**{"reserve_gb": 0, "buffer_mb": 2} | changes), SIDE, SIDE)


def record(folder, frames, **changes):
    with recorder(folder, **changes) as ours:
        for each in frames:
            ours.submit(each)
    return ours.readings()


def submit_and_wait(ours, frames):
    for each in frames:
        ours.submit(each)
    wait_until(lambda: ours.readings()["frames_buffered"] == 0)


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def stored(folder):
    """The seq of every frame, file by file."""
    files = []
    for path in recordings(folder, CAMERA):
        with VidReader(path) as reader:
            files.append([each.seq for each in reader])
    return files


def test_files_are_named_and_cut_by_time(tmp_path):
    readings = record(tmp_path, map(frame, range(40)), file_length_s=2)
    names = [path.name for path in recordings(tmp_path, CAMERA)]
    assert names == ["dump_6AC5999C_02F.vid", "dump_6AC5999E_02F.vid", "dump_6AC599A0_02F.vid"]
    assert stored(tmp_path) == [list(range(16)), list(range(16, 32)), list(range(32, 40))]
    assert (readings["frames_written"], readings["error"]) == (40, None)


def test_frames_are_copied_and_readable_while_recording(tmp_path):
    pixels = np.empty((SIDE, SIDE), np.uint16)
    with recorder(tmp_path) as ours:
        for seq in range(10):
            pixels[:] = seq
            ours.submit(Frame(seq, START + seq * PERIOD, pixels))
        submit_and_wait(ours, [])
        assert [each.pixels.mean() for each in read_recorded(tmp_path, CAMERA, 0, 2e9)] == list(range(10))


def test_a_jump_back_starts_a_file_and_overwrites_none(tmp_path):
    restarted = [frame(seq, START + 0.5) for seq in range(3)]
    record(tmp_path, [*map(frame, range(3)), *restarted, frame(3, START - 3600), frame(4, START - 3600)])
    record(tmp_path, map(frame, range(2)))
    assert stored(tmp_path) == [[0, 1, 2], [0, 1, 2], [3, 4], [0, 1]]


def test_seq_may_outgrow_the_header(tmp_path):
    record(tmp_path, [frame(2**32 + k, START - 2**32 * PERIOD) for k in range(-2, 2)])
    assert stored(tmp_path) == [[2**32 - 2, 2**32 - 1], [0, 1]]


def test_a_stalled_disk_costs_only_what_the_pool_cannot_hold(tmp_path, monkeypatch):
    flowing, write = threading.Event(), VidWriter.write
    monkeypatch.setattr(VidWriter, "write", lambda *arguments: flowing.wait(30) and write(*arguments))
    with recorder(tmp_path, buffer_mb=10.5 * FRAME_BYTES / 1e6) as ours:
        for seq in range(14):
            ours.submit(frame(seq))
        assert (ours.readings()["frames_written"], ours.readings()["lost_buffer_full"]) == (0, 4)
        assert stored(tmp_path) == []  # a kill at this moment would leave no empty file
        flowing.set()
        submit_and_wait(ours, [])
        ours.submit(frame(14))
    assert stored(tmp_path) == [[*range(10), 14]]


def test_recording_pauses_at_the_reserve_and_resumes(tmp_path, monkeypatch):
    disk = SimpleNamespace(free=5e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: disk)
    with recorder(tmp_path, reserve_gb=1) as ours:
        submit_and_wait(ours, map(frame, range(3)))
        disk.free = 0.5e9
        submit_and_wait(ours, map(frame, range(3, 7)))
        assert "disk is full" in ours.readings()["error"]
        disk.free = 5e9
        submit_and_wait(ours, map(frame, range(7, 9)))
    assert (ours.readings()["lost_disk_full"], ours.readings()["error"]) == (4, None)
    assert stored(tmp_path) == [[0, 1, 2], [7, 8]]


def test_a_write_that_fails_halfway_is_made_again_in_a_new_file(tmp_path, monkeypatch):
    limits, write = resource.getrlimit(resource.RLIMIT_FSIZE), VidWriter.write

    def write_with_limited_size(writer, each):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(3.5 * FRAME_BYTES), limits[1]))
        try:
            write(writer, each)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    monkeypatch.setattr(VidWriter, "write", write_with_limited_size)
    readings = record(tmp_path, map(frame, range(7)))
    assert (readings["frames_written"], readings["lost_write_error"]) == (7, 0)
    assert stored(tmp_path) == [[0, 1, 2], [3, 4, 5], [6]]
    assert {path.stat().st_size for path in recordings(tmp_path, CAMERA)} == {3 * FRAME_BYTES, FRAME_BYTES}


def test_recording_survives_a_deleted_folder_and_a_bad_time(tmp_path):
    with recorder(tmp_path / "video") as ours:
        submit_and_wait(ours, map(frame, range(3)))
        shutil.rmtree(tmp_path / "video")
        submit_and_wait(ours, [frame(3, float("nan")), frame(4), frame(5)])
    assert (stored(tmp_path / "video"), ours.readings()["lost_write_error"]) == ([[4, 5]], 1)


def test_quota_deletes_in_order_of_recording_and_only_our_own(tmp_path):
    others = [tmp_path / name for name in ("dump_00000001_02G.vid", "ev_20220729_064855A_02F.vid", "dump_x_02F.vid")]
    for path in others:
        path.write_bytes(bytes(100 * FRAME_BYTES))
    for run in range(5):  # Each run is earlier than the last, by its frames' clock and by the host's.
        frames = [frame(10 * run + k, START - 1000 * run) for k in range(4)]
        record(tmp_path, frames, quota_gb=13 * FRAME_BYTES / 1e9)
        os.utime(recordings(tmp_path, CAMERA)[-1], (1e9 - run, 1e9 - run))
    assert [seqs[0] for seqs in stored(tmp_path)] == [20, 30, 40]
    assert all(path.exists() for path in others)


def test_a_quota_smaller_than_a_file_still_holds(tmp_path):
    record(tmp_path, map(frame, range(100)), quota_gb=20 * FRAME_BYTES / 1e9)
    assert stored(tmp_path) == [list(range(80, 90)), list(range(90, 100))]


def test_old_recordings_give_way_on_a_disk_smaller_than_the_quota(tmp_path, monkeypatch):
    record(tmp_path, map(frame, range(40)), file_length_s=1)

    def disk_usage(path):
        return SimpleNamespace(free=1e9 + (256 + 25 - 8 * len(recordings(tmp_path, CAMERA))) * FRAME_BYTES)

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    assert record(tmp_path, [], reserve_gb=1)["files_deleted"] == 2
    assert [seqs[0] for seqs in stored(tmp_path)] == [16, 24, 32]


def test_a_spoilt_order_file_does_not_stop_recording(tmp_path):
    record(tmp_path, map(frame, range(2)))
    (tmp_path / ".order_02F.json").write_bytes(b"\xff[")
    record(tmp_path, [frame(seq, START - 99) for seq in (5, 6)])
    assert stored(tmp_path) == [[0, 1], [5, 6]]


def test_gaps_are_filled_across_files_from_the_newest_run(tmp_path):
    record(tmp_path, [frame(seq, level=1) for seq in range(40)], file_length_s=1)
    record(tmp_path, [frame(seq, level=2) for seq in range(40)], file_length_s=1.5)
    (tmp_path / "dump_00000001_02F.vid").touch()
    found = list(read_recorded(tmp_path, CAMERA, frame(5).time, frame(30).time))
    assert [(each.seq, each.pixels.max()) for each in found] == [(seq, 2) for seq in range(6, 30)]
    assert [each.seq for each in read_recorded(tmp_path, CAMERA, 0, 2e9)] == list(range(40))
    assert list(read_recorded(tmp_path / "absent", CAMERA, 0, 2e9)) == []


def test_disabled_recording_touches_nothing(tmp_path):
    assert not any(record(tmp_path / "video", [frame(0)], enabled=False).values())
    assert list(tmp_path.iterdir()) == []


def test_an_unwritable_folder_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(VidError, match="file/video: cannot record here"):
        recorder(tmp_path / "file" / "video")


def test_a_new_run_touches_no_more_files_in_a_full_folder(tmp_path, monkeypatch):
    def record(recorder, run):
        recorder.begin_run(16, 16, VidContainer(FrameFormat(16, 16), 1))
        recorder.submit(Frame(0, 2e9 - run, np.zeros((16, 16), np.uint16)))  # the clock goes back
        recorder.end_run()

    camera, runs, looked_at = CameraCode(2, "F"), RecordedRuns(tmp_path, CameraCode(2, "F")), []
    with Recorder(tmp_path, camera, RecordingSettings(), 16, 16) as recorder:
        for run in range(300):
            record(recorder, run)
        runs.listing()
        recorder.close()
        monkeypatch.setattr(Path, "iterdir", lambda path: looked_at.append(path) or iter(()))
        for run in range(300, 310):
            record(recorder, run)
        first_times = [file.extent().first_time for file in runs.files()]
        monkeypatch.undo()
    assert not looked_at and first_times == [2e9 - run for run in range(310)]
    assert recordings(tmp_path, camera) == [file.path for file in runs.files()]
