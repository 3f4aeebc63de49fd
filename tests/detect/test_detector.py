"""The whole detector, on simulated skies."""

import dataclasses
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from calibration.noise import measure_noise
from detect import DetectionSettings, Position, Retraction, same_meteor
from detect.detector import Detector, compile_kernels
from detect.model.reports import MeasuredEvent, TrackAlert
from sim_camera import Meteor
from sim_camera.hostile_settings import typical
from tests.detect.skies import HEIGHT, WIDTH, errors_px, meteors_in, search, sky

BRIGHT = Meteor(50.4, 12, 20, 25, 35, 9, 13, "parabolic", slowing=0.1)
FAINT = Meteor(60.2, 22, 140, 20, 140, 6, 0.5)


def test_an_empty_sky_gives_nothing():
    assert search(sky(cosmic_rays_per_s=10).frames(600)) == []


def test_a_bright_meteor_is_alerted_in_flight_and_measured():
    simulator, detector, heard = sky([BRIGHT]), Detector(DetectionSettings(), WIDTH, HEIGHT), []
    for frame in simulator.frames(100):
        heard += [(frame.seq, report) for report in detector.push(frame.pixels, frame.seq, frame.time)]
    (alerted_at, alert), (_, event) = heard + [(100, report) for report in detector.finish()]
    assert isinstance(alert, TrackAlert)
    assert alerted_at <= 56
    assert event.track == alert.track
    truth = simulator.truth(100)["meteors"][0]
    errors = errors_px(event, truth)
    assert len(errors) == 11
    assert errors.max() < 0.4
    assert event.picks[0].time == pytest.approx(simulator.frame(event.picks[0].seq + 1).time, abs=1e-5)
    assert detector.readings().frames_searched == 100


def test_only_the_blind_search_sees_a_faint_meteor():
    simulator = sky([FAINT])
    (event,) = meteors_in(search(simulator.frames(120)))
    assert event.detector == "blind"
    assert np.median(errors_px(event, simulator.truth(120)["meteors"][0])) < 1.5
    assert search(simulator.frames(120), {"detector": "cluster"}) == []


@pytest.mark.parametrize(
    "settings",
    [
        {"detector": "blind"},
        {"detector": "cluster"},
        {"detector": "cluster", "cluster": {"threshold_sigma": 3.0}, "background": {"block_frames": 20}},
        {"detector": "cluster", "cluster": {"max_downscaling": 16}},
        {"background": {"equalisation": "global"}},
        {"background": {"equalisation": "none"}},
        {"refine": {"enabled": False}},
        {"refine": {"motion": "jerk", "jerk_min_picks": 5, "acceleration_min_picks": 5}},
        {"refine": {"motion": "constant", "thin_particles": 1, "blurred_particles": 1}},
    ],
    ids=str,
)
def test_every_option_gives_the_meteor_once(settings):
    simulator = sky([BRIGHT])
    (event,) = meteors_in(search(simulator.frames(100), settings))
    assert np.median(errors_px(event, simulator.truth(100)["meteors"][0])) < 1.5


def test_dropped_frames_do_not_split_a_meteor():
    (event,) = meteors_in(search(frame for frame in sky([BRIGHT]).frames(100) if not 55 <= frame.seq <= 57))
    assert {52, 53, 54, 58, 59, 60} <= {pick.seq for pick in event.picks}
    assert not {55, 56, 57} & {pick.seq for pick in event.picks}


@pytest.mark.parametrize("start", [3.0, 26.0, 92.0])
def test_a_meteor_at_either_end_of_the_stream_is_found(start):
    assert len(meteors_in(search(sky([dataclasses.replace(BRIGHT, start_frame=start)]).frames(100)))) == 1


def test_a_long_meteor_is_one_event_with_each_frame_once():
    simulator = sky([Meteor(40, 130, 10, 30, 3, 2.6, 14, "parabolic")], width=361, height=75)
    (event,) = meteors_in(search(simulator.frames(200)))
    assert np.all(np.diff([pick.seq for pick in event.picks]) == 1)
    assert len(errors := errors_px(event, simulator.truth(200)["meteors"][0])) == 130
    assert errors.max() < 0.6


