from contextlib import closing

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from detect.detector import Detector
from detect.model.reports import MeasuredEvent
from detect.model.settings import DetectionSettings

WIDTH, HEIGHT, NOISE = 200, 140, 10


def points(places, light):
    image = np.zeros((HEIGHT, WIDTH))
    np.add.at(image, (np.rint(places.imag).astype(int) % HEIGHT, np.rint(places.real).astype(int) % WIDTH), light)
    return gaussian_filter(image, 1.2)


def streak(begin, end, peak_sigmas):
    return points(np.linspace(begin, end, 400), peak_sigmas * NOISE * 3 * abs(end - begin) / 400)


def events_in(lights, period_s, frames=40, drift_px=0.0, mask=None):
    rng = np.random.default_rng(0)
    stars, light = rng.uniform(0, WIDTH, 80) + 1j * rng.uniform(0, HEIGHT, 80), 300 * NOISE * rng.random(80) ** 3
    reports = []
    with closing(Detector(DetectionSettings(frame_period_s=period_s), WIDTH, HEIGHT, mask=mask)) as slow:
        for seq in range(frames):
            sky = points(stars + drift_px * seq, light * rng.lognormal(0, 0.15, 80)) + lights.get(seq, 0)
            reports += slow.push((sky + rng.normal(500, NOISE, sky.shape)).astype(np.uint16), seq, seq * period_s)
        reports += slow.finish()
        assert slow.readings().frames_searched == frames
    return [report for report in reports if isinstance(report, MeasuredEvent)]


@pytest.mark.parametrize(
    ("seq", "peak_sigmas", "end"), [(0, 30, 150 + 90j), (20, 2.5, 40 + 120j), (39, 300, 100 + 32j)]
)
def test_a_meteor_in_one_frame_is_found_among_drifting_stars(seq, peak_sigmas, end):
    (event,) = events_in({seq: streak(42 + 30j, end, peak_sigmas)}, 5, drift_px=0.5)
    assert (event.kind, event.detector, [pick.time for pick in event.picks]) == (
        "meteor",
        "streak",
        [5 * seq, 5 * seq + 5],
    )
    for true in (42 + 30j, end):
        assert min(abs(complex(pick.x, pick.y) - true) for pick in event.picks) < 5


@pytest.mark.parametrize("drift_px", [0, 0.5, 3])
def test_stars_flashes_and_a_masked_streak_are_none(drift_px):
    mask = np.zeros((HEIGHT, WIDTH), bool)
    mask[100:] = True
    lights = {5: 200, 9: points(np.array([80 + 50j]), 1e5), 12: streak(20 + 120j, 150 + 125j, 20)}
    assert events_in(lights, 5, drift_px=drift_px, mask=mask) == []


def test_streaks_in_a_row_are_one_meteor_or_a_satellite():
    path = 10 + 20j + (40 + 20j) * np.arange(5)
    lights = {10 + k: streak(path[k], path[k + 1], 10) for k in range(4)}
    assert [event.kind for event in events_in(lights, 5)] == ["satellite"]
    (meteor,) = events_in(lights, 0.25)
    assert meteor.kind == "meteor" and abs(complex(meteor.picks[-1].x, meteor.picks[-1].y) - path[-1]) < 4


def test_a_meteor_that_makes_a_track_is_reported_once():
    path = 10 + 20j + (20 + 10j) * np.arange(8)
    (event,) = events_in({40 + k: streak(path[k], path[k + 1], 10) for k in range(7)}, 0.125, frames=80)
    assert event.detector != "streak"
