"""Each part of the hostile sky appears in the frames where, when and as strongly as the truth says."""

import json
import math
from functools import cache

import numpy as np
import pytest

from acquisition import VidReader
from sim_camera import Meteor, SimulationSettings, Simulator, write_recording
from sim_camera.hostile.movers import Aircraft, Satellite
from sim_camera.hostile_settings import TYPICAL, HostileSettings, typical

WIDTH, HEIGHT, BIAS, GAIN, SKY = 131, 97, 500, 7, 12
BLANK = {"star_limit_mag": -5, "vignetting": 0, "hot_pixel_fraction": 0, "cosmic_rays_per_s": 0}


def settings(hostile=None, **others):
    return SimulationSettings(**{"width": WIDTH, "height": HEIGHT, "seed": 5} | others, hostile=hostile or {})


def blank(hostile=None, meteors=(), movers=(), **others):
    return Simulator(settings(hostile, **BLANK | others), meteors=meteors, movers=movers)


def electrons(simulator, seq):
    return (simulator.frame(seq).pixels - float(BIAS)) / GAIN


@cache
def untouched():
    return blank()


def added(simulator, seq):
    """Both skies draw the same random numbers, so pixels that got no more light are equal."""
    return electrons(simulator, seq) - electrons(untouched(), seq)


def nuisances(simulator, frames, kind):
    return [nuisance for nuisance in simulator.truth(frames)["nuisances"] if nuisance["kind"] == kind]


def coarse(image, side=8):
    rows, columns = image.shape[0] // side, image.shape[1] // side
    return image[: rows * side, : columns * side].reshape(rows, side, columns, side).mean(axis=(1, 3))


def light_of(mag):
    return 10 ** (0.4 * (16.7 - mag)) / GAIN


def test_the_default_sky_has_no_nuisance():
    assert Simulator(settings()).truth(1000)["nuisances"] == []


@pytest.mark.parametrize("part", TYPICAL)
def test_each_part_changes_the_frames_and_the_truth(part):
    plain, hostile = Simulator(settings()), Simulator(settings(typical(part)))
    truths = [simulator.truth(900) for simulator in (plain, hostile)]
    assert truths[1]["nuisances"] or len(truths[1]["meteors"]) > len(truths[0]["meteors"])
    assert any(
        hostile.is_dropped(seq) or not np.array_equal(plain.frame(seq).pixels, hostile.frame(seq).pixels)
        for seq in range(900)
    )


def test_a_frame_is_the_same_after_a_jump():
    sky = settings(typical("all") | {"fireballs_per_minute": 60, "gain_change_at_s": 4})
    in_order = {frame.seq: frame.pixels for frame in Simulator(sky).frames(300)}
    jumping = Simulator(sky)
    assert any(meteor["track"]["train_frames"] for meteor in jumping.truth(250)["meteors"])
    for seq in sorted(in_order, reverse=True)[::23] + sorted(in_order)[::7]:
        assert np.array_equal(jumping.frame(seq).pixels, in_order[seq])


def test_cloud_covers_its_share_and_drifts_with_the_wind():
    hostile = {"cloud_cover": 0.3, "cloud_size_px": 150, "cloud_speed_px_per_frame": 2, "cloud_brightness": 0}
    cloudy = blank(hostile, sky_electrons=3000)
    clear = blank(sky_electrons=3000)
    cover = np.mean([cloudy.frame(seq).pixels < clear.frame(seq).pixels - 200 for seq in range(0, 8000, 200)])
    assert cover == pytest.approx(0.3, abs=0.06)

    first, later = (electrons(cloudy, seq) for seq in (0, 5))
    shifts = [(right, down) for right in range(-12, 13) for down in range(-12, 13)]
    best = min(shifts, key=lambda shift: (np.roll(first, shift, (1, 0)) - later)[12:-12, 12:-12].std())
    [cloud] = nuisances(cloudy, 10, "cloud")
    assert abs(complex(*best) - 10 * np.exp(1j * math.radians(cloud["direction_deg"]))) < 1


def test_cloud_dims_a_meteor_by_what_the_truth_says():
    meteor = Meteor(10, 10, 20, 30, 20, 9, peak_mag=3)
    hostile = {"cloud_cover": 0.9, "cloud_depth_mag": 2}
    cloudy, empty = blank(hostile, [meteor]), blank(hostile)
    [truth] = cloudy.truth(30)["meteors"]
    for pick in truth["picks"]:
        light = (electrons(cloudy, pick["seq"]) - electrons(empty, pick["seq"])).sum()
        assert light == pytest.approx(light_of(3) * pick["transmission"], rel=0.05)
    assert truth["ideal_snr"] < 0.7 * blank(meteors=[meteor]).truth(30)["meteors"][0]["ideal_snr"]


