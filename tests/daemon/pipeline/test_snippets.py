import bz2
from contextlib import ExitStack
from dataclasses import asdict

import numpy as np
import pytest

from acquisition import VidReader
from daemon.config.settings import Settings
from daemon.pipeline.snippets import SnippetCutter
from daemon.pipeline.wiring import FrameSource, Outputs
from tests.daemon.support import CAMERA, event_record, made_up_event


@pytest.fixture
def cut():
    return []


@pytest.fixture
def new_cutter(store, cut):
    def on_cut(event_id, path):
        store.mark_snippet_cut(event_id)
        if path.suffix == ".bz2":
            (store.folder.root / "unpacked.vid").write_bytes(bz2.decompress(path.read_bytes()))
            path = store.folder.root / "unpacked.vid"
        with VidReader(path) as reader:
            cut.append(list(reader))

    def make(recorded=(), **tables):
        def read(after_time, before_time):
            return [frame for frame in recorded if after_time < frame.time < before_time]

        cutter = SnippetCutter(Outputs(store), FrameSource(CAMERA, (128, 128), read), Settings(**tables), on_cut)
        stack.callback(cutter.worker.close)
        return cutter

    for event_id in "AB":
        picks = asdict(made_up_event())["picks"]  # frames 100 to 109
        store.add_event(event_record(event_id, f"ev_20261007_010015{event_id}_02F", kind="meteor", picks=picks))
    with ExitStack() as stack:
        yield make


def play(cutter, frames):
    for frame in frames:
        cutter.add(frame)
        cutter.worker.wait()
    cutter.end_stream()


@pytest.mark.parametrize(("buffer_mb", "recorded"), [(200, False), (0.5, True), (0.001, True)])
def test_a_second_on_each_side_from_memory_or_disk(new_cutter, cut, store, scene, buffer_mb, recorded):
    cutter = new_cutter(scene * recorded, snippets={"buffer_mb": buffer_mb})
    cutter.order_again(store.event("A"))
    cutter.order_again(store.event("A"))
    play(cutter, scene)
    (frames,) = cut
    assert [frame.seq for frame in frames] == list(range(100 - 33, 110 + 33))
    assert all(np.array_equal(frame.pixels[1:], scene[frame.seq].pixels[1:]) for frame in frames)


def test_a_fireball_is_whole_though_memory_holds_only_parts_of_it(new_cutter, cut, store, scene):
    picks = asdict(made_up_event(first_seq=40, frames=180))["picks"]
    store.add_event(event_record("C", "ev_20261007_010015C_02F", kind="meteor", picks=picks))
    cutter = new_cutter(scene, snippets={"buffer_mb": 2})
    cutter.order_again(store.event("C"))
    play(cutter, scene[:200] + scene[210:240])
    assert [frame.seq for frame in cut[0]] == list(range(40 - 33, 220 + 33))


def test_what_is_no_meteor_gets_no_snippet(new_cutter, cut, store, scene):
    store.add_event(
        event_record("C", "ev_20261007_010015C_02F", kind="satellite", picks=asdict(made_up_event())["picks"])
    )
    cutter = new_cutter()
    cutter.order_again(store.event("C"))
    play(cutter, scene)
    assert (cut, store.event("C").snippet) == ([], None)


def test_compressed_snippets_hold_the_same_frames_and_two_cutters_share_the_quota(new_cutter, cut, store, scene):
    cutters = [new_cutter(snippets={"compress": True, "quota_gb": 0.002}) for _ in "AB"]
    for cutter, event_id in zip(cutters, "AB", strict=True):
        cutter.order_again(store.event(event_id))
        play(cutter, scene)
    assert all(np.array_equal(frame.pixels[1:], scene[frame.seq].pixels[1:]) for frame in cut[1]) and len(cut[1]) == 76
    assert store.event("A").snippet is None and store.event("B").snippet.endswith(".vid.bz2")
    assert [str(path) for path in store.folder.snippets.glob("*/*")] == [store.event("B").snippet]


def test_a_promise_outlives_its_process(new_cutter, cut, store, scene):
    new_cutter().order_again(store.event("A"))
    cutter = new_cutter(scene[:120])
    cutter.recover()
    cutter.end_stream()
    assert [frame.seq for frame in cut[0]] == list(range(67, 120))


def test_the_oldest_ages_out_and_its_event_stays(new_cutter, store, scene):
    for event_id in "AB":
        cutter = new_cutter(snippets={"quota_gb": 0.003})
        cutter.order_again(store.event(event_id))
        play(cutter, scene)
    assert store.event("A").snippet is None
    assert [str(path) for path in store.folder.snippets.glob("*/*")] == [store.event("B").snippet]


@pytest.mark.parametrize(("frames", "reserve_gb", "told"), [(0, 0, "neither in memory"), (200, 1e6, "reserve_gb")])
def test_a_snippet_that_fails_is_told_and_leaves_nothing(new_cutter, store, scene, capsys, frames, reserve_gb, told):
    cutter = new_cutter(recording={"reserve_gb": reserve_gb})
    cutter.order_again(store.event("A"))
    play(cutter, scene[:frames])
    assert told in capsys.readouterr().err
    assert store.event("A").snippet is None
    assert not list(store.folder.snippets.glob("*/*"))


def test_an_event_in_doubt_gets_a_snippet_which_is_the_first_to_go(new_cutter, store, scene):
    store.add_event(event_record("C", "ev_20261007_010015C_02F", kind="bird", meteor_probability=0.1))
    cutter, held = new_cutter(snippets={"quota_gb": 0.006}), []
    for event_id in "ACB":
        cutter.order_again(store.event(event_id))
        play(cutter, scene)
        held.append("".join(each for each in "ABC" if store.event(each).snippet))
    assert held == ["A", "AC", "AB"]
