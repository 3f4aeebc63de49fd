"""Focus and plate in words, and how soon a change of them is noted."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.calibrator import Calibration, Glimpse
from calibration.stars import find_stars
from daemon.monitoring.optics import focus_of, plate_of, star_width_px
from daemon.pipeline.sky_notes import _is_worth_a_view
from daemon.storage.folder import StationFolder
from daemon.storage.sky_log import SkyView
from tests.calibration.skies import OVERCAST, mean_image, simulator
from tests.daemon.dashboard.support import add_view


@pytest.mark.parametrize(
    ("now", "focus", "plate"),
    [
        ({}, "In focus", "Good plate"),
        ({"width_px": 3.3}, "A little out of focus", "Good plate"),
        ({"width_px": 4.0, "miss_px": 1.4}, "Out of focus", "Poor plate"),
        ({"width_px": 12.7, "stars": 20}, "Out of focus", "Few stars"),
        ({"width_px": None, "stars": 0}, "Focus not known", "Plate not confirmed"),
        ({"stars": 0, "arcsec_per_px": None, "reason": "no plate yet"}, "In focus", "No plate"),
    ],
)
def test_the_latest_stars_are_held_against_the_clearest(tmp_path, now, focus, plate):
    clearest, view = add_view(StationFolder(tmp_path), 1e9), add_view(StationFolder(tmp_path), 2e9, **now)
    assert (focus_of(view, clearest).word, plate_of(view, clearest).word) == (focus, plate)


def test_a_camera_that_was_never_sharp_and_a_view_of_an_older_release(tmp_path):
    view = add_view(StationFolder(tmp_path), 1e9, width_px=9, psf_half_width_px=1.5)
    assert focus_of(view, view).word == "Out of focus"
    assert star_width_px(SkyView.from_map({k: v for k, v in view.to_map().items() if k != "star_width_px"})) == 3


@pytest.mark.parametrize("sigma_px", [1, 3, 6])
def test_the_width_of_stars_needs_no_plate(sigma_px):
    assert find_stars(mean_image(simulator(psf_sigma_px=sigma_px), 32)).width_px() == pytest.approx(
        2.355 * sigma_px, rel=0.2
    )


def test_specks_under_cloud_have_no_width():
    camera = simulator(**OVERCAST, cosmic_rays_per_s=30, hot_pixel_fraction=0.003)
    assert find_stars(mean_image(camera, 32)).width_px() is None


def test_a_change_is_noted_sooner_than_a_steady_sky():
    def seen(time, width_px=2.5, stars=90):
        return Calibration(time=time, stars_matched=stars, glimpse=Glimpse(np.zeros(0), np.zeros(0), width_px))

    later = [seen(20, 2.6, 60), seen(5, 9), seen(120), seen(20, 4), seen(20, None, 0), replace(seen(20), reason="no")]
    assert [_is_worth_a_view(seen(0), each) for each in later] == [False, False, True, True, True, True]
