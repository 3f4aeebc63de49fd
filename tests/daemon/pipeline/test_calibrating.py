import json
from contextlib import closing
from dataclasses import asdict, replace
from itertools import chain

import numpy as np
import pytest

from acquisition import CameraCode
from daemon.config.calibration import CatalogueSettings
from daemon.config.settings import Settings
from daemon.formats import read_observations
from daemon.pipeline.event_recorder import EventRecorder
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from sim_camera import Meteor
from tests.calibration.skies import (
    OVERCAST,
    START,
    apart_deg,
    calibration_in,
    plate_error_deg,
    rms,
    search,
    show,
    simulator,
)
from tests.daemon.support import CAMERA, event_record, made_up_event

METEORS = [Meteor(40.3, 16, 15, 20, 30, 9, 17), Meteor(70.6, 16, 240, 230, 215, 7, 14)]
FRAMES = 110


@pytest.fixture(scope="module")
def camera():
    return simulator(METEORS, psf_sigma_px=1.3, vignetting=0.5)


@pytest.fixture(scope="module")
def frames(camera):
    return list(camera.frames(FRAMES))


@pytest.fixture(scope="module")
def cloudy_frames():
    return list(simulator(METEORS, psf_sigma_px=1.3, vignetting=0.5, **OVERCAST).frames(FRAMES))


@pytest.fixture(scope="module")
def searched(tmp_path_factory, frames):
    root = tmp_path_factory.mktemp("station")
    return root, *search(root, frames)


def paired(events, camera):
    """Each whole streak's pick with its truth."""
    for event, meteor in zip(events, camera.truth(FRAMES)["meteors"], strict=True):
        true = {pick["seq"]: pick for pick in meteor["picks"] if pick["whole"]}
        yield from ((pick, true[pick["seq"]]) for pick in event["picks"] if pick["seq"] in true)


def assert_on_the_sky(events, camera):
    pairs = list(paired(events, camera))
    assert len(pairs) > 25
    assert rms([apart_deg((pick["ra"], pick["dec"]), (true["ra"], true["dec"])) for pick, true in pairs]) < 0.005
    misses = [pick["mag"] - true["mag"] for pick, true in pairs]
    assert abs(np.mean(misses)) < 0.05 and rms(misses) < 0.12


def test_meteors_are_measured_with_honest_errors(searched, camera):
    _, events, _, readings = searched
    assert_on_the_sky(events, camera)
    pairs = [(pick, true) for pick, true in paired(events, camera) if pick["measured_ra"]]
    misses = [apart_deg((pick["measured_ra"], pick["measured_dec"]), (t["ra"], t["dec"])) for pick, t in pairs]
    assert (
        1 / 1.5
        < rms(misses / np.hypot(*np.array([(p["along_error_deg"], p["across_error_deg"]) for p, _ in pairs]).T))
        < 1.5
    )
    assert 1 / 1.5 < rms([(pick["mag"] - true["mag"]) / pick["mag_error"] for pick, true in pairs]) < 1.5
    pick, calibration = events[0]["picks"][5], events[0]["calibration"]
    assert pick["mag"] == pytest.approx(calibration["zero_point_mag"] - 2.5 * np.log10(pick["sum"]), abs=0.001)
    assert (pick["az"], pick["alt"] + 0.0075) == pytest.approx(
        camera.pixels_to_horizon(pick["x"], pick["y"]), abs=0.003
    )
    assert (calibration["reason"], calibration["rotation_deg"]) == (None, pytest.approx(20, abs=0.02))
    assert readings["psf_half_width_px"] == pytest.approx(1.177 * np.hypot(1.3, 0.29), rel=0.05)
    assert readings["zero_point_mag"] == pytest.approx(16.7 + 2.5 * np.log10(np.median(camera.flat)), abs=0.04)
    assert 8.5 < readings["limiting_mag"] < 10 and readings["plate_rms_deg"] < 0.005 and readings["plate_age_s"] < 4
    assert 7 < readings["threshold_sigma"] < 9
    assert readings["faintest_meteor_mag"] == pytest.approx(readings["limiting_mag"], abs=0.5)


