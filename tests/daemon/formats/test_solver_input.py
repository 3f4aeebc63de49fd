from dataclasses import replace

import numpy as np
import pytest

from daemon.formats.event_files import read_observations, write_ecsv, write_ev, write_ftpdetectinfo
from daemon.formats.observation import fitted_errors_deg
from daemon.formats.solver_input import from_event, from_file
from daemon.records import Event
from orbits import solve
from orbits.earth import from_angles, to_angles, unit
from orbits.observation import USUAL_PLATE_ERROR_DEG
from tests.orbits.flights import PERIOD_S, meteor, observe

PIXEL_DEG = 0.03


def faint_event(number, camera, significance=7.0, **fields):
    """No frame gave a place of its own, and the fitted motion is off as far as such fits are."""
    seen = observe(number, camera, error_deg=0)
    sight, count = from_angles(seen.azimuth_deg, seen.altitude_deg), len(seen.time)
    steps_px = np.degrees(np.linalg.norm(np.diff(sight, axis=0), axis=1)) / PIXEL_DEG
    columns = {"seq": np.arange(count), "time": seen.time, "x": np.r_[0, steps_px.cumsum()]}
    event = Event(
        id=seen.name,
        name=f"ev_20261007_070000A_{camera}",
        camera=camera,
        site={"name": camera, **vars(seen.site)},
        significance=significance,
        speed_px_per_frame=steps_px.mean(),
        width=500,
        frame_period_s=PERIOD_S,
        calibration={"field_width_deg": 500 * PIXEL_DEG, "plate_rms_deg": 0.002},
        picks=[{"seq": 0, "time": 0, "x": 0, "y": 0}],
        **fields,
    )
    along = unit(sight[-1] - sight[0])
    axes = np.radians(fitted_errors_deg(event))[:, None] * [along, np.cross(sight[0], along)]
    shift, slope = np.random.default_rng([number, *camera.encode()]).normal(0, [[1.3], [2]], (2, 2)) @ axes
    columns["az"], columns["alt"] = to_angles(
        sight + shift + np.outer(seen.time - seen.time.mean(), slope) / seen.time.std()
    )
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    picks = [dict(zip(columns, row, strict=True)) | {"y": 0, "snr": significance / count**0.5} for row in rows]
    return Event.from_map(event.to_map() | {"picks": picks})


def test_two_fitted_motions_give_a_speed_and_a_radiant_within_their_errors():
    sigmas = []
    for number in range(16):
        solution = solve([from_event(faint_event(number, camera)) for camera in ("01F", "03F")])
        truth = meteor(number)[0].orbit()
        sigmas += [abs(solution[name] - truth[name]) / solution["errors"][name] for name in ("dec_g", "v_g_km_s")]
    assert np.mean(np.array(sigmas) < 2) >= 0.85
    assert np.median(sigmas) > 0.3


def test_a_fitted_motion_counts_by_its_light_and_not_by_its_picks():
    def radiant_error_deg(significance, part):
        events = [faint_event(0, camera, significance) for camera in ("01F", "03F")]
        return solve([from_event(event.changed(picks=event.picks[part])) for event in events])["errors"]["radiant_deg"]

    faint_deg = radiant_error_deg(6, slice(None))
    assert radiant_error_deg(6, slice(None, None, 2)) == pytest.approx(faint_deg, rel=0.25)
    assert radiant_error_deg(18, slice(None)) < faint_deg / 2


def test_the_files_of_a_cued_event_keep_its_cue_and_its_errors(tmp_path):
    event = faint_event(0, "02F", cued_by="01F_20261007_070000_123")
    direct = from_event(event)
    ecsv, ev = (from_file(*read_observations(write(event, tmp_path)), "") for write in (write_ecsv, write_ev))
    assert ecsv.cued_by == ev.cued_by == direct.cued_by == "01F_20261007_070000_123"
    assert ecsv.smoothed and ecsv.along_error_deg == pytest.approx(direct.along_error_deg, rel=0.01)
    assert ev.smoothed and ev.along_error_deg == pytest.approx(direct.along_error_deg, rel=0.1)


def test_our_ftpdetectinfo_does_not_pass_a_fitted_motion_for_measurements(tmp_path):
    event = faint_event(0, "02F")
    event = event.changed(begin_time=event.picks[0].time, picks=[pick.changed(ra=1, dec=1) for pick in event.picks])
    path, _ = write_ftpdetectinfo([event], tmp_path)
    assert not read_observations(path)[0].measured.any()


def test_a_plate_that_states_no_error_is_good_to_half_of_its_own_pixel(real_data):
    pixels_deg = {"ev/*29_*01G.txt": 0.029, "ecsv_emccd/*07-29*01G.ecsv": 0.029, "ecsv_gfe/*FRIPON*": 0.18}
    for pattern, pixel_deg in pixels_deg.items():
        (seen,) = read_observations(next((real_data / "formats").glob(pattern)))
        assert from_file(seen, "").plate_error_deg == pytest.approx(pixel_deg / 2, rel=0.05)
        assert from_file(seen, "").field_deg == pytest.approx(min(seen.width_px * pixel_deg, 180), rel=0.05)
    for placeholder in (np.zeros_like(seen.x), 8.0 * np.arange(len(seen.x)), seen.x * np.nan):
        assert from_file(replace(seen, x=placeholder, y=placeholder), "").plate_error_deg == USUAL_PLATE_ERROR_DEG
