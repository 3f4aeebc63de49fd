"""`meteord process` on several cores, on a Dask cluster, and after an interruption."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition import VidReader
from acquisition.readers import Labels, find_recordings
from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.formats import read_observations
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from daemon.tools.process import cluster
from daemon.tools.process.parts import LEAD_FRAMES, StreamJob, offsets_of, split
from daemon.tools.process.resume_log import ResumeLog
from sim_camera import Meteor, SimulationSettings, Simulator
from tests.acquisition.readers.test_readers import write_cube, write_video
from tests.daemon.support import METEORD, START, is_alive, meteord, succeed, wait_for, write_vid

FRAMES = 2800  # four parts cut it at 700, 1400 and 2100
METEORS = [
    Meteor(100.2, 12, 15, 20, 30, 5, 14),
    Meteor(630.5, 12, 80, 15, 120, 5, 14),  # where the second part starts to read
    Meteor(694.0, 12, 20, 80, -40, 5, 14),  # across a cut
    Meteor(1000.0, 12, 15, 20, 30, 5, 14),  # across two files
    Meteor(1387.6, 10, 80, 80, 200, 5, 14),  # at the two edges of what parts share
    Meteor(1411.7, 10, 15, 20, 30, 5, 14),
    Meteor(2085.0, 30, 8, 40, 10, 2.6, 14),  # a long one
    Meteor(2700.0, 12, 80, 15, 120, 5, 14),
]


def events_in(folder):
    return [event.to_map() for event in stored_events(StationFolder(folder))]


@pytest.fixture(scope="module")
def frames():
    return list(Simulator(SimulationSettings(width=96, height=96, seed=1), START, METEORS).frames(FRAMES))


@pytest.fixture(scope="module")
def archive(frames, tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    for first, last in pairwise([0, 1005, 1400, FRAMES]):
        write_vid(folder / f"{first}.vid", frames[first:last])
    return folder


@pytest.fixture(scope="module")
def on_one_core(archive, tmp_path_factory):
    out = tmp_path_factory.mktemp("one")
    succeed("process", archive, "--out", out, "--workers", 1, "--parts", 4)
    events = events_in(out)
    assert len(events) == len(METEORS)
    return events


def measurements(events):
    return [(event["name"], event["significance"], event["picks"]) for event in events]


def assert_same_meteors(found, expected):
    assert len(found) == len(expected)
    for one, other in zip(found, expected, strict=True):
        places = {pick["seq"]: complex(pick["x"], pick["y"]) for pick in other["picks"]}
        apart = [
            abs(complex(pick["x"], pick["y"]) - places[pick["seq"]]) for pick in one["picks"] if pick["seq"] in places
        ]
        assert len(apart) >= len(places) - 1 and max(apart) < 0.5


@pytest.fixture
def start():
    """Starts processes, and kills those that are left."""
    with ExitStack() as stack:

        def started(*command, **options):
            process = stack.enter_context(subprocess.Popen(list(map(str, command)), text=True, **options))
            stack.callback(process.kill)
            return process

        yield started


def workers_of(process, count):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    wait_for(lambda: len(children.read_text().split()) == count)
    return [int(pid) for pid in children.read_text().split()]


def test_by_default_any_number_of_workers_gives_the_very_same_events(archive, tmp_path):
    for workers in ("1", "3"):
        succeed("process", archive, "--out", tmp_path / workers, "--workers", workers)
    assert len(events_in(tmp_path / "1")) == len(METEORS)
    assert measurements(events_in(tmp_path / "1")) == measurements(events_in(tmp_path / "3"))


def test_cuts_lose_and_double_no_meteor(archive, on_one_core, tmp_path):
    succeed("process", archive, "--out", tmp_path, "--parts", 1)
    assert_same_meteors(on_one_core, events_in(tmp_path))


def test_four_workers_find_what_one_does_even_if_one_is_killed(archive, on_one_core, tmp_path, start):
    options = "--out", tmp_path, "--workers", 4, "--parts", 4, "--snippets"
    process = start(*METEORD, "process", archive, *options, stderr=subprocess.PIPE)
    os.kill(workers_of(process, 4)[0], signal.SIGKILL)
    told = process.stderr.read()
    assert process.wait() == 0
    assert "a worker was killed" in told and f"searched {FRAMES:,} frames" in told
    events = events_in(tmp_path)
    assert measurements(events) == measurements(on_one_core)
    for event in events:
        with VidReader(event["snippet"]) as snippet:
            assert len(snippet) == len(event["picks"]) + 66
    assert len(list(tmp_path.glob("events/*/*"))) == 2 * len(events)


def test_a_command_resumes_after_it_was_killed_and_after_it_was_stopped(archive, on_one_core, tmp_path, start):
    options = "--out", tmp_path, "--workers", 4, "--parts", 4
    process = start(*METEORD, "process", archive, *options, stderr=subprocess.DEVNULL)
    workers = workers_of(process, 4)
    process.kill()
    process.wait()
    wait_for(lambda: not any(map(is_alive, workers)))

    # As Ctrl-C would, in the middle of a meteor.
    script = (
        "import sys; from daemon import cli; from daemon.base import stopping; calls = iter(range(10**9));"
        "stopping.StopRequest.requested = lambda self: next(calls) >= 698; cli.main()"
    )
    command = ["process", str(archive), "--out", str(tmp_path), "--workers", "1"]
    stopped = subprocess.run([sys.executable, "-c", script, *command], capture_output=True, text=True, check=True)
    assert "searched 697 frames and stored 3 new events" in stopped.stderr
    assert "searched 2,103 frames and stored 5 new events" in succeed(*command).stderr
    assert_same_meteors(events_in(tmp_path), on_one_core)


def test_a_cluster_that_loses_a_worker_finds_what_one_machine_does(archive, on_one_core, tmp_path, start):
    from distributed import Client

    quiet = {"stderr": subprocess.DEVNULL, "env": os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}}
    loopback, announced = (
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        tmp_path / "s",
    )
    dask = sys.executable, "-m", "dask"
    start(*dask, "scheduler", *loopback, "--port", 0, "--scheduler-file", announced, **quiet)
    wait_for(lambda: announced.exists() and announced.read_text().endswith("}"))
    address = json.loads(announced.read_text())["address"]
    workers = [start(*dask, "worker", address, *loopback, "--no-nanny", "--nthreads", 1, **quiet) for _ in range(2)]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)
        options = "--out", tmp_path / "limited", "--scheduler", address, "--parts", 2, "--workers", 1
        limited, at_once = start(*METEORD, "process", archive, *options, **quiet), set()
        wait_for(lambda: at_once.add(sum(map(len, client.processing().values()))) or limited.poll() is not None)
        assert (limited.returncode, max(at_once)) == (0, 1)
        doomed = next(where for where, pid in client.run(os.getpid).items() if pid == workers[0].pid)
        workers[0].send_signal(signal.SIGSTOP)  # so that it cannot finish its part before it is killed
        options = "--out", tmp_path / "out", "--scheduler", address, "--parts", 4
        process = start(*METEORD, "process", archive.name, *options, cwd=archive.parent, stderr=subprocess.PIPE)
        wait_for(lambda: client.processing()[doomed])
        workers[0].kill()
    told = process.stderr.read()
    assert (process.wait(), "Traceback" in told) == (0, False), told
    assert measurements(events_in(tmp_path / "out")) == measurements(on_one_core)


def test_an_address_without_a_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(UserError, match="no Dask scheduler answers"):
            cluster.Cluster(f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_malformed_address_is_refused():
    with pytest.raises(UserError, match="Give the address"):
        cluster.Cluster("127.0.0.1:port")


def test_other_formats_reach_catalogue_snippets_and_files_beside_a_cut_file(frames, on_one_core, tmp_path):
    pixels, inputs = np.array([frame.pixels for frame in frames[:160]]), tmp_path / "in"
    inputs.mkdir()
    write_cube(inputs / "cube.fits", pixels, **{"DATE-OBS": "2026-10-07T01:00:12"})
    write_video(inputs / "undated film.mkv", pixels, layout="gray16le")
    (inputs / "cut.fits").write_bytes((inputs / "cube.fits").read_bytes()[:1_000_000])
    result = meteord("process", inputs, "--out", tmp_path, "--snippets")
    assert result.returncode == 1
    assert "cut.fits: the file is cut short after 54 whole frames" in result.stderr
    assert "film.mkv: no start time is recorded" in result.stderr
    events = events_in(tmp_path)
    assert_same_meteors(events, on_one_core[:1] * 2)
    assert [(event["name"], event["site"]) for event in events] == [
        ("ev_20261007_010015A_cube", None),
        ("ev_19700101_000003A_undated-film", None),
    ]
    for event in events:
        with VidReader(event["snippet"]) as snippet:
            assert np.array_equal(next(iter(snippet)).pixels[1:], pixels[snippet.first_seq, 1:])
    cameras = sorted(read_observations(path)[0].camera for path in tmp_path.glob("events/*/*"))
    assert cameras == ["cube", "cube", "undated-film", "undated-film"]


@pytest.fixture(scope="module")
def stream(archive):
    return find_recordings([archive], Labels()).recordings


@given(
    st.lists(st.tuples(st.integers(1, 150_000), st.booleans()), min_size=1, max_size=8), st.none() | st.integers(1, 64)
)
def test_parts_cover_a_stream_once_and_hold_their_overlap(stream, files, count):
    stream = [replace(stream[0], frames=frames, seekable=seekable) for frames, seekable in files]
    total = offsets_of(stream)[-1]
    parts = split([StreamJob(stream, Settings(), [(0, total)])], count, None)
    assert [part.begin for part in parts] + [total] == [0] + [part.end for part in parts]
    for part in parts:
        assert part.offset <= max(part.begin - LEAD_FRAMES, 0) and part.frames > 0
        assert part.offset + offsets_of(part.recordings)[-1] >= min(part.end + 960, total)
        assert part.recordings[0].seekable or part.offset == max(part.begin - LEAD_FRAMES, 0)


def test_the_journal_vouches_only_for_the_same_files_and_settings(stream, tmp_path):
    stream = sorted(stream, key=lambda recording: recording.first_time)
    with closing(Catalogue(StationFolder(tmp_path))) as catalogue:
        journal = ResumeLog(catalogue, stream, Settings())
        journal.enter(1200, 2000)
        journal.enter(0, 700)
        assert journal.remaining() == [(700, 1200), (2000, FRAMES)]
        other = Settings.model_validate({"detection": {"detector": "blind"}})
        assert ResumeLog(catalogue, stream, other).remaining() == [(0, FRAMES)]
        ResumeLog(catalogue, stream[:1], other).enter(0, 1005)
        assert ResumeLog(catalogue, stream[:1], other).remaining() == []
        assert ResumeLog(catalogue, stream, other).remaining() == [(0, FRAMES)]  # its end may have cut a meteor short
        os.utime(stream[0].path, (1, 1))
        assert ResumeLog(catalogue, stream, Settings()).remaining() == [(0, 1200), (2000, FRAMES)]
