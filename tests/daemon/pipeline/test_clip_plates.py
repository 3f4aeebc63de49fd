"""A clip with no site is solved only if something in it needs a plate."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from acquisition import CameraCode
from daemon.config.settings import Settings
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.storage.calibrations import calibration_folder
from daemon.storage.listing import stored_events
from sim_camera import Meteor, SimulationSettings, Simulator
from sim_camera.ip_camera.camera import wide_sky


@pytest.mark.parametrize("meteors", [[], [Meteor(260, 12, 40, 60, 20, 10, peak_db=16)]], ids=["empty", "meteor"])
def test_a_meteor_gets_the_plate_of_stars_that_have_faded_since(store, meteors):
    sky = wide_sky(SimulationSettings(width=640, height=360, seed=3))
    skies = (
        Simulator(each, 1.8e9, meteors).frames(300) for each in (sky, sky.model_copy(update={"star_limit_mag": -5}))
    )
    source = FrameSource(CameraCode.parse("77A"), (640, 360), kind="video", is_clip=True)
    with closing(Pipeline(source, Outputs(store), Settings(), live=False)) as pipeline:
        assert pipeline._sky.site is None
        for clear, cloudy in zip(*skies, strict=True):
            share = np.clip((clear.seq - 50) / 60, 0, 1)
            pipeline.push(replace(clear, pixels=(clear.pixels * (1 - share) + cloudy.pixels * share).astype(np.uint16)))
        pipeline.end_stream()
    events = [event for event in stored_events(store.folder) if event.kind == "meteor"]
    assert len(events) == len(meteors) == len([*calibration_folder(store.folder).glob("plates/*.json")])
    assert all(pick.ra is not None and pick.mag is not None for event in events for pick in event.picks)