def test_moonlight_rises_towards_the_moon():
    simulator = blank({"moon_electrons": 300})
    glow = coarse(added(simulator, 0))
    down, right = (slope.mean() for slope in np.gradient(glow))
    [moon] = nuisances(simulator, 1, "moon")
    assert math.degrees(math.atan2(down, right)) % 360 == pytest.approx(moon["direction_deg"], abs=3)
    assert glow.max() == pytest.approx(300, rel=0.1)


def test_aurora_has_structure_that_changes_within_seconds():
    simulator = blank({"aurora_electrons": 1000})
    first, next_frame, later = (coarse(added(simulator, seq)) for seq in (0, 1, 60))
    assert first.std() > 0.1 * first.mean() > 1
    assert (later - first).std() > 3 * (next_frame - first).std()


def test_flashes_light_the_frames_that_the_truth_names():
    simulator = blank({"flashes_per_minute": 60, "flash_electrons": 5000})
    flashes = nuisances(simulator, 300, "flash")
    listed = {
        seq
        for flash in flashes
        for seq in range(math.floor(flash["start_frame"]), math.ceil(flash["start_frame"] + flash["duration_frames"]))
    }
    lit = {seq for seq in range(302) if electrons(simulator, seq).mean() > SKY + 1}
    assert lit - {300, 301} <= listed
    assert len(flashes) > 3
    assert all(math.ceil(flash["start_frame"]) in lit for flash in flashes if flash["start_frame"] > 0)


def test_a_bright_star_twinkles_about_its_own_magnitude():
    simulator = blank({"twinkling": 0.3, "bright_stars": 1}, psf_sigma_px=3, sky_electrons=0.01, read_noise_counts=0)
    [star] = nuisances(simulator, 1, "bright_star")
    sums = np.array([(electrons(simulator, seq) - 0.01).sum() for seq in range(200)])
    assert np.log(sums).std() == pytest.approx(0.3, rel=0.2)
    assert sums.mean() == pytest.approx(light_of(star["mag"]), rel=0.1)
    row, column = np.unravel_index(electrons(simulator, 0).argmax(), (HEIGHT, WIDTH))
    assert math.hypot(column - star["x"], row - star["y"]) < 2


def test_a_satellite_tumbles_and_glints():
    satellite = Satellite(0, 80, 20, 40, 0, 1, mag=5, tumble_frames=41, fade_mag=3, glint_mag=1)
    simulator = blank(movers=[satellite])
    light = np.array([added(simulator, seq).sum() for seq in range(41)]) / light_of(5)
    assert light.argmax() == 20
    assert light[20] == pytest.approx(10**0.4, rel=0.15)
    assert light[0] == pytest.approx(10**-1.2, rel=0.4)
    assert np.unravel_index(added(simulator, 20).argmax(), (HEIGHT, WIDTH)) in ((40, 40), (40, 41))


def test_an_aircraft_strobes_at_its_wing_tips():
    aircraft = Aircraft(0.5, 90, 20, 40, 0, 1, mag=9, span_px=12, strobe_mag=4, strobe_every_frames=30)
    simulator = blank(movers=[aircraft])
    assert [seq for seq in range(1, 90) if added(simulator, seq).sum() > 1.5 * light_of(4)] == [30, 60]
    assert set(np.argsort(added(simulator, 30)[:, 50])[-2:]) == {34, 46}


def test_random_traffic_crosses_the_frame_at_real_speeds_and_the_rate_asked_for():
    simulator = blank({"satellites_per_minute": 30, "aircraft_per_minute": 30})
    for kind, fastest_deg_per_s in (("satellite", 1.2), ("aircraft", 3)):
        movers = nuisances(simulator, round(600 / 0.031119), kind)
        assert len(movers) == pytest.approx(300, rel=0.2)
        assert max(mover["speed_px_per_frame"] for mover in movers) * 1.73 / 60 / 0.031119 <= fastest_deg_per_s
        assert not any(0 <= mover["x"] < WIDTH and 0 <= mover["y"] < HEIGHT for mover in movers)


def test_a_fireball_saturates_flares_lights_the_frame_and_leaves_a_train():
    fireball = Meteor(10, 20, 15, 20, 0, 5, peak_mag=-6, flares=((0.725, 2, 1.5),), train_frames=60, halo=True)
    simulator = blank(meteors=[fireball])
    [truth] = simulator.truth(100)["meteors"]
    brightest = min(truth["picks"], key=lambda pick: pick["mag"])
    assert (brightest["seq"], brightest["mag"]) == (24, pytest.approx(-6, abs=0.1))
    assert truth["picks"][2]["mag"] == pytest.approx(-4, abs=0.05)
    assert np.count_nonzero(simulator.frame(24).pixels == 38_000) > 100
    assert electrons(simulator, 24)[-8:, :8].mean() > 2 * SKY

    trains = [added(simulator, seq) for seq in (50, 70, 91)]
    assert trains[0].sum() > 5 * trains[1].sum() > 0
    assert not trains[0][40:].any()
    assert not trains[2].any()


