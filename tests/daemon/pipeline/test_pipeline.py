import gc
import weakref
from contextlib import closing

import pytest

from daemon.config.settings import Settings
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.wiring import FrameSource, Outputs
from tests.daemon.support import CAMERA, METEORS


@pytest.mark.parametrize("live", [False, True])
def test_a_closed_pipeline_frees_its_frames_without_the_garbage_collector(store, scene, live):
    outputs = Outputs(store)
    gc.disable()
    try:
        with closing(Pipeline(FrameSource(CAMERA, (128, 128)), outputs, Settings(), live=live)) as pipeline:
            for frame in scene:
                pipeline.push(frame)
            pipeline.end_stream()
        held = [
            weakref.ref(part)
            for part in (pipeline._detector._history.counts.stored, pipeline._recorder.cutter, pipeline._sky)
        ]
        del pipeline
        assert [reference() for reference in held] == [None] * 3
    finally:
        gc.enable()
    assert outputs.counts.events == outputs.counts.snippets == len(METEORS)
