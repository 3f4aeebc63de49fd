"""The real binding and driver against the fake library."""

import ctypes
import re
import subprocess
import sys
from ctypes import byref, c_double, c_int, c_void_p
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim_camera.fake_nuvu
from acquisition import CameraError
from acquisition.nuvu.binding import SIGNATURES, Library, Tm
from acquisition.nuvu.driver import NuvuCamera
from acquisition.nuvu.errors import NuvuError
from acquisition.nuvu.settings import EmccdSettings
from acquisition.nuvu.stamps import stamp_time
from daemon.config.settings import Settings
from daemon.station.common.library import library_path
from sim_camera import SimulationSettings, Simulator
from sim_camera.scenario.nuvu_switches import NuvuSwitches
from tests.sim_camera.scenario.support import PERIOD_S, SKY, START, fault, is_safe, journal, playing, tables_for

REGION = {"left": 4, "top": 2, "width": 32, "height": 16}
SENSOR = {"width": 40, "height": 24}
OTHER_NUMBERS = {
    "overscan_rows": 0,
    "readout_ms": 90,
    "default_timeout_ms": 1,
    "coldest_target_c": -65,
    "warmest_gain_c": -55,
    "warm_gain_error": 103,
    "least_raw_gain": 100,
    "shutter_travel_s": 0.05,
    "zone_offset_s": -18_000,
    "stamp_status": 0,
    "idle_read_error": 214,
    "frames_kept_at_abort": 1024,
    "safe_shutdown_c": -60,
}


def other_behaviours():
    for name, field in NuvuSwitches.model_fields.items():
        if field.annotation is bool:
            yield {name: not field.default}
        elif isinstance(field.default, str):
            yield from ({name: choice} for choice in get_args(field.annotation)[1:])
        else:
            yield {name: OTHER_NUMBERS[name]}


@pytest.fixture
def fake_path():
    return library_path(Settings(**tables_for(driver="fake-nuvu")))


@pytest.mark.parametrize("nuvu", list(other_behaviours()), ids=str)
def test_no_unknown_changes_the_frames(tmp_path, nuvu):
    """Each is the very frame that the simulator makes for its time, before and after a fault."""
    told = {"stamp_marks": nuvu.get("stamp_marks", "readout_end"), "stamp_offset_s": -nuvu.get("zone_offset_s", 0)}
    tables = {"driver": "fake-nuvu", "camera": REGION | told, "simulation": SENSOR, "nuvu": nuvu}
    with playing(tmp_path, fault("blocks", 3.5, 1.5), **tables) as play:
        frames = play.until(9.5).frames
    simulator = Simulator(SimulationSettings(**SKY | SENSOR), START)
    assert frames[0].time < START + 3.5 and frames[-1].time > START + 9
    for frame in (frames[0], frames[1], frames[-1]):
        number = round((frame.time - START) / PERIOD_S)
        assert frame.time == pytest.approx(START + number * PERIOD_S, abs=1e-5)
        assert np.array_equal(frame.pixels.ravel()[:-4], simulator.frame(number).pixels[2:18, 4:36].ravel()[:-4])
        assert frame.clock == ("host" if "no_stamps" in nuvu else "gps")
    assert is_safe(journal(tmp_path, "camera")[-1]) and play.rig.library.open_handles() == 0


@pytest.mark.parametrize("nuvu", [{}, {"no_stamps": True}, {"flush_empties": True}], ids=str)
@pytest.mark.parametrize("late_s", [0, 0.2])
def test_no_frame_from_before_a_restart_is_taken_for_new(play, fake_path, nuvu, late_s):
    rig = play(driver="fake-nuvu", nuvu=nuvu).rig
    camera = NuvuCamera(Library(fake_path), EmccdSettings(serial="SN-FAKE", width=24, height=16), rig.clock)
    camera.open()
    camera.start()
    old = camera.read()
    camera.stop()
    rig.clock.sleep(5)
    camera.start()
    rig.clock.sleep(late_s)
    new = camera.read()
    camera.close()
    assert not np.array_equal(new.pixels, old.pixels) and new.pixels.max() < 0xFFFF
    assert old.time is None or 5 < new.time - old.time < 5 + 6 * camera.frame_period_s


def test_every_switch_is_read_by_the_fake():
    folder = Path(sim_camera.fake_nuvu.__file__).parent
    in_c = set(re.findall(r'option\("(\w+)"\)', "".join(path.read_text() for path in folder.glob("*.c"))))
    in_body = set(re.findall(r"(?:nuvu|_switches)\.(\w+)", (folder.parent / "scenario" / "emccd.py").read_text()))
    assert in_c <= set(NuvuSwitches.model_fields) <= in_c | in_body | {"old_sdk"}


def test_the_fake_exports_the_functions_of_the_binding(fake_path):
    library = ctypes.CDLL(str(fake_path))
    assert all(hasattr(library, name) for name in [*SIGNATURES, "ncCamPrepareShutdown"])
    old = library_path(Settings(**tables_for(driver="fake-nuvu", scenario={"nuvu": {"old_sdk": True}})))
    assert not hasattr(ctypes.CDLL(str(old)), "ncCamPrepareShutdown")
    assert ctypes.sizeof(Tm) == 56