def test_flaring_pixels_and_tracks_are_where_the_truth_puts_them():
    simulator = blank({"pixel_flares_per_s": 3})
    flares = nuisances(simulator, 200, "hot_pixel")
    assert len(flares) > 8
    for seq in range(0, 200, 3):
        listed = {(f["y"], f["x"]) for f in flares if 0 <= seq - f["start_frame"] < f["duration_frames"]}
        assert {tuple(pixel) for pixel in np.argwhere(added(simulator, seq))} == listed

    simulator = blank({"cosmic_tracks_per_s": 3})
    tracks = nuisances(simulator, 200, "cosmic_track")
    assert {seq for seq in range(200) if added(simulator, seq).any()} == {track["start_frame"] for track in tracks}
    assert max(np.count_nonzero(added(simulator, track["start_frame"])) for track in tracks) > 30


def test_banding_offsets_whole_rows_and_columns_anew_in_each_frame():
    simulator = blank({"row_noise_counts": 20, "column_noise_counts": 10})
    first, second = (GAIN * added(simulator, seq) for seq in (0, 1))
    assert first.mean(axis=1).std() == pytest.approx(20, rel=0.25)
    assert first.mean(axis=0).std() == pytest.approx(10, rel=0.25)
    assert abs(np.corrcoef(first.mean(axis=1), second.mean(axis=1))[0, 1]) < 0.35


def test_gain_and_bias_step_once():
    simulator = blank({"gain_change": 2, "gain_change_at_s": 1, "bias_change_counts": -100, "bias_change_at_s": 2})
    gain_seq, bias_seq = (nuisances(simulator, 100, kind)[0]["start_frame"] for kind in ("gain_change", "bias_change"))
    means = [simulator.frame(seq).pixels.mean() for seq in (gain_seq - 1, gain_seq, bias_seq - 1, bias_seq)]
    assert means == pytest.approx([584, 668, 668, 568], abs=3)


def test_a_recording_lacks_the_dropped_frames_and_its_truth_file_lists_everything(tmp_path):
    sky = settings(typical("all") | {"drops_per_minute": 120}, meteors_per_minute=300)
    truth = json.loads(write_recording(sky, tmp_path / "night.vid", 200, 1.7e9).read_text())
    with VidReader(tmp_path / "night.vid") as reader:
        missing = set(range(truth["scene"]["frames"])) - {frame.seq for frame in reader}
    drops = [nuisance for nuisance in truth["nuisances"] if nuisance["kind"] == "dropped_frames"]
    assert missing == {drop["start_frame"] + k for drop in drops for k in range(drop["duration_frames"])} != set()
    assert not missing & {pick["seq"] for meteor in truth["meteors"] for pick in meteor["picks"]}
    assert truth == Simulator(sky, 1.7e9).truth(truth["scene"]["frames"])


@pytest.mark.parametrize("bound", ["ge", "le"])
@pytest.mark.parametrize("period_s", [0.002, 0.031119])
def test_every_setting_at_its_limit_still_renders(bound, period_s):
    limits = {
        name: getattr(rule, bound)
        for name, field in HostileSettings.model_fields.items()
        for rule in field.metadata
        if hasattr(rule, bound)
    }
    simulator = Simulator(settings(limits, width=17, height=16, frame_period_s=period_s, lead_in_frames=0))
    assert all(simulator.frame(seq).pixels.max() <= 38_000 for seq in range(5))
    assert json.dumps(simulator.truth(5), allow_nan=False)


def test_shutter_gain_and_stray_light():
    simulator = Simulator(settings(cosmic_rays_per_s=0, hot_pixel_fraction=0))
    dark = simulator.frame(3, shutter_open=False).pixels
    assert (dark.mean(), dark.std()) == pytest.approx((BIAS, 8), abs=0.3)
    lit = blank().frame(3, gain_factor=0.5, stray_electrons=100).pixels
    assert lit.mean() == pytest.approx(BIAS + 0.5 * GAIN * (SKY + 100), abs=3)


def test_the_true_flat_and_plate_describe_the_frames():
    simulator = blank(vignetting=0.3, pixel_response_sigma=0.05, sky_electrons=4000)
    assert (electrons(simulator, 0) / 4000 / simulator.flat).std() < 0.03 < simulator.flat.std()
    x, y = np.array([0.0, 70.5, 130]), np.array([96.0, 3.2, 0])
    ra, dec = simulator.pixels_to_j2000(x, y, 1.7e9)
    assert np.allclose(simulator.j2000_to_pixels(ra, dec, 1.7e9), (x, y), atol=0.01)
    assert np.isnan(simulator.j2000_to_pixels(ra + 180, -dec, 1.7e9)).all()
    assert simulator.pixels_to_horizon(65, 48) == pytest.approx((355, 65))