def test_two_meteors_at_once_stay_two():
    crossing = Meteor(50.4, 12, 110, 20, 135, 9, 10)
    assert len(meteors_in(search(sky([BRIGHT, crossing]).frames(100)))) == 2


def test_no_pick_lies_far_outside_the_frame():
    reports = search(sky([Meteor(50, 20, -150, 40, 10, 20, 12)]).frames(100))
    assert len(reports) == 2
    assert all(-20 < pick.x < WIDTH + 20 for report in reports for pick in report.picks)


def test_a_slow_mover_is_no_meteor_and_leaves_no_alert_open():
    reports = search(sky([Meteor(40, 200, 20, 30, 20, 0.6, 13)]).frames(260))
    (event,) = [report for report in reports if isinstance(report, MeasuredEvent)]
    assert event.kind == "satellite"
    assert "0.6" in event.reason
    assert sum(isinstance(r, TrackAlert) for r in reports) == sum(isinstance(r, Retraction) for r in reports)


def test_a_mask_hides_a_meteor_and_a_flat_does_not():
    mask = np.zeros((HEIGHT, WIDTH), bool)
    mask[10:110] = True
    assert search(sky([BRIGHT]).frames(100), mask=mask) == []
    flat = np.linspace(0.7, 1.3, WIDTH) * np.ones((HEIGHT, 1))
    assert len(meteors_in(search(sky([BRIGHT]).frames(100), flat=flat, dark=np.full_like(flat, 500)))) == 1


@pytest.mark.parametrize("name", ["dark", "flat", "mask"])
def test_an_image_of_another_size_is_refused_by_name(name):
    with pytest.raises(ValueError, match=f"the {name} is 5 x 4 pixels, but the frames are 157 x 131"):
        Detector(DetectionSettings(), WIDTH, HEIGHT, **{name: np.ones((4, 5))})


def test_a_search_repeats_exactly_also_after_a_restart_of_seq():
    frames = list(sky([BRIGHT, FAINT]).frames(110))
    once, twice = meteors_in(search(frames)), meteors_in(search(frames + frames))
    assert len(once) == 2
    assert [event.picks for event in twice] == 2 * [event.picks for event in once]


def test_a_stream_too_short_to_learn_from_is_counted():
    detector = Detector(DetectionSettings(), WIDTH, HEIGHT)
    for frame in sky().frames(3):
        detector.push(frame.pixels, frame.seq, frame.time)
    assert detector.finish() == []
    assert (detector.readings().frames_searched, detector.readings().frames_unsearched) == (0, 3)


@pytest.mark.parametrize(("gain", "bias"), [(7, 500), (3, 2000)])
def test_gain_and_bias_are_learnt_from_the_sky(gain, bias):
    rng = np.random.default_rng(1)
    noise = measure_noise(bias + gain * rng.standard_gamma(rng.poisson(12, (32, 16000))))
    assert noise.variance_per_count == pytest.approx(2 * gain, rel=0.1)
    assert noise.bias_counts == pytest.approx(bias, abs=1.5 * gain)


def test_same_meteor_needs_one_place_at_one_time():
    def picks(first, stop, delay_s=0.0, y=0.0):
        return [Position(seq, seq / 32 + delay_s, 8.0 * seq, y) for seq in range(first, stop)]

    settings = DetectionSettings()
    assert same_meteor(picks(0, 10), picks(14, 20), settings)
    assert not same_meteor(picks(0, 10), picks(0, 10, delay_s=0.5), settings)
    assert not same_meteor(picks(0, 10), picks(0, 10, y=15), settings)


def loaded_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith(("calibration.", "detect."))]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    return {f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.signatures}


def kernels_first_used_on_a_bad_night():
    compile_kernels()
    ready, slow = loaded_kernels(), Meteor(40, 80, 20, 100, 0, 0.6, 13)
    fireball = Meteor(160, 30, 20, 30, 25, 4, peak_mag=-4, halo=True)
    for hostile in ({}, typical("all", "flaws", "denoising", "insects")):
        search(sky([BRIGHT, FAINT, slow, fireball], width=64 * 3, hostile=hostile).frames(300))
    return loaded_kernels() - ready


def test_compiling_leaves_no_kernel_for_the_frame_loop_to_compile():
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        assert fresh.submit(kernels_first_used_on_a_bad_night).result() == set()