def test_an_event_names_what_it_used_and_has_its_files(searched):
    root, events, _, _ = searched
    for event in events:
        assert (root / "calibration" / "plates" / f"{event['calibration']['plate']}.json").is_file()
        assert (event["site"]["name"], event["width"], event["clock"]) == ("Elginfield", 256, "unknown")
        assert event["frame_period_s"] == pytest.approx(0.031119, abs=1e-6)
    paths = sorted(root.glob("events/20261007/*"))
    assert [path.suffix for path in paths] == [".ecsv", ".ecsv", ".txt", ".txt"]
    assert all(len(list(read_observations(path))) == 1 for path in paths)


def test_a_search_repeats_exactly_and_a_live_one_agrees(searched, frames, camera, tmp_path):
    assert search(tmp_path / "again", frames)[0] == searched[1]
    events, said, _ = search(tmp_path / "live", frames, live=True)
    assert_on_the_sky(events, camera)
    assert [body["id"] for topic, body in said if topic == "event"] == [event["id"] for event in events]


@pytest.mark.parametrize("restart", [False, True])
def test_events_from_before_the_first_plate_are_completed(tmp_path, cloudy_frames, camera, restart):
    clear = [camera.frame(seq) for seq in range(400, 440)]
    events, said, _ = search(tmp_path, cloudy_frames + ([] if restart else clear))
    for _, event in (message for message in said if message[0] == "event"):
        assert event["picks"][3]["ra"] is event["picks"][3]["mag"] is event["calibration"]["plate"] is None
        assert "too few stars" in event["calibration"]["reason"]
    if restart:
        events, said, _ = search(tmp_path, clear)
    assert_on_the_sky(events, camera)
    assert [json.loads(json.dumps(body)) for topic, body in said if topic == "update"] == events
    assert all("nan" not in path.read_text().splitlines()[-5] for path in tmp_path.glob("events/*/*.txt"))


def test_a_stored_plate_serves_a_restart_under_cloud(tmp_path, camera, cloudy_frames):
    name = show(calibration_in(tmp_path), simulator(start=START - 3600, vignetting=0.5), [0]).plate_name
    (tmp_path / "calibration" / "plates" / "plate_02F_20261007_003000_0000.json").write_text('{"version": 1, "wi')
    events, _, readings = search(tmp_path, cloudy_frames)
    assert [event["calibration"]["plate"] for event in events] == [name, name]
    assert "there may have been cloud" in events[0]["calibration"]["warning"]
    assert rms([apart_deg((p["ra"], p["dec"]), (t["ra"], t["dec"])) for p, t in paired(events, camera)]) < 0.005
    assert (readings["limiting_mag"], readings["stars_matched"], round(readings["plate_age_s"], -2)) == (None, 0, 3600)


def test_the_plate_is_renewed_every_ten_minutes_and_kept_through_cloud(tmp_path, camera):
    calibration = calibration_in(tmp_path)
    first = show(calibration, camera, [0]).plate
    assert show(calibration, camera, [1, 59]).plate is first
    second = show(calibration, camera, [60]).plate
    assert second is not first
    assert show(calibration, simulator(**OVERCAST), [130, 131, 132]).plate is second
    cloudy = simulator(psf_sigma_px=1.3, hostile={"cloud_cover": 0.8, "cloud_depth_mag": 8})
    for stack in range(133, 145):
        assert plate_error_deg(show(calibration, cloudy, [stack]).plate, camera, START) < 0.002
    assert calibration.readings().camera_knocks == 0


@pytest.mark.parametrize("knock", [{"altitude_deg": 65.05}, {"roll_deg": 23}, {"azimuth_deg": 40}])
def test_a_knocked_camera_is_noticed_and_solved_again(tmp_path, knock):
    calibration, knocked = calibration_in(tmp_path), simulator(**knock)
    show(calibration, simulator(), [0])
    assert plate_error_deg(show(calibration, knocked, [1]).plate, knocked, START) < 0.001
    assert calibration.readings().camera_knocks == 1


