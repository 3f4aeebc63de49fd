"""Which recordings give way."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from acquisition import CameraCode, Frame, Recorder, RecordingSettings
from acquisition.retention import Pruner, RecordingQuota
from acquisition.runs import RecordedRuns
from acquisition.spans import SpanFile

FILE_BYTES = 10 * 2 * 16 * 16


class Camera:
    """Has recorded files of ten frames each."""

    def __init__(self, root, code, files, searched=(range(1000),), quota_files=100):
        self.holding = RecordingQuota(root / code, CameraCode.parse(code), quota_files * FILE_BYTES)
        settings = RecordingSettings(file_length_s=10, reserve_gb=0, buffer_mb=1)
        with Recorder(*self.holding[:2], settings, 16, 16) as recorder:
            for seq in range(10 * files):
                recorder.submit(Frame(seq, 1e9 + seq, np.zeros((16, 16), np.uint16)))
        self.run = recorder.run
        note = SpanFile(*self.holding[:2], "searched")
        note.add(self.run, searched)
        note.save()

    @property
    def files(self):
        return [file.indexes.start // 10 for file in RecordedRuns(*self.holding[:2]).files()]


@pytest.fixture
def prune(tmp_path, monkeypatch):
    def run(*cameras, disk_files=1000):
        """The first camera prunes, on a disk with room for so many files."""

        def disk_usage(path):
            return SimpleNamespace(free=1e9 + (disk_files - len(list(tmp_path.glob("*/*.vid")))) * FILE_BYTES)

        monkeypatch.setattr(shutil, "disk_usage", disk_usage)
        pruner = Pruner(cameras[0].holding, [camera.holding for camera in cameras[1:]], int(1e9))
        pruner.close()
        assert pruner.error is None
        return pruner

    return run


@pytest.mark.parametrize(("quota_files", "left", "unsearched"), [(4, [0, 1, 4, 5], 0), (3, [0, 1, 5], 0), (1, [5], 13)])
def test_unsearched_recordings_go_last_and_are_counted(tmp_path, prune, quota_files, left, unsearched):
    camera = Camera(tmp_path, "02F", 6, searched=[range(7), range(20, 55)], quota_files=quota_files)
    assert prune(camera).frames_deleted_unsearched == unsearched
    assert camera.files == left
    deleted = SpanFile(*camera.holding[:2], "deleted").of(camera.run)
    assert {index // 10 for span in deleted for index in span} == set(range(6)) - set(left)


@pytest.mark.parametrize("order", [1, -1])
def test_a_short_disk_is_shared_evenly_whichever_camera_prunes(tmp_path, prune, order):
    cameras = [Camera(tmp_path, "02F", 10), Camera(tmp_path, "02G", 4)]
    prune(*cameras[::order], disk_files=6)
    assert [camera.files for camera in cameras] == [[7, 8, 9], [1, 2, 3]]


def test_shares_follow_the_quotas(tmp_path, prune):
    cameras = [Camera(tmp_path, "02F", 8, quota_files=200), Camera(tmp_path, "02G", 8)]
    prune(*cameras, disk_files=6)
    assert [len(camera.files) for camera in cameras] == [4, 2]


def test_a_neighbours_searched_files_go_before_unsearched_ones_but_never_its_newest(tmp_path, prune):
    cameras = [Camera(tmp_path, "02F", 6, searched=[]), Camera(tmp_path, "02G", 3)]
    assert prune(*cameras, disk_files=6).frames_deleted_unsearched == 10
    assert [camera.files for camera in cameras] == [[1, 2, 3, 4, 5], [2]]