def test_the_fake_enforces_the_sdks_order(play, fake_path):
    play(driver="fake-nuvu", scenario={"temperature_c": 10})
    sdk, camera, second = ctypes.CDLL(str(fake_path)), c_void_p(), c_void_p()
    assert sdk.ncCamOpen(0x6FFFFFFF, 0xFFFF, 4, byref(camera)) == 0
    assert sdk.ncCamOpen(0x6FFFFFFF, 0xFFFF, 4, byref(second)) == 27
    assert sdk.ncCamSetShutterMode(camera, 2) == sdk.ncCamStart(camera, 0) == 132
    assert sdk.ncCamSetReadoutMode(camera, 4) == 0 and sdk.ncCamSetCalibratedEmGain(camera, 200) == 109
    assert sdk.ncCamSetBinningMode(camera, 2, 2) == sdk.ncCamSetReadoutMode(camera, 1) == 0
    x, y = c_int(), c_int()
    assert sdk.ncCamGetBinningMode(camera, byref(x), byref(y)) == 0 and x.value == 1
    assert sdk.ncCamSetCalibratedEmGain(camera, 200) == 123
    assert sdk.ncCamReadChronological(camera, byref(second), byref(x)) == 244
    assert sdk.ncCamSetBinningMode(camera, 2, 2) == sdk.ncCamStart(camera, 0) == 0
    assert sdk.ncCamSetReadoutMode(camera, 2) == sdk.ncCamSetExposureTime(camera, c_double(5)) == 131
    assert sdk.ncCamStart(camera, 0) == 216
    assert sdk.ncCamClose(camera) == 0 and sdk.ncCamAbort(camera) == 101


@pytest.mark.parametrize(
    ("code", "found"),
    [
        ("ctypes.CDLL(path, os.RTLD_GLOBAL); import numpy", "SN1"),
        ("import numpy; ctypes.CDLL(path, os.RTLD_GLOBAL)", "0.0.0"),
        ("ctypes.CDLL(path)", ""),
    ],
)
def test_the_fake_must_be_loaded_first_and_globally(fake_path, code, found):
    script = f"""
import ctypes, os
path = {str(fake_path)!r}
{code}
sdk, cameras, text = ctypes.CDLL(path), ctypes.c_void_p(), ctypes.create_string_buffer(32)
body = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 0)
sdk.fakeNuvuSwitch(b"load_order_matters", ctypes.c_double(1))
sdk.fakeNuvuPlug(b"SN1", 16, 16, 2, ctypes.c_double(1), body)
sdk.ncControllerListOpen(ctypes.byref(cameras))
sdk.ncControllerListGetSerial(cameras, 0, text, 32)
print(text.value.decode())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == found


def test_a_camera_is_chosen_by_its_serial_number_in_any_order(play, fake_path, tmp_path):
    (tmp_path / "other").mkdir()
    with playing(tmp_path / "other") as other:
        rig = play(driver="fake-nuvu", nuvu={"list_order_changes": True}).rig
        rig.library.plug("SN-OTHER", other.rig.camera, rig.clock, (24, 16), 2)
        camera = NuvuCamera(Library(fake_path), EmccdSettings(serial="SN-OTHER", width=24, height=16), rig.clock)
        for _ in range(3):
            camera.open()
            assert (rig.camera.handles, other.rig.camera.handles, camera.readout_mode) == (0, 1, 2)
        camera.close()


@pytest.mark.parametrize(
    ("camera", "words"),
    [
        ({"serial": "SN2"}, r"'SN2' \(found: SN-FAKE\)"),
        ({"readout_mode": 4}, "EM mode; this camera's are: 1, 2, 3"),
        ({"left": 10}, "sensor has 24 x 16"),
        ({"temperature_c": -25}, "-80 to -30 C"),
    ],
)
def test_a_setting_that_the_camera_cannot_take_is_named_and_leaks_nothing(play, fake_path, camera, words):
    rig = play(driver="fake-nuvu").rig
    settings = EmccdSettings(**{"serial": "SN-FAKE", "width": 24, "height": 16} | camera)
    with pytest.raises(CameraError, match=words):
        NuvuCamera(Library(fake_path), settings, rig.clock).open()
    assert rig.library.open_handles() == 0


def test_a_file_that_is_not_libnuvu_is_refused(tmp_path):
    (tmp_path / "text.so").write_text("not a library")
    with pytest.raises(CameraError, match="cannot be loaded"):
        Library(tmp_path / "text.so")
    with pytest.raises(CameraError, match="has no ncControllerListOpen"):
        Library(Path("libc.so.6"))


def test_errors_are_named():
    assert "NC_ERROR_GRAB_TIMEOUT (214)" in str(NuvuError("ncCamRead", 214))
    assert "NC_ERROR_PLEORA (605)" in str(NuvuError("ncCamOpen", 605))
    assert "(77777)" in str(NuvuError("ncCamOpen", 77_777))


@given(st.lists(st.integers(-(2**31), 2**31 - 1) | st.integers(0, 130), min_size=6, max_size=6), st.floats())
def test_any_stamp_is_a_time_that_a_recording_can_hold_or_none(fields, fraction_s):
    time = stamp_time(Tm(*fields), fraction_s, START)
    assert time is None or 0 < time < 2**32


def test_a_stamp_with_no_date_takes_the_nearer_day_at_midnight():
    midnight = START - 4 * 3600
    assert stamp_time(Tm(59, 59, 23), 0.5, midnight + 1) == midnight - 0.5
    assert stamp_time(Tm(0, 0, 0), 0.5, midnight - 1) == midnight + 0.5
