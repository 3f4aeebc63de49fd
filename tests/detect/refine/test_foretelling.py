from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detect import DetectionSettings
from detect.detector import Detector
from detect.model.reports import TrackAlert, Waypoint
from detect.refine.foretelling import in_pixels
from sim_camera import Meteor
from tests.detect.skies import HEIGHT, WIDTH, search, sky

PERIOD_S, LEADS_S = 0.03, np.array([0.1, 0.2, 0.5])


def flight(rng, frames, path, error_px=0.2):
    """Noisy waypoints up to the time 0, and the true places ahead."""
    times, heading = PERIOD_S * np.arange(1 - frames, 1), np.exp(2j * np.pi * rng.random())
    seen = heading * (path(times) + rng.normal(0, error_px, (frames, 2)) @ (1, 1j))
    waypoints = [Waypoint(t, z.real, z.imag, error_px, error_px) for t, z in zip(times, seen, strict=True)]
    return waypoints, heading * path(LEADS_S)


def misses(waypoints, true):
    forecast = in_pixels(waypoints, LEADS_S)
    return np.abs(forecast.places @ (1, 1j) - true), forecast.errors


@pytest.mark.parametrize("frames", [2, 3, 6, 16, 32])
def test_errors_cover_the_misses_of_meteors_that_slow_ever_faster(frames):
    rng, ratios = np.random.default_rng(frames), []
    for _ in range(100):
        speed, change, drag = rng.uniform(50, 600), rng.normal(0, 0.3), rng.uniform(0, 0.03)
        missed, stated = misses(*flight(rng, frames, lambda t: speed * (t + change * t * t / 2 - drag * np.exp(3 * t))))  # noqa: B023
        ratios.append(missed / stated)
    assert (np.mean(np.array(ratios) < 2, axis=0) >= 0.9).all()
    assert (np.median(ratios, axis=0) > 0.15).all()  # and are not padded beyond use


def test_a_wild_waypoint_is_outvoted():
    waypoints, true = flight(np.random.default_rng(1), 12, lambda t: 300 * t)
    waypoints[-3] = replace(waypoints[-3], x=waypoints[-3].x + 8, y=waypoints[-3].y - 8)
    assert misses(waypoints, true)[0][0] < 1


@given(
    st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 4000), st.floats(0.02, 50)), min_size=2, max_size=32),
    st.floats(1e-4, 2),
    st.floats(1e-4, 1),
)
def test_any_waypoints_give_numbers_or_nothing(places, period_s, scale):
    waypoints = [Waypoint(2e9 + k * period_s, x * scale, y * scale, e, e) for k, (x, y, e) in enumerate(places)]
    forecast = in_pixels(waypoints, waypoints[-1].time + LEADS_S)
    assert forecast is None or (np.isfinite(forecast.places).all() and (forecast.errors > 0).all())


def test_what_stands_still_has_no_course():
    assert in_pixels([Waypoint(time, 5, 5, 1, 1) for time in (-0.03, 0)], LEADS_S) is None


@pytest.mark.parametrize("rolling", [0, 1])
def test_progress_gives_each_pick_once_and_changes_no_report(rolling):
    meteor, settings = Meteor(50.4, 20, 20, 10, 50, 6, 14, slowing=0.1), {"rolling_shutter": rolling}
    frames = list(sky([meteor], rolling_shutter=rolling).frames(100))
    detector, reports, told = Detector(DetectionSettings(**settings), WIDTH, HEIGHT), [], []
    for frame in frames:
        reports += (new := detector.push(frame.pixels, frame.seq, frame.time))
        told += [report for report in new if isinstance(report, TrackAlert)] + detector.progress()
    assert reports + detector.finish() == search(frames, settings)
    detector.close()
    seqs = [pick.seq for each in told for pick in each.picks]
    assert seqs == list(range(seqs[0], seqs[-1] + 1)) and len(told) >= 15
    assert len({each.meteor_probability for each in told}) > 1
    period_s = frames[1].time - frames[0].time
    for waypoint in told[-1].waypoints[1:-1]:
        x, y = meteor.position((waypoint.time - frames[0].time) / period_s)
        assert np.hypot(waypoint.x - x, waypoint.y - y) < 1
