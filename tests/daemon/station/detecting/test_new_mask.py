"""A new mask replaces the live pipeline, whatever is in flight."""

from collections import defaultdict
from functools import partial

import pytest

from acquisition import read_recorded
from acquisition.runs import RecordedRuns
from daemon.config.settings import Settings
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.station.detecting.coverage import RunSearch, SearchedFrames
from daemon.station.detecting.frame_feed import FrameFeed
from tests.daemon.support import CAMERA, METEORS, record_run


@pytest.mark.parametrize(
    ("changed_at", "frames_recorded"), [(113, None), (115, None), (118, None), (124, None), (131, None), (131, 40)]
)
def test_a_meteor_is_stored_once_and_whole(store, scene, changed_at, frames_recorded):
    """In the last case the disk has filled, and the meteor's frames cannot be searched again."""
    folder, heard = store.folder.recordings, defaultdict(list)
    record_run(folder, "run", scene, range(frames_recorded or len(scene)))
    source = FrameSource(CAMERA, (128, 128), partial(read_recorded, folder, CAMERA))
    outputs = Outputs(store, lambda topic, record: heard[topic].append(record))
    new_pipeline = partial(Pipeline, source, outputs, Settings(), live=True)
    search = RunSearch(new_pipeline(), SearchedFrames(folder, CAMERA))
    feed = FrameFeed(search, RecordedRuns(folder, CAMERA), lambda: None)
    for index, frame in enumerate(scene):
        feed.take("run", index, frame)
        if index == changed_at:
            feed.step_back()
            search.replace_pipeline(new_pipeline())
    feed.end_stream()
    search.replace_pipeline(None)

    events = heard["event"]
    assert [event.kind for event in events] == ["meteor"] * len(METEORS)
    assert [event.id for event in events] == [alert.id for alert in heard["alert"]] and not heard["retract"]
    assert len(events[1].picks) >= METEORS[1].duration_frames
    assert outputs.counts.snippets == len(METEORS) and not search.coverage.unsearched("run", range(len(scene)))
