"""The acquisition process alone, with the test in the place of detection."""

import json
from contextlib import ExitStack, closing

import numpy as np
import pytest
import zmq

from acquisition import Frame, VidReader, recordings
from daemon.config.settings import Settings
from daemon.station.child import Child
from daemon.station.preparing import make_plan
from daemon.storage.folder import StationFolder
from tests.daemon.support import CAMERA, PATIENCE_S, START, Listener, write_vid


@pytest.fixture
def acquire(tmp_path, sockets):
    """Runs acquisition to its end, beside a subscriber that never reads and one that leaves after a frame."""
    endpoint = f"ipc://{sockets}/frames"

    def subscriber(stack):
        socket = stack.enter_context(closing(zmq.Context.instance().socket(zmq.SUB)))
        socket.rcvhwm, socket.rcvtimeo, socket.linger = 1, 1000 * PATIENCE_S, 0
        socket.subscribe(b"")
        socket.connect(endpoint)
        return socket

    def run(replay=None, duration_s=None, station=(), **tables):
        folder = StationFolder(tmp_path)
        settings = Settings(station={"frames_endpoint": endpoint, **dict(station)}, **tables)
        with ExitStack() as stack:
            lock = stack.enter_context(folder.claimed())
            stalled, leaving = subscriber(stack), subscriber(stack)
            listener = stack.enter_context(closing(Listener(endpoint)))
            plan = make_plan(settings, folder, replay, duration_s)
            acquisition = stack.enter_context(closing(Child("acquisition", plan, lock)))
            stalled.recv_multipart()
            listener.until(lambda: listener.health("acquisition"))
            leaving.subscribe(b"detection-listens")
            while leaving.recv_multipart()[0] != b"frame":
                pass
            leaving.close()
            listener.until(lambda: acquisition.status is not None)
            listener.listen(200)
            assert acquisition.status == 0
        return listener, recordings(folder.recordings, CAMERA)

    return run


def recorded_seqs(paths):
    seqs = []
    for path in paths:
        with VidReader(path) as reader:
            seqs += [frame.seq for frame in reader]
    return seqs


def test_stalled_and_dead_subscribers_cost_no_frame(acquire, tmp_path):
    pixels = np.full((1024, 1024), 500, np.uint16)  # so large that a subscriber's queue is full after 32
    replay = write_vid(tmp_path / "large.vid", (Frame(seq, START + 0.03 * seq, pixels) for seq in range(60)))
    listener, paths = acquire(replay)
    assert [frame["seq"] for frame in listener.heard["frame"]] == recorded_seqs(paths) == list(range(60))
    health = listener.health("acquisition")
    assert not any(health["frames_lost"].values()) and not any(health["frames_not_recorded"].values())


def test_a_simulated_camera_is_recorded_in_short_files_and_leaves_its_truth(acquire, tmp_path):
    listener, paths = acquire(
        duration_s=1,
        station={"truth_file": tmp_path / "truth.json"},
        recording={"file_length_s": 0.2},
        simulation={"width": 64, "height": 48, "seed": 2, "lead_in_frames": 0, "meteors_per_minute": 1200},
    )
    seqs = [frame["seq"] for frame in listener.heard["frame"]]
    assert len(paths) > 1 and recorded_seqs(paths) == seqs
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert truth["meteors"] and truth["scene"]["frames"] == seqs[-1] + 1