def test_events_around_a_knock_get_a_warning(tmp_path, frames):
    knocked = simulator(azimuth_deg=10, psf_sigma_px=1.3)
    events, _, _ = search(tmp_path, chain(frames, map(knocked.frame, range(400, 440))))
    assert ["camera moved" in event["calibration"]["warning"] for event in events] == [True, True]


def test_stars_that_fit_no_plate_withdraw_it_and_raise_a_problem(tmp_path):
    calibration = calibration_in(tmp_path, calibration={"field_width_deg": 7.4})
    show(calibration, simulator(), [0])
    assert show(calibration, simulator(pixel_scale_arcmin=4), [1, 2]).plate is None
    assert "the camera has moved" in calibration.readings().calibration_problem
    assert show(calibration, simulator(), [3, 4]).plate and calibration.readings().calibration_problem is None


@pytest.mark.parametrize(
    ("code", "tables", "words"),
    [
        ("77A", {}, "site is not known"),
        ("02F", {"site": {"latitude_deg": -43, "longitude_deg": 99}}, "below the horizon"),
    ],
)
def test_without_a_true_site_there_is_ra_but_no_azimuth(tmp_path, frames, camera, code, tables, words):
    events, _, _ = search(tmp_path, frames, CameraCode.parse(code), **tables)
    assert_on_the_sky(events, camera)
    assert events[0]["picks"][4]["az"] is None and words in events[0]["calibration"]["reason"]


def test_a_given_flat_is_applied_once(tmp_path, frames, camera):
    np.save(tmp_path / "flat.npy", camera.flat)
    np.save(tmp_path / "dark.npy", np.full((256, 256), 500))
    events, _, _ = search(tmp_path, frames, calibration={name: tmp_path / f"{name}.npy" for name in ("flat", "dark")})
    assert_on_the_sky(events, camera)
    assert (events[0]["calibration"]["flat"], events[0]["calibration"]["dark"]) == ("flat.npy", "dark.npy")


def test_other_cameras_get_nulls_and_a_reason(tmp_path, frames):
    cropped = [replace(frame, pixels=frame.pixels[:128, :128].copy()) for frame in frames]
    events, _, readings = search(tmp_path / "small", cropped, size=128)
    assert (
        events[0]["picks"][3]["ra"] is None and "set calibration.field_width_deg" in events[0]["calibration"]["reason"]
    )
    assert readings["stars_matched"] is readings["calibration_problem"] is None
    events, _, _ = search(tmp_path / "off", frames, calibration={"enabled": False})
    assert events[0]["picks"][3]["ra"] is None and "enabled is false" in events[0]["calibration"]["reason"]


def test_files_that_cannot_be_written_lose_no_event(tmp_path, frames, camera):
    for name in ("calibration", "events"):
        (tmp_path / name).touch()
    events, _, readings = search(tmp_path, frames)
    assert_on_the_sky(events, camera)
    assert readings["event_files_failed"] == 2 and "cannot be stored" in readings["calibration_problem"]


def test_the_catalogue_keeps_within_its_limits(tmp_path):
    folder, limits = StationFolder(tmp_path), CatalogueSettings(max_events=25, max_other_events=10)
    with closing(Catalogue(folder)) as catalogue:
        settings = Settings(catalogue=limits, snippets={"enabled": False})
        with closing(EventRecorder(Outputs(catalogue), FrameSource(CAMERA, (512, 512)), settings)) as recorder:
            for number in range(60):
                picks = asdict(made_up_event(number, 100 * number))["picks"]
                recorder.enter_event(event_record("", kind="satellite" if number % 2 else "meteor", picks=picks))
                recorder.announcer.worker.wait()
    events = [event.to_map() for event in stored_events(folder)]
    assert sum(event["kind"] == "satellite" for event in events) == 10 and len(events) == 25
    meteors = sorted(event["name"] for event in events if event["kind"] == "meteor")
    assert sorted(path.stem for path in tmp_path.glob("events/*/*.txt")) == meteors
    assert len(list(tmp_path.glob("events/*/*.ecsv"))) == 15
