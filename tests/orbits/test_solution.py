import json
import re
from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from erfa import ufunc as erfa
from hypothesis import given
from hypothesis import strategies as st

from orbits import Observation, OrbitError, OrbitSettings, earth, solve
from orbits.heliocentric import orbit_from_state
from orbits.observation import Observatory
from orbits.photometry import photometric_mass_kg
from orbits.shower_tables import established_showers
from orbits.showers import shower_of
from tests.orbits.flights import NIGHT, meteor, observe, radiant_error_deg


@pytest.mark.parametrize("number", range(6))
def test_the_known_orbit_comes_back(number):
    meteoroid, path = meteor(number)
    truth = meteoroid.orbit()
    solution = solve([observe(number, camera, error_deg=0.001) for camera in ("01F", "02F", "03F")])
    assert radiant_error_deg(solution, truth) < 0.2
    assert solution["v_init_km_s"] == pytest.approx(np.interp(solution["time"], path.time, path.speed_km_s), rel=0.004)
    assert solution["v_g_km_s"] == pytest.approx(truth["v_g_km_s"], abs=0.2)
    assert (solution["e"], solution["q_au"]) == pytest.approx((truth["e"], truth["q_au"]), abs=0.015)
    assert solution["i_deg"] == pytest.approx(truth["i_deg"], abs=0.4)
    assert solution["peak_abs_mag"] == pytest.approx(path.abs_mag.min(), abs=0.05)
    assert solution["mass_kg"] == pytest.approx(path.mass_kg, rel=0.12)
    assert json.loads(json.dumps(solution, allow_nan=False)) == solution


def test_the_stated_errors_hold_the_truth_without_being_idle():
    sigmas = []
    for number in range(20):
        solution = solve([observe(number, camera, error_deg=0.01) for camera in ("01F", "02F")])
        truth = meteor(number)[0].orbit()
        sigmas += [abs(solution[name] - truth[name]) / solution["errors"][name] for name in ("dec_g", "v_g_km_s")]
    assert np.mean(np.array(sigmas) < 2) >= 0.85
    assert np.median(sigmas) > 0.3


def test_deceleration_is_fitted_only_where_the_data_support_it():
    whole = solve([observe(0, camera) for camera in ("01F", "03F")])
    beginning = solve([observe(0, camera, error_deg=0.02, part=slice(6)) for camera in ("01F", "03F")])
    assert whole["decelerates"] and whole["v_end_km_s"] < whole["v_init_km_s"] - 0.5
    assert not beginning["decelerates"]


def test_the_error_of_a_height_holds_that_of_the_pick_which_gives_it():
    first, second = observe(2, "01F"), observe(2, "03F", part=slice(3, None))
    errors_km = []
    for first_error_deg in (0.004, 0.2):
        error_deg = np.r_[first_error_deg, np.full(len(first.time) - 1, 0.004)]
        views = [replace(first, along_error_deg=error_deg), second]
        errors_km.append(solve([replace(seen, plate_error_deg=0.001) for seen in views])["errors"]["begin_height_km"])
    assert errors_km[0] < 0.05 and errors_km[1] > 0.2


def test_a_cue_flags_the_orbit_and_adds_nothing_to_it():
    first, second = observe(0, "01F", event_id="cue"), observe(0, "03F")
    alone, cued = solve([first, second]), solve([first, replace(second, cued_by="cue")])
    assert cued["flags"] == [*alone["flags"], "cued"]
    assert [seen["cued_by"] for seen in cued["observations"]] == [None, "cue"]
    assert (cued["v_init_km_s"], cued["errors"]) == (alone["v_init_km_s"], alone["errors"])


def test_the_odd_clock_among_three_is_the_one_corrected():
    solution = solve([observe(1, "01F", clock_off_s=0.8), observe(1, "02F"), observe(1, "03F")])
    assert [seen["clock_offset_s"] for seen in solution["observations"]] == pytest.approx([-0.8, 0, 0], abs=0.01)
    assert solution["flags"] == ["clock_offset"]


def test_a_wild_pick_is_set_aside():
    first, second = observe(2, "01F"), observe(2, "03F")
    spoilt = replace(first, altitude_deg=first.altitude_deg + 1.5 * (np.arange(len(first.time)) == 0))
    solution = solve([spoilt, second])
    assert solution["observations"][0]["picks"]["outlier"][0]
    assert radiant_error_deg(solution, solve([first, second])) < 0.05


def test_picks_count_by_their_stated_errors():
    clean, second = observe(3, "01F", error_deg=0.001), observe(3, "03F", error_deg=0.001)
    error_deg = np.where(np.arange(len(clean.time)) < len(clean.time) / 2, 0.1, 0.001)
    noisy = replace(clean, altitude_deg=clean.altitude_deg + error_deg * np.linspace(1, -1, len(error_deg)))
    rightly, wrongly = (
        solve([replace(noisy, along_error_deg=stated, across_error_deg=stated), second])
        for stated in (error_deg, error_deg[::-1])
    )
    expected = solve([clean, second])
    assert radiant_error_deg(rightly, expected) < 0.03 < radiant_error_deg(wrongly, expected)


def straight(speed_km_s, heading, noise_deg=0.002):
    """Two sites on one meridian watch a steady flight, given as north, east and up from 100 km above the first."""
    rng, time_s = np.random.default_rng(1), np.arange(20) / 32
    sites = [Observatory(50, 10, 0), Observatory(50.5, 10, 0)]
    local_km = np.array([10, 0, 100]) + speed_km_s * time_s[:, None] * earth.unit(np.array(heading, float))
    path_km = earth.site_position_km(sites[0]) + local_km @ earth.horizon_axes(50, 10)
    for name, site in zip("AB", sites, strict=True):
        seen = (path_km - earth.site_position_km(site)) @ earth.horizon_axes(site.latitude_deg, 10).T
        azimuth, altitude = earth.to_angles(earth.unit(seen) + rng.normal(0, np.radians(noise_deg), seen.shape))
        yield Observation(
            name=name, camera=name, site=site, time=NIGHT + time_s, azimuth_deg=azimuth, altitude_deg=altitude
        )


