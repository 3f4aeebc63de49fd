"""Each kind of evidence, on tracks and frames that are made by hand."""

import cmath
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given

from calibration.psf import PsfMap
from detect.background.margins import PictureBox
from detect.judge.company import company_of
from detect.judge.flight import light_curve_of, motion_of, width_of
from detect.model.motion import Motion
from detect.model.optics import Optics
from detect.model.white_codes import codes_of
from detect.tracks.spots import Light, Spot
from detect.tracks.step import Step
from detect.tracks.surroundings import CORE, LAGS, LEFT, light_beyond, strip_along
from tests.detect.plain import angles, empty_history, seeds

OPTICS = Optics(PsfMap((400, 300), 1.0), 0.04, psf_measured=True)


def track_along(path, first=0, frames=20, light=lambda age: 30.0, width_px=1.0):
    steps = []
    for age in range(frames):
        spot = Spot(first + age, path(age + 0.5), width_px, light(age), light(age) / 4)
        ends = path(age), path(age + 1)
        steps.append(Step(first + age, 0.0, *ends, spot.snr, spot.height, spot, Light(100 * spot.snr, False)))
    return SimpleNamespace(
        steps=steps,
        first=first,
        stop=first + frames,
        origin=path(0),
        speed=abs(path(frames) - path(0)) / frames,
        motion=Motion.linear(path(frames), path(frames) - path(frames - 1), first + frames),
        sigma_px=width_px,
        peak_sigma_px=width_px,
        peak_counts=max(step.light.counts for step in steps),
        tools=SimpleNamespace(optics=OPTICS),
    )


def line(begin, velocity):
    return lambda age: begin + velocity * age


@given(angles)
def test_a_straight_even_flight_neither_turns_nor_strays(angle):
    track = track_along(line(200 + 150j, cmath.rect(5, angle)))
    found = motion_of(track, track.steps, OPTICS, 1.0)
    assert [found[name] for name in ("turn_deg", "quickening", "off_line_px", "unevenness")] == pytest.approx(
        [0] * 4, abs=1e-6
    )
    assert [found[name] for name in ("path_widths", "speed_px_per_s", "duration_s")] == pytest.approx([100, 125, 0.8])


def test_a_turn_and_a_swerve_are_told_apart():
    arc, swerve = (
        track_along(lambda age: cmath.rect(100, 0.05 * age)),
        track_along(lambda age: 5 * age + 3j * np.sin(age)),
    )
    turned, swerved = (motion_of(track, track.steps, OPTICS, 1.0) for track in (arc, swerve))
    assert turned["turn_deg"] == pytest.approx(np.degrees(0.05 * 17 / 2), rel=0.05)
    assert turned["off_curve_px"] < 0.1 < 1.5 < swerved["off_curve_px"]


def test_a_wing_beat_has_its_rate_and_a_strobe_its_flash():
    beating = light_curve_of(track_along(line(0, 5), 0, 40, lambda age: 30 + 15 * np.sin(np.pi * age / 2)).steps, 0.04)
    flashing = light_curve_of(track_along(line(0, 5), 0, 40, lambda age: 19 + 80 * (age == 20)).steps, 0.04)
    assert beating["beat_hz"] == pytest.approx(6.25, abs=0.2) and beating["beat_share"] > 0.8
    assert flashing["flash_ratio"] == pytest.approx(5) and flashing["beat_share"] < 0.2


def test_the_width_is_told_in_psfs_only_once_stars_have_shown_the_psf():
    steps = track_along(line(0, 5), width_px=3).steps
    assert width_of(steps, OPTICS)["width_psfs"] == 3
    assert width_of(steps, Optics(OPTICS.psf, 0.04))["width_psfs"] is None


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (track_along(line(200 + 100j, -5), 50), {"retraced": 1, "alike": 0}),
        (track_along(line(100 + 160j, 5.5), 95), {"retraced": 0, "alike": 1}),
        (track_along(line(100, 5j), 80), {"join_steps": 0, "join_turn_deg": 90, "joined_later": 1}),
        (track_along(line(100 + 130j, 5), 100, light=lambda age: 3000), {"outshone": 2, "to_brightest_px": 30}),
        (track_along(line(100 + 160j, 5), -200), {"crowd": 0}),
    ],
)
def test_other_tracks(other, expected):
    track = track_along(line(100 + 100j, 5), 100)
    found = company_of(track, [track, other], 1.0)
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def history_of(frames):
    history = empty_history(*frames.shape[:0:-1])
    for seq, frame in enumerate(frames):
        history.advance(float(seq))
        history.counts.write(seq, frame)
        history.white[seq] = codes_of((frame - 100.0) / 10)
    return history


@given(seeds, angles)
def test_the_strip_is_the_mean_of_each_lane_and_knows_what_is_not_held(seed, angle):
    levels = np.random.default_rng(seed).integers(0, 300, 40)
    history = history_of(levels[:, None, None] + np.zeros((40, 37, 41), int))
    counts, _ = strip_along(history, track_along(line(20 + 18j, cmath.rect(9, angle)), 20, 8).steps, 1.0, 1, 250)
    seqs = 20 + LAGS
    expected = np.where((seqs >= 0) & (seqs < 40), np.minimum(levels[seqs % 40], 250), np.nan)
    assert counts[0, :, CORE] == pytest.approx(expected, nan_ok=True)
    assert counts[0, :, LEFT] == pytest.approx(expected, nan_ok=True)
    assert np.isnan(counts[-1]).all()


@pytest.mark.parametrize(("onwards", "is_seen"), [(6 + 4j, True), (6 - 3j, True), (0, False), (-6, False)])
def test_light_that_turns_off_goes_on_and_a_train_does_not(onwards, is_seen):
    rows, columns = np.mgrid[:90, :120]
    places = [10 + 45j + 8 * seq if seq < 6 else 50 + 45j + onwards * (seq - 5) for seq in range(12)]
    frames = np.array([100 + 80 * np.exp(-(abs(columns + 1j * rows - place) ** 2) / 4) for place in places])
    last = Step(5, 0.0, 46 + 45j, 54 + 45j, 20, 8)
    assert (light_beyond(history_of(frames), last, 8, 1.4, 1.0) > 3) == is_seen


def test_black_margins_are_outside_the_picture_and_vignetting_is_not():
    rows, columns = np.mgrid[:120, :160]
    sky = 60 - ((rows - 60) ** 2 + (columns - 80) ** 2) / 200 + np.random.default_rng(0).normal(0, 0.4, rows.shape)
    assert PictureBox.of(sky, 2) == (0, 0, 159, 119)
    sky[:, :9] = sky[-5:] = 3
    assert PictureBox.of(sky, 2) == (9, 0, 159, 114)
