"""The studies' own arithmetic, against cases with a known answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition import Frame
from calibration.picks import MeasuredPick
from daemon.tools.studies.bench import highest_rate_hz
from daemon.tools.studies.completeness import binned, half_point
from daemon.tools.studies.field_of_view import field_of_view
from daemon.tools.studies.injector import CameraResponse, Injector
from daemon.tools.studies.scoring import MeteorRow, score
from daemon.tools.studies.sky import study_sky
from detect.model.reports import MeasuredEvent
from sim_camera import Meteor, SimulationSettings, Simulator

METEOR = Meteor(10.3, 12, 10, 20, 20, 6, peak_mag=6)


def deepest_queue(frame_ms, period_ms):
    """Plays the queue out, frame by frame. The result is the longest wait, in frame periods."""
    free_ms = longest_ms = 0
    for number, ms in enumerate(frame_ms * 3):
        longest_ms = max(longest_ms, free_ms - number * period_ms)
        free_ms = max(free_ms, number * period_ms) + ms
    return longest_ms / period_ms


@given(st.lists(st.floats(0.1, 10) | st.floats(10, 1000), min_size=1, max_size=80), st.integers(1, 8))
def test_the_highest_rate_fits_the_queue_and_a_higher_one_does_not(frame_ms, queue_frames):
    period_ms = 1e3 / highest_rate_hz(frame_ms, queue_frames)
    assert deepest_queue(frame_ms, period_ms) <= queue_frames + 1e-6
    assert period_ms >= np.mean(frame_ms) - 1e-6
    shorter_ms = 0.99 * period_ms
    assert shorter_ms < np.mean(frame_ms) or deepest_queue(frame_ms, shorter_ms) > queue_frames


@pytest.mark.parametrize(("slope", "ceiling", "expected"), [(3, 1, 5), (-3, 1, 5), (3, 0.75, 5 + np.log(2) / 3)])
def test_the_half_point_of_a_known_curve(slope, ceiling, expected):
    rng = np.random.default_rng(1)
    rows = [
        MeteorRow(value=value, found=rng.random() < ceiling / (1 + np.exp(-slope * (value - 5))))
        for value in rng.uniform(0, 12, 1000)
    ]
    half, error = half_point(rows, "value").values()
    assert 0.02 < error < 0.15
    assert half == pytest.approx(expected, abs=3 * error)
    assert sum(row.meteors for row in binned(rows, "value", np.arange(13.0))) == 1000


@pytest.mark.parametrize("found", [lambda k: True, lambda k: False, lambda k: k > 50 and k % 4 == 0])
def test_no_half_point_is_made_up(found):
    rows = [MeteorRow(value=k, found=found(k)) for k in range(100)]
    assert half_point(rows, "value")["half_at_value"] is None


def event_along(meteor, kind="meteor"):
    picks = tuple(
        MeasuredPick(seq=seq, time=0, x=float(x), y=float(y))
        for seq in range(int(meteor.start_frame), int(meteor.end_frame))
        for x, y in [meteor.position(seq + 1)]
    )
    return MeasuredEvent(track=1, kind=kind, detector="blind", mle_db=12, speed_px_per_frame=6, picks=picks)


def test_events_are_scored_as_found_duplicate_misjudged_or_false():
    twice, beside, later = METEOR, replace(METEOR, y=60), replace(METEOR, start_frame=50)
    events = [event_along(twice), event_along(replace(twice, x=12)), event_along(beside, "satellite")]
    events += [event_along(replace(later, direction_deg=80)), event_along(replace(later, y=90), "aircraft")]
    result = score([(meteor, MeteorRow()) for meteor in (twice, beside, later)], events, 1)
    outcomes = [(row.found, row.duplicates, row.kind) for row in result.meteors]
    assert outcomes == [(True, 1, "meteor"), (False, 0, "satellite"), (False, 0, None)]
    assert [stray.seq for stray in result.strays] == [50]


def test_the_field_of_view_bias_agrees_with_its_formula():
    """A path of (a, b) sides of the field stays inside with the chance (1 - a)(1 - b)."""
    ranges = {"min_duration_frames": 10, "max_duration_frames": 10}
    report = field_of_view(study_sky(SimulationSettings(seed=1, **ranges)), 200_000, 4)
    for row in report.tables["bias"]:
        if row.against == "speed_px_per_frame":
            step = (row.start + row.to) / 2 / 512
            for name, length in (("wholly_inside", 10 * step), ("begins_inside", 4.5 * step)):
                assert getattr(row, name) == pytest.approx(1 - 4 / np.pi * length + length**2 / np.pi, abs=0.015)
            # From anywhere, the area that holds four streaks is swept through five more frames.
            swept = 1 - (16 * step - 16 * step**2) / np.pi + 5 * step * (4 - 8 * step) / np.pi
            assert row.crosses == pytest.approx(swept, abs=0.025)


def test_an_injected_meteor_has_the_light_and_the_noise_of_a_simulated_one():
    sky = SimulationSettings(width=96, height=64, seed=1, star_limit_mag=-5, cosmic_rays_per_s=0, hot_pixel_fraction=0)
    hovering = replace(METEOR, start_frame=0, duration_frames=300, speed_px_per_frame=0)
    empty, simulated = Simulator(sky, meteors=[]), Simulator(sky, meteors=[hovering])
    injector = Injector(CameraResponse(16.7, 1, 14, 38_000, empty.flat), [hovering], np.random.default_rng(1))
    ours, theirs = (
        np.array([frame.pixels[17:24, 7:14] for frame in frames], float)
        for frames in (injector.into_frames(empty.frames(300)), simulated.frames(300))
    )
    assert ours.mean(axis=0) == pytest.approx(theirs.mean(axis=0), rel=0.02)
    assert ours.var(axis=0).sum() == pytest.approx(theirs.var(axis=0).sum(), rel=0.1)


def test_injection_keeps_light_below_one_count_and_stops_at_saturation():
    frames = [Frame(seq, 0, np.full((64, 96), 20, np.uint16)) for seq in range(25)]

    def injected(zero_point_mag):
        response = CameraResponse(zero_point_mag, 1, 0, 250, np.ones((64, 96), np.float32))
        injector = Injector(response, [METEOR], np.random.default_rng(1))
        return np.array([frame.pixels for frame in injector.into_frames(frames)]) - 20

    assert injected(8).sum() == pytest.approx(12 * 10**0.8, rel=0.3)
    assert injected(25).max() == 230
    assert all((frame.pixels == 20).all() for frame in frames)


def test_an_injected_block_still_has_one_maximum_in_each_pixel():
    rng, mean = np.random.default_rng(1), np.full((64, 96), 40, np.float32)
    owner = rng.integers(25, size=mean.shape)
    frames = [Frame(seq, 0, np.where(owner == seq, 54, 40).astype(np.uint16)) for seq in range(25)]
    injector = Injector(CameraResponse(14, 1, 0, 255, mean / 40), [METEOR], rng)
    block = np.array([frame.pixels for frame in injector.into_block(frames, mean, mean + 14)])
    assert ((block > 40).sum(axis=0) == 1).all()
    x, y = METEOR.position(15.5)
    assert block[15, round(float(y)), round(float(x))] > 100
    assert (block.argmax(axis=0)[55:] == owner[55:]).all()
