"""The live search's frames, the backlog and the shedding, around a pipeline that only lists what it is given."""

import errno
import os
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition import Frame
from acquisition.runs import RecordedRuns
from acquisition.spans import joined, without
from daemon.station.detecting import frame_feed
from daemon.station.detecting.backlog import Backlog, BacklogLimit
from daemon.station.detecting.coverage import MARGIN_FRAMES, RunSearch, SearchedFrames
from daemon.station.detecting.frame_feed import FrameFeed
from daemon.station.detecting.shedding import Shedding
from detect.detector import MAX_SHEDDING
from tests.daemon.support import CAMERA, START, record_run, wait_for

FRAMES = [Frame(seq, START + seq / 32, np.full((16, 16), seq, np.uint16)) for seq in range(1000)]


class ListingPipeline:
    """Its frames settle ten frames late."""

    def __init__(self):
        self.given, self.times = [], []

    def push(self, frame):
        self.given.append(frame.seq)
        self.times.append(frame.time)

    def end_stream(self):
        self.given.append("end")

    def settle(self):
        return self.times[-1] - 9.5 / 32 if self.times else None

    def poll(self): ...
    def close(self): ...
    def set_shedding(self, step): ...


class Live:
    def __init__(self, folder, meanwhile=lambda: None):
        self.coverage, self.pipeline = SearchedFrames(folder, CAMERA), ListingPipeline()
        self.search = RunSearch(self.pipeline, self.coverage)
        self.feed = FrameFeed(self.search, RecordedRuns(folder, CAMERA), meanwhile)

    def take(self, indexes, run="run", frames=FRAMES):
        for index in indexes:
            self.feed.take(run, index, frames[index])
        return self.pipeline.given


def searched_late(folder, coverage, horizon):
    pipeline = ListingPipeline()
    with closing(Backlog(coverage, RecordedRuns(folder, CAMERA), lambda size: pipeline)) as backlog:
        backlog.extend_to(horizon)
        backlog.spare_time.set()
        wait_for(lambda: backlog.is_done)
    return pipeline.given, backlog


@given(st.lists(st.builds(range, st.integers(0, 40), st.integers(0, 40))), st.integers(0, 40), st.integers(0, 40))
def test_spans_behave_as_sets(spans, start, stop):
    members = {index for span in spans for index in span}
    assert [index for span in joined(spans) for index in span] == sorted(members)
    rest = [index for span in without(range(start, stop), spans) for index in span]
    assert rest == [index for index in range(start, stop) if index not in members]


def test_gaps_at_the_start_middle_and_end_are_filled(tmp_path):
    record_run(tmp_path, "run", FRAMES, range(30))
    live = Live(tmp_path)
    live.take([3, 4, 4, 2, 20])
    live.feed.take("run", 29, None)
    assert live.pipeline.given == list(range(30))
    assert (live.feed.frames_received, live.feed.frames_filled) == (3, 27)


def test_a_gap_is_filled_across_a_clock_step_and_its_frames_settle(tmp_path):
    frames = [Frame(frame.seq, frame.time - 3600 * (frame.seq >= 10), frame.pixels) for frame in FRAMES]
    record_run(tmp_path, "run", frames, range(10))
    record_run(tmp_path, "run", frames, range(10, 40))
    live = Live(tmp_path)
    assert live.take([0, 39], frames=frames) == list(range(40))
    live.search.settle()
    assert live.coverage.reached("run") == 30


def test_a_slow_recorder_is_waited_for(tmp_path):
    live = Live(tmp_path, lambda: any(tmp_path.iterdir()) or record_run(tmp_path, "run", FRAMES, range(3)))
    assert live.take([3]) == [0, 1, 2, 3]


def test_frames_that_are_nowhere_are_counted_once(tmp_path, monkeypatch):
    monkeypatch.setattr(frame_feed, "RECORDER_PATIENCE_S", 0.05)
    record_run(tmp_path, "run", FRAMES, [0, 1, 4, 5, 8])
    live = Live(tmp_path)
    assert live.take([0, 3, 12]) == [0, 1, 3, 4, 5, 8, 12]
    live.feed.end_stream()
    searched_late(tmp_path, live.coverage, BacklogLimit("run", 13, False))
    assert live.coverage.frames_lost == 6
    again = SearchedFrames(tmp_path, CAMERA)
    assert searched_late(tmp_path, again, BacklogLimit("run", 13, False))[0] == [] and again.frames_lost == 0


def test_a_new_process_resumes_well_before_what_was_settled(tmp_path):
    record_run(tmp_path, "run", FRAMES, range(300))
    first = Live(tmp_path)
    first.take(range(200))
    first.search.settle()
    first.coverage.save()
    assert Live(tmp_path).take([250]) == list(range(190 - MARGIN_FRAMES, 251))
    assert Live(tmp_path).take([0], run="another") == [0]


def test_a_long_gap_does_not_hold_up_the_live_search_and_is_searched_later(tmp_path):
    record_run(tmp_path, "run", FRAMES, range(1000))
    live = Live(tmp_path)
    assert live.take([*range(100), 900]) == [*range(100), "end", *range(900 - MARGIN_FRAMES, 901)]
    live.search.settle()
    given, backlog = searched_late(tmp_path, live.coverage, BacklogLimit("run", 891, True))
    assert (given, backlog.frames_waiting) == ([], 736)  # the margin after the gap has not settled yet
    live.take(range(901, 950))
    live.search.settle()
    given, backlog = searched_late(tmp_path, live.coverage, BacklogLimit("run", 940, True))
    assert given == [*range(100 - MARGIN_FRAMES, 900), "end"]
    assert (backlog.frames_searched, backlog.frames_waiting, live.coverage.frames_lost) == (736, 0, 0)


