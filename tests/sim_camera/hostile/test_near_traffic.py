"""Insects, birds and rain, in the frames and in the truth."""

import numpy as np
import pytest

from sim_camera.hostile.movers import Bird, Insect, Raindrop
from tests.sim_camera.hostile.test_flaws import DARK, PERIOD_S, spot, stack
from tests.sim_camera.hostile.test_hostile import HEIGHT, WIDTH, blank, electrons, light_of, nuisances

FRAMES = round(120 / PERIOD_S)


def rebuilt(kind, truth):
    return kind(**{key: value for key, value in truth.items() if key != "kind"})


@pytest.mark.parametrize("kind", [Insect, Bird, Raindrop])
def test_what_is_near_is_out_of_focus(kind):
    image = electrons(blank(movers=[kind(0, 5, 60, 50, 0, 0, mag=3, defocus=3.5)], **DARK), 1)
    assert spot(image, 60, 50, reach=17) == pytest.approx((60, 50, 3.5), abs=0.06)


def test_a_bird_beats_its_wings_and_a_raindrop_is_steady():
    bird, drop = Bird(0, 32, 15, 50, 0, 3, mag=4, beat_frames=8), Raindrop(0, 5, 15, 50, 0, 20, mag=3)
    light = stack(blank(movers=[bird], **DARK), 32).sum(axis=(1, 2)) / light_of(4)
    spectrum = np.abs(np.fft.rfft(light)) / 32
    assert (spectrum[0], 2 * spectrum[4]) == pytest.approx((1, 0.5), abs=0.03)
    assert stack(blank(movers=[drop], **DARK), 5).sum(axis=(1, 2)) == pytest.approx(light_of(3), rel=0.03)


def test_an_insect_wanders_at_a_steady_speed():
    insect = Insect(0, 18, 15, 40, 0, 6, mag=3, defocus=2, beat_depth=0, wander_frames=18)
    images = stack(blank(movers=[insect], **DARK), 18)
    true = np.transpose(insect.position(np.arange(18) + 0.5))
    seen = np.array([spot(image, round(x), round(y), 12)[:2] for image, (x, y) in zip(images, true, strict=True)])
    assert np.abs(seen - true).max() < 0.2
    steps = np.diff(seen @ [1, 1j])
    assert np.abs(steps) == pytest.approx(6, abs=0.2) and np.ptp(np.angle(steps, deg=True)) > 40


@pytest.mark.parametrize(
    ("kind", "speeds", "defocus"), [(Insect, (5, 25), (2, 5)), (Bird, (3, 12), (1, 1.5)), (Raindrop, (20, 35), (2, 5))]
)
def test_random_ones_cross_from_edge_to_edge_at_the_rate_asked_for(kind, speeds, defocus):
    movers = [rebuilt(kind, each) for each in nuisances(blank({f"{kind.kind}s_per_minute": 100}), FRAMES, kind.kind)]
    assert len(movers) == pytest.approx(200, rel=0.2)
    for mover in movers:
        assert speeds[0] <= mover.speed_px_per_frame <= speeds[1] and defocus[0] <= mover.defocus <= defocus[1]
        x, y = mover.position(mover.start_frame + np.arange(mover.duration_frames + 1))
        outside_px = np.max([-x, x - WIDTH + 1, -y, y - HEIGHT + 1], axis=0)
        assert outside_px.min() < 0.01 and outside_px[[0, -1]].min() > 4 * mover.defocus
    if kind is Bird:
        assert all(3 <= 1 / (bird.beat_frames * PERIOD_S) <= 6 for bird in movers)
    alignment = abs(np.exp(1j * np.radians([mover.direction_deg for mover in movers])).mean())
    assert alignment > 0.99 if kind is Raindrop else alignment < 0.2


def test_the_truth_is_enough_to_draw_them_again():
    simulator = blank({"insects_per_minute": 200, "birds_per_minute": 200, "raindrops_per_minute": 200})
    movers = [rebuilt(kind, each) for kind in (Insect, Bird, Raindrop) for each in nuisances(simulator, 30, kind.kind)]
    assert np.array_equal(stack(simulator, 30), stack(blank(movers=movers), 30))
    assert not np.array_equal(stack(simulator, 30), stack(blank(), 30))


@pytest.mark.parametrize("wrong", [{"defocus": 0}, {"beat_frames": 0}, {"beat_depth": 2}, {"wander_frames": 0}])
def test_an_impossible_flier_is_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Insect(0, 10, 0, 0, 0, 5, mag=5, **wrong)
