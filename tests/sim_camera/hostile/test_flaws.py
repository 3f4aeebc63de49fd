"""Each flaw of a real camera, measured from the frames."""

import math

import numpy as np
import pytest

from sim_camera import Meteor, Simulator
from sim_camera.hostile.movers import Satellite
from sim_camera.hostile_settings import typical
from sim_camera.psf import Psf
from sim_camera.sensor import Sensor
from tests.sim_camera.hostile.test_hostile import BIAS, GAIN, HEIGHT, SKY, WIDTH, blank, electrons, light_of, settings

PERIOD_S = 0.031119
DARK = {"sky_electrons": 0.001, "read_noise_counts": 0}


def stack(simulator, frames):
    return np.array([electrons(simulator, seq) for seq in range(frames)])


def correlation(images, axis):
    """Between neighbours along an axis, of what changes from frame to frame."""
    noise = np.moveaxis(images - images.mean(axis=0), axis, 0)
    return (noise[1:] * noise[:-1]).mean() / noise.var()


def spot(image, x, y, reach=9):
    """Centre and sigma of the light around a pixel."""
    rows, columns = np.mgrid[y - reach : y + reach + 1, x - reach : x + reach + 1]
    weights = image[rows, columns] / image[rows, columns].sum()
    centre_x, centre_y = (weights * columns).sum(), (weights * rows).sum()
    variance = (weights * ((columns - centre_x) ** 2 + (rows - centre_y) ** 2)).sum() / 2
    return centre_x, centre_y, math.sqrt(variance - 1 / 12)


def lamp(x, y, mag=4):
    """A meteor that stands still."""
    return Meteor(0, 400, x, y, 0, 0, peak_mag=mag)


def test_the_parts_that_stand_for_several():
    assert typical("flaws") == typical("trail", "pickup", "smear", "shake", "coma", "twinkling")
    assert not typical("all").keys() & typical("trail", "pickup", "smear", "shake", "coma", "denoising", "rain").keys()
    assert typical("all", "birds") == typical("all") | typical("birds")


@pytest.mark.parametrize("share", [0.2, -0.15])
@pytest.mark.parametrize(("name", "along", "across"), [("trail_share", 2, 1), ("column_trail_share", 1, 2)])
def test_a_trail_ties_neighbours_together_and_keeps_the_charge(name, along, across, share):
    images = stack(blank({name: share}, read_noise_counts=0), 20)
    assert (correlation(images, along), correlation(images, across)) == pytest.approx((share, 0), abs=0.01)
    assert images.mean() == pytest.approx(SKY, rel=0.01)


def test_a_trail_follows_the_light_and_spares_the_read_noise():
    simulator = blank({"trail_share": 0.3}, [lamp(40, 30)], psf_sigma_px=0.3)
    row = stack(simulator, 10).mean(axis=0)[30] - SKY
    assert row[43] / row[42] == pytest.approx(0.3, abs=0.02) and abs(row[38]) < 6
    dark = simulator.frame(0, shutter_open=False).pixels
    assert np.abs(dark - blank().frame(0, shutter_open=False).pixels.astype(int)).max() <= 1


def test_denoising_is_a_recursive_filter_of_the_plain_frames():
    plain, denoised = blank(), blank({"denoising_share": 0.6})
    expected = plain.frame(0).pixels
    for seq in range(80):
        expected = 0.6 * expected + 0.4 * plain.frame(seq).pixels
        assert np.abs(denoised.frame(seq).pixels - expected).max() < 0.51


def test_denoising_renders_each_frame_once_when_read_in_order(monkeypatch):
    exposed, expose = [], Sensor.expose
    monkeypatch.setattr(Sensor, "expose", lambda self, seq, *rest: (exposed.append(seq), expose(self, seq, *rest)))
    simulator = blank(typical("denoising"))
    stack(simulator, 60)
    assert exposed == list(range(60))
    simulator.frame(10**6)
    assert len(exposed) <= 60 + 34


@pytest.mark.parametrize("more", [(), ("denoising",)])
def test_a_flawed_frame_is_the_same_in_any_order(more):
    hostile = typical("flaws", *more) | dict.fromkeys(typical("insects", "birds", "rain", "fireballs"), 120)
    sky = settings(hostile, width=51, height=37, meteors_per_minute=300, lead_in_frames=0)
    in_order, jumping = [frame.pixels for frame in Simulator(sky).frames(100)], Simulator(sky)
    for seq in (99, 0, 17, 17, 18, 35, 36, 40, 39, 71, 72, 5):
        assert np.array_equal(jumping.frame(seq).pixels, in_order[seq])
    assert jumping.frame(6, shutter_open=False).pixels.mean() == pytest.approx(BIAS, abs=2)
    assert np.array_equal(jumping.frame(7).pixels, in_order[7])


def test_pickup_is_one_slanting_tone_whose_phase_creeps():
    tones = GAIN * (stack(blank({"pickup_counts": 7}), 4) - stack(blank(), 4))
    assert tones.std() == pytest.approx(7 / math.sqrt(2), rel=0.02)
    window = np.outer(np.hanning(HEIGHT), np.hanning(WIDTH))
    spectra = np.fft.rfft2(tones * window)
    down, across = np.unravel_index(np.abs(spectra[0]).argmax(), spectra[0].shape)
    assert down and across and abs(spectra[0, down, across]) > 0.7 * 7 / 2 * window.sum()
    steps_rad = np.angle(spectra[1:, down, across] / spectra[:-1, down, across])
    assert np.abs(steps_rad).min() > 0.15 and np.ptp(steps_rad) < 0.05


