import numpy as np
import pytest

from calibration.obstacles import crowded, starless

SIZE = (640, 360)


def night(rng, stars, hours, is_hidden=lambda x, y: x < 0):
    """Stars that drift across the frame, seen every two minutes."""
    places = rng.uniform((-3000, 0), SIZE, (round(stars * 3640 / 640), 2))
    for time in np.arange(0, 3600 * hours + 1, 120):
        x, y = (seen := places + np.array([time * 0.03, 0])).T
        yield time, seen[(x > 0) & (x < SIZE[0]) & ~is_hidden(x, y)]


@pytest.mark.parametrize(("stars", "hours"), [(20, 0), (100, 0), (400, 0), (100, 1), (100, 8), (400, 8)])
def test_an_open_sky_is_left_alone(stars, hours):
    shares = [starless(list(night(np.random.default_rng(seed), stars, hours)), SIZE).mean() for seed in range(10)]
    assert np.mean(shares) < 0.01


def test_a_roof_and_a_tree_are_marked():
    def is_hidden(x, y):
        return (y > 300) | (np.hypot(x - 500, y - 250) < 80)

    marked = starless(list(night(np.random.default_rng(1), 150, 8, is_hidden)), SIZE)
    hidden = is_hidden(*np.meshgrid(*map(np.arange, SIZE)))
    assert marked[hidden].mean() > 0.9 and marked[~hidden].mean() < 0.03


@pytest.mark.parametrize("scattered", [0, 100, 900])
def test_only_a_lamp_among_scattered_events_is_marked(scattered):
    rng = np.random.default_rng(scattered)
    tracks = [rng.uniform(0, SIZE) + np.arange(8)[:, None] * rng.normal(0, 4, 2) for _ in range(scattered)]
    assert not crowded([track for track in tracks if ((track > 0) & (track < SIZE)).all()], SIZE).any()
    marked = crowded([*tracks, *(rng.normal((100, 200), 4, (8, 2)) for _ in range(30))], SIZE)
    assert marked[190:210, 90:110].all() and marked.mean() < 0.03