def test_shed_frames_are_searched_again_and_are_no_loss_if_unrecorded(tmp_path):
    record_run(tmp_path, "run", FRAMES, range(400))
    live = Live(tmp_path)
    for step, indexes in [(0, range(100)), (2, range(100, 150)), (0, range(150, 500)), (1, range(500, 520))]:
        live.search.set_shedding(step)
        live.take(indexes)
    live.feed.end_stream()
    given, backlog = searched_late(tmp_path, live.coverage, BacklogLimit("run", 520, False))
    assert given == [*range(100 - MARGIN_FRAMES, 150 + MARGIN_FRAMES), "end"]
    assert (live.search.frames_shed, backlog.frames_searched, live.coverage.frames_lost) == (70, 50, 0)


def test_the_backlog_takes_earlier_runs_only_and_waits_for_spare_time(tmp_path):
    for run, indexes in [("earlier", range(20)), ("run", range(20, 30)), ("later", range(30, 40))]:
        record_run(tmp_path, run, FRAMES[indexes.start :], range(len(indexes)))
    pipeline = ListingPipeline()
    with closing(
        Backlog(SearchedFrames(tmp_path, CAMERA), RecordedRuns(tmp_path, CAMERA), lambda size: pipeline)
    ) as backlog:
        backlog.extend_to(BacklogLimit("run", 0, True))
        wait_for(lambda: backlog.frames_waiting == 20)
        assert pipeline.given == []
        backlog.spare_time.set()
        wait_for(lambda: backlog.is_done)
    assert pipeline.given == [*range(20), "end"]


def test_a_recording_that_breaks_the_search_is_told_and_kept_for_later(tmp_path, monkeypatch):
    record_run(tmp_path, "earlier", FRAMES, range(20))
    monkeypatch.setattr("daemon.station.detecting.backlog.RETRY_S", (0.01, 0.02, 600))
    monkeypatch.setattr(ListingPipeline, "push", lambda *_: 1 / 0)
    _, backlog = searched_late(tmp_path, SearchedFrames(tmp_path, CAMERA), BacklogLimit("run", 0, True))
    assert "division by zero" in backlog.failure and backlog.frames_waiting == 20


@pytest.mark.parametrize(
    ("bad_frames", "failures", "lost"), [({10}, 1, 0), ({10}, 4, 0), ({10}, 10**6, 1), ({0, 1, 150}, 10**6, 3)]
)
def test_only_frames_that_stay_unreadable_are_given_up(tmp_path, monkeypatch, bad_frames, failures, lost):
    record_run(tmp_path, "earlier", FRAMES, range(200))
    left = iter(range(failures))

    def failing(read):
        def at(descriptor, size, offset):
            if offset // 512 in bad_frames and next(left, None) is not None:
                raise OSError(errno.EIO, "Input/output error")
            return read(descriptor, size, offset)

        return at

    monkeypatch.setattr(os, "pread", failing(os.pread))
    monkeypatch.setattr(os, "preadv", failing(os.preadv))
    monkeypatch.setattr("daemon.station.detecting.backlog.RETRY_S", (0.01, 0.02, 600))
    coverage = SearchedFrames(tmp_path, CAMERA)
    given, backlog = searched_late(tmp_path, coverage, BacklogLimit("run", 0, True))
    assert (len(set(range(200)) - set(given)), coverage.frames_lost, backlog.frames_waiting) == (lost, lost, 0)


def test_a_recording_that_cannot_be_read_at_all_is_told_and_not_written_off(tmp_path, monkeypatch):
    record_run(tmp_path, "run", FRAMES, range(200))
    coverage = SearchedFrames(tmp_path, CAMERA)
    with monkeypatch.context() as patch:
        patch.setattr(os, "pread", lambda *_: os.read(-1, 1))
        _, backlog = searched_late(tmp_path, coverage, BacklogLimit("run", 200, False))
    assert "cannot be read" in backlog.failure and (backlog.frames_waiting, coverage.frames_lost) == (200, 0)
    assert searched_late(tmp_path, coverage, BacklogLimit("run", 200, False))[0] == [*range(200), "end"]


def test_a_file_that_a_power_cut_left_with_zeros_gives_its_whole_frames(tmp_path):
    path = record_run(tmp_path, "run", FRAMES, range(10))
    path.write_bytes(path.read_bytes() + bytes(1500))
    read = list(RecordedRuns(tmp_path, CAMERA).read("run", range(3, 99)))
    assert [(index, frame.seq, set(frame.pixels.flat)) for index, frame in read] == [(k, k, {k}) for k in range(3, 10)]


@pytest.mark.parametrize(
    ("checks", "step"),
    [
        ([(9 - k, 0) for k in range(9)], 0),  # a catch-up after a stall
        ([(0, 0.5), (3600, 0.5), (0, 0.5)], 0),  # a step of the clock
        ([(1.2, 0), (1.5, 0)], 1),
        ([(5, 0)] * 30, MAX_SHEDDING),
        ([(5, 0)] * 2 + [(0, 0.2)] * 30, 1),  # it keeps up, with nothing to spare
        ([(5, 0)] * 4 + [(0, 0.6)] * 20, 0),
    ],
)
def test_depth_is_shed_only_while_the_search_cannot_keep_up(checks, step):
    shedding = Shedding()
    assert [shedding.check(*check) for check in checks][-1] == step