def test_smear_spreads_light_and_its_shot_noise_along_the_column():
    simulator = blank({"smear_share": 0.1}, [lamp(40, 10, mag=3.5)], read_noise_counts=0)
    images = stack(simulator, 60)
    far = images[:, 20:]
    assert far[:, :, 60:].mean() == pytest.approx(1.1 * SKY, rel=0.005)
    assert (far[:, :, 35:46].mean() - 1.1 * SKY) * 11 == pytest.approx(0.1 * light_of(3.5) / HEIGHT, rel=0.05)
    assert far[:, :, 40].var() == pytest.approx(2 * far[:, :, 40].mean(), rel=0.08)
    assert simulator.frame(0, shutter_open=False).pixels.max() == BIAS


def test_the_ideal_snr_allows_for_smeared_sky():
    clean, smeared = (
        blank({"smear_share": share}, [lamp(40, 10)], read_noise_counts=0).truth(3)["meteors"][0]["ideal_snr"]
        for share in (0, 0.5)
    )
    assert clean / smeared == pytest.approx(math.sqrt(1.5), rel=0.001)


def test_shake_moves_stars_meteors_and_traffic_together_at_a_few_hertz_in_gusts():
    sky = {"meteors": [lamp(12, 12)], "movers": [Satellite(0, 400, 12, 80, 0, 0, mag=4)], "psf_sigma_px": 2} | DARK
    sky |= {"azimuth_deg": 0, "altitude_deg": 43.2}  # At the pole, where the stars keep still.
    simulator = blank({"shake_px": 0.5, "bright_stars": 1}, **sky)
    [star] = [each for each in simulator.truth(1)["nuisances"] if each["kind"] == "bright_star"]
    images = stack(simulator, 400)
    meteor, satellite, star = (
        np.array([spot(image, round(x), round(y))[:2] for image in images]) - (x, y)
        for x, y in ((12, 12), (12, 80), (star["x"], star["y"]))
    )
    assert np.sqrt(np.mean(meteor**2, axis=0)) == pytest.approx([0.5, 0.5], rel=0.15)
    assert (meteor - satellite).std() < 0.05 and (meteor - star).std() < 0.06

    power, hz = np.abs(np.fft.rfft(meteor[:, 0])) ** 2, np.fft.rfftfreq(400, PERIOD_S)
    assert power[(hz > 1) & (hz < 7)].sum() > 0.95 * power.sum()
    each_second = np.sqrt((meteor[:384] ** 2).reshape(12, -1).mean(axis=1))
    assert each_second.max() > 2 * each_second.min()


def test_shake_leaves_the_sensor_and_the_truth_alone():
    sensor = {"hot_pixel_fraction": 0.01, "pixel_response_sigma": 0.1, "vignetting": 0.3}
    meteors = [Meteor(5, 10, 20, 30, 20, 9, peak_db=10)]
    steady, shaken = blank({}, meteors, **sensor), blank({"shake_px": 2}, meteors, **sensor)
    assert np.array_equal(steady.frame(2).pixels, shaken.frame(2).pixels)
    assert not np.array_equal(steady.frame(8).pixels, shaken.frame(8).pixels)
    assert steady.truth(20)["meteors"] == shaken.truth(20)["meteors"]


@pytest.mark.parametrize(("x", "y"), [(65, 48), (95, 28), (10, 86)])
def test_coma_widens_images_with_the_square_of_the_radius(x, y):
    expected_px = 1 + 0.7 * (math.hypot(x - 65, y - 48) / math.hypot(65, 48)) ** 2
    for source in ({"meteors": [lamp(x, y)]}, {"movers": [Satellite(0, 9, x, y, 0, 0, mag=4)]}):
        image = stack(blank({"coma": 0.7}, **source, **DARK), 5).mean(axis=0)
        assert spot(image, x, y) == pytest.approx((x, y, expected_px), abs=0.02)
        assert image.sum() == pytest.approx(light_of(4), rel=0.02)


def test_coma_softens_the_stars_of_the_corners():
    sharp, soft = (
        stack(blank({"coma": coma}, star_limit_mag=10, **DARK), 3).mean(axis=0)[:30, :30] for coma in (0, 0.7)
    )
    assert soft.max() < 0.7 * sharp.max()


def test_the_ideal_snr_follows_the_coma():
    sharp, soft = (blank({"coma": coma}, [lamp(10, 86)]).truth(3)["meteors"][0]["ideal_snr"] for coma in (0, 0.7))
    assert sharp / soft == pytest.approx(math.sqrt((1.479**2 + 1 / 12) / (1 + 1 / 12)), rel=0.01)


def test_the_coma_kernel_equals_one_plain_psf_for_each_point():
    rng = np.random.default_rng(1)
    x, y, light = rng.uniform(-9, 50, 60), rng.uniform(-9, 40, 60), rng.random(60)
    expected, window = np.zeros((31, 41), np.float32), np.zeros((26, 34), np.float32)
    for k, outward in enumerate(np.minimum(((x - 20) ** 2 + (y - 15) ** 2) / 25**2, 1)):
        Psf(0.8 * (1 + 0.7 * outward)).draw(expected, x[[k]], y[[k]], light[[k]])
    Psf(0.8, 0.7, 41, 31).draw(window, x, y, light, (7, 5))
    assert window == pytest.approx(expected[5:, 7:], abs=5e-4)