def test_a_meteor_in_the_plane_of_both_sites_is_solved_by_its_timing_and_flagged():
    solution = solve(list(straight(30, (1, 0, -1))))
    assert solution["convergence_deg"] < 0.5
    assert "poor_convergence" in solution["flags"]
    assert solution["v_avg_km_s"] == pytest.approx(30, rel=0.02)
    assert solution["mass_kg"] is None


def test_a_hyperbolic_orbit_is_called_so():
    solution = solve(list(straight(85, (0, 1, -1))))
    assert solution["flags"] == ["hyperbolic"]
    assert solution["e"] > 1 and solution["a_au"] < 0


def test_a_body_below_escape_speed_has_a_path_and_no_orbit():
    solution = solve(list(straight(7.5, (0, 1, -0.1))))
    assert solution["flags"] == ["below_escape_speed"]
    assert solution["begin_height_km"] == pytest.approx(100, abs=0.1)
    assert (solution["ra_g"], solution["a_au"], solution["shower"]) == (None, None, None)


@pytest.mark.parametrize("time", [-3e8, 4.2e9])
def test_any_date_is_solved_with_no_table_and_no_warning(time):
    solution = solve([observe(0, camera, time) for camera in ("01F", "03F")])
    assert radiant_error_deg(solution, meteor(0, time)[0].orbit()) < 0.3


def test_what_cannot_be_solved_says_why():
    with pytest.raises(OrbitError, match="one site only"):
        solve([observe(0, "01F"), observe(0, "01G")])
    with pytest.raises(OrbitError, match="too few picks: 3"):
        observe(0, "01F", part=slice(3))
    still = observe(0, "01F")
    with pytest.raises(OrbitError, match="hardly moves"):
        solve([replace(still, azimuth_deg=0 * still.time, altitude_deg=0 * still.time + 40), observe(0, "02F")])


@given(st.integers(0, 10**6), st.sampled_from([0.01, 1, 50]))
def test_nonsense_gives_a_solution_or_a_reason(seed, scatter_deg):
    rng = np.random.default_rng(seed)
    first, second = (observe(int(rng.integers(4)), camera, NIGHT, part=slice(8)) for camera in ("01F", "02F"))
    jumbled = replace(first, azimuth_deg=first.azimuth_deg + rng.normal(0, scatter_deg, len(first.time)))
    try:
        assert json.dumps(solve([jumbled, second], OrbitSettings(monte_carlo_runs=20)), allow_nan=False)
    except OrbitError as error:
        assert str(error)


def test_plate_directions_turn_to_the_horizon_as_astropy_has_it():
    times, ra, dec = 1_659_077_335.0 + np.array([0, 20]), np.array([268.9, 20.0]), np.array([66.9, 30.0])
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        frame = AltAz(obstime=Time(times, format="unix"), location=EarthLocation.from_geodetic(-80.77, 43.26, 329))
        expected = SkyCoord(ra * units.deg, dec * units.deg).transform_to(frame)
    found = earth.from_angles(*earth.to_horizon(Observatory(43.26, -80.77, 329), times, ra, dec))
    assert earth.angle_deg(found, earth.from_angles(expected.az.deg, expected.alt.deg)).max() * 3600 < 2


def test_a_second_at_magnitude_zero_has_the_mass_of_945_joules():
    curve = (np.arange(10) / 10, np.zeros(10))
    for cameras in (1, 2):
        mass_kg = photometric_mass_kg([curve] * cameras, 30, OrbitSettings())
        assert mass_kg == pytest.approx(2 * 945 / (0.007 * 30_000**2))


def test_the_orbit_from_a_published_state(real_data):
    report = (real_data / "formats/lightcurve/20191023_091225_report.txt").read_text()

    def printed(name, after=""):
        return float(re.search(rf"^ *{name} *[=:] *(\S+)", report[report.index(after) :], re.M)[1])

    julian_date = printed("Reference JD")
    time, of_date_to_j2000 = (julian_date - 2_440_587.5) * 86_400, erfa.pmat06(julian_date, 0)
    position_km = np.array([printed(name) for name in ("X", "Y", "Z")]) @ of_date_to_j2000 / 1000
    towards_radiant_km_s = np.array([printed(name) for name in ("Vx", "Vy", "Vz")]) @ of_date_to_j2000 / 1000
    orbit = orbit_from_state(time, position_km, -towards_radiant_km_s)

    expected = {"ra_g": printed("R.A.", "(geocentric"), "dec_g": printed("Dec", "(geocentric")}
    assert radiant_error_deg(vars(orbit), expected) < 0.02
    assert orbit.v_g_km_s == pytest.approx(printed("Vg"), abs=0.02)
    assert (orbit.q_au, orbit.e) == pytest.approx((printed("q"), printed("e", "Orbit:")), abs=0.002)
    angles = [printed(name) for name in ("i", "peri", "node", "Tj")]
    assert (orbit.i_deg, orbit.peri_deg, orbit.node_deg, orbit.tisserand) == pytest.approx(angles, abs=0.05)
    radiant = earth.from_angles(orbit.ra_g, orbit.dec_g)
    shower = shower_of(earth.solar_longitude_deg(time), radiant, orbit.v_g_km_s, established_showers(), OrbitSettings())
    assert shower.code == "ORI"
