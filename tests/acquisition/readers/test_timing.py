from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from PIL import Image

from acquisition.readers.timing import Stated, TimeEvidence, decide_times
from tests.acquisition.readers.test_readers import BYTES, PIXELS, assert_holds, only, write_cube, write_video
from tests.daemon.support import START

PAL = Stated(0.04, "its header")


def decided(name, zone=None, **evidence):
    return decide_times(TimeEvidence(Path(name), 1500, 8, **{"period": PAL} | evidence), None, None, zone)


@pytest.mark.parametrize(
    "name",
    [
        "a_20261007_010012.mp4",
        "a_20261007_010012_0001.mp4",
        "a_20261007-010012-01.mp4",
        "a_20261007_010012_west.mp4",
        "2026-10-07T01:00:12Z.mp4",
        "2026-10-07T03-00-12+0200.mp4",
        "2026-10-07T03-00-12+02-00.mp4",
        "2026-10-07T06-30-12+0530_b.mp4",
        "2026-10-06T20-00-12-0500.mp4",
        "2026-10-06 21.00.12 EDT.mp4",
        "20261007_030012_UTC+2.mp4",
        "20261007_030012_CEST.mp4",
        "Recording 2026-10-07 at 1.00.12 AM.mov",
        "PXL_20261007_010012000.mp4",
        "2026-10-07_01h00m12s.avi",
    ],
)
def test_a_name_gives_its_time_in_its_zone(name):
    timing = decided(name)
    assert (timing.start_time, timing.doubts) == (START, ())


def test_the_user_gives_the_zone_of_names_that_have_none():
    berlin = ZoneInfo("Europe/Berlin")
    assert (
        decided("20261007_030012.mp4", berlin).start_time == decided("20261007_010012Z.mp4", berlin).start_time == START
    )
    assert "clocks change" in decided("20261025_023000.mp4", berlin).doubts[0]


@pytest.mark.parametrize("created_s", [0, 2, 60])
@pytest.mark.parametrize("name", ["20261007_030012.mp4", "20261006_193012.mp4"])
def test_a_local_name_is_put_right_by_a_creation_time_at_either_end(name, created_s):
    timing = decided(name, created=Stated(START + created_s, "its creation time"))
    assert timing.start_time == START and "local time" in timing.doubts[0]


def test_sources_that_disagree_are_named_with_the_option_that_settles_it():
    copied = decided("20261007_010012.mp4", created=Stated(START + 123_456, "its creation time"))
    assert copied.start_time == START and "--start" in copied.doubts[0]
    headed = decided("20261007_020000.fits", start=Stated(START, "DATE-OBS"))
    assert headed.start_time == START and "DATE-OBS" in headed.doubts[0]
    stamped = decided("20261007_010012.fits", stamps_s=np.arange(1500) / 50, stamps_source="its stamps")
    assert stamped.frames.period_s == pytest.approx(0.02) and "--fps" in stamped.doubts[0]


def test_a_time_lapse_does_not_run_at_the_rate_of_its_playing():
    spanned = decided("X_20261007-010012_to_20261007-030507_frames_timelapse.mp4", is_played=True)
    assert (spanned.start_time, spanned.frames.period_s) == (START, 5)
    assert "--fps" in decided("20261007_010012 Time-Lapse.mp4", is_played=True).doubts[0]


@pytest.mark.parametrize(("name", "codec"), [("a.h264", "libx264"), ("a.hevc", "libx265"), ("a.m2v", "mpeg2video")])
def test_a_bare_stream_runs_at_the_rate_that_it_states(tmp_path, name, codec):
    recording = only(write_video(tmp_path / name, np.tile(BYTES, (1, 2, 2)), codec, "yuv420p"), start_time=START)
    assert (recording.frames, recording.frame_period_s, recording.notes) == (40, pytest.approx(1001 / 30_000), ())


def test_a_bare_stream_without_a_rate_asks_for_one(tmp_path):
    with (tmp_path / "a.mjpeg").open("wb") as file:
        for image in BYTES:
            Image.fromarray(image).save(file, "JPEG")
    assert "--fps" in only(tmp_path).notes[0]
    assert only(tmp_path, frame_period_s=0.1).last_time == pytest.approx(3.9)


def iso(time_s):
    return f"2026-10-07T01:00:{12 + time_s:09.6f}"


HEADERS = {
    "nuvu": lambda s: {"CTRLTIME": iso(s + 0.075), "EXPOSURE": 48.0, "EFF_EXP": 50.0, "WAIT_TIM": 0.0},
    "the end": lambda s: {"DATE-END": iso(s + 0.03), "EXPTIME": (30, "[ms] exposure")},
    "two keys": lambda s: {"DATE-OBS": "2026/10/07", "TIME-OBS": iso(s)[11:]},
    "atomic time": lambda s: {"DATE-OBS": iso(s + 37), "TIMESYS": "TAI"},
    "days": lambda s: {"MJD-OBS": 40_587 + (START + s) / 86_400},
}


@pytest.mark.parametrize("name", HEADERS)
def test_fits_frames_are_timed_by_their_own_headers(tmp_path, name):
    from astropy.io import fits

    for number, image in enumerate(PIXELS):
        (unit := fits.PrimaryHDU(image)).header.update(HEADERS[name](number / 20))
        unit.writeto(tmp_path / f"{number}.fits")
    assert_holds(only(tmp_path), PIXELS, START, 0.05, within_s=1e-5)


def test_a_nuvu_cube_counts_in_milliseconds(tmp_path):
    cube = write_cube(tmp_path / "a.fits", CTRLTIME=iso(0.045), EFF_EXP=30.0, WAIT_TIM=20.0)
    assert_holds(only(cube), PIXELS, START, 0.05)


def test_photographs_are_timed_by_their_exif(tmp_path):
    for number, image in enumerate(BYTES[:9]):
        (exif := Image.Exif()).get_ifd(0x8769).update({0x9003: f"2026:10:07 03:00:{12 + 5 * number}", 0x9011: "+02:00"})
        Image.fromarray(image).save(tmp_path / f"IMG_{number}.jpg", exif=exif)
    assert (only(tmp_path).first_time, only(tmp_path).frame_period_s) == (START, 5)
