import numpy as np
import pytest

import acquisition.replay
from acquisition import CameraCode, CameraError, EndOfStream, Frame, ReplayCamera, VidWriter


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(acquisition.replay, "time", clock := Clock())
    return clock


@pytest.fixture
def camera(tmp_path):
    """Eight frames a second, with frame 2 flagged, 4 and 5 missing, and the clock an hour ahead from 9."""
    with VidWriter(tmp_path / "a.vid", CameraCode(1, "G")) as writer:
        for seq in (0, 1, 2, 3, 6, 7, 8, 9, 10):
            time = 1e9 + seq / 8 + 3600 * (seq >= 9)
            writer.write(Frame(seq, time, np.full((16, 20), seq, np.uint16), 64 * (seq == 2)))
    camera = ReplayCamera(tmp_path / "a.vid")
    yield camera
    camera.close()


def test_frames_come_at_their_recorded_pace(camera, clock):
    assert (camera.width, camera.height, camera.frame_period_s, str(camera.camera)) == (20, 16, 0.125, "01G")
    with pytest.raises(CameraError):
        camera.read(0)
    camera.start()
    assert (camera.read(0.0625), clock.now) == (None, 0.0625)
    for seq in (0, 1, 3, 6, 7, 8, 9, 10):
        frame = camera.read(1)
        assert (frame.seq, frame.pixels.max(), clock.now) == (seq, seq, (seq + 1) / 8)
    assert (frame.time, camera.damaged_frames) == (1e9 + 3601.25, 1)
    with pytest.raises(EndOfStream):
        camera.read(1)


def test_a_late_reader_loses_nothing(camera, clock):
    camera.start()
    clock.sleep(1000)
    assert [camera.read(0).seq for _ in range(8)] == [0, 1, 3, 6, 7, 8, 9, 10]
    assert camera.overwritten_frames == 0
