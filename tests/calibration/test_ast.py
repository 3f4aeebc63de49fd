import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.ast import AST_BYTES, AstPlate
from calibration.sky import horizontal
from daemon.config.calibration import CalibrationSettings
from daemon.errors import UserError
from daemon.formats.images import load_images
from tests.calibration.skies import OVERCAST, START, calibration_in, plate_error_deg, show, simulator

LAYOUT = "<3Ii4i256s32s32s3d2i2d2i80dI"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("station")
    show(calibration_in(folder), simulator(), [0])
    (path,) = folder.glob("calibration/plates/*.ast")
    return path


def test_a_real_plate_gives_the_published_check_values(real_data):
    words = (real_data / "formats" / "plate" / "plate_01T_20230811.txt").read_text().split()
    field = dict(zip(words[2::2], words[3::2], strict=True))
    terms = [float(term) for name in ("a", "da", "b", "db", "c", "dc", "d", "dd") for term in field[name].split(":")]
    site, centre = [float(field[key]) for key in ("lat", "lon", "elv")], [float(field[key]) for key in ("th0", "phi0")]
    data = struct.pack(LAYOUT, *range(1, 9), b"a", b"b", b"c", *site, 0, 9, *centre, 65536, 65536, *terms, 7) + b"more"
    plate = AstPlate.from_bytes(data)
    directions = plate.directions(np.array([[32768, 32768], [20000, 45000]]))
    azimuth, altitude = horizontal(directions)
    assert 90 - altitude == pytest.approx([39.5262846, 46.4491001], abs=1e-7)
    assert (90 - azimuth) % 360 == pytest.approx([108.1350855, 120.4005387], abs=1e-7)
    assert plate.pixels(directions).ravel() == pytest.approx([32768.2708, 32767.1890, 20002.1184, 44999.2187], abs=1e-4)
    assert plate.to_bytes() == data


def test_our_plates_have_the_layout_and_go_both_ways(written):
    fields = struct.unpack(LAYOUT, written.read_bytes())
    assert fields[10].rstrip(b"\0") == b"Elginfield" and fields[14] == START and fields[18:20] == (256, 256)
    assert np.degrees([*fields[11:13], *fields[16:18]]) == pytest.approx([43.1928, -81.3157, 25.007, 95], abs=0.003)
    plate, pixels = AstPlate.from_bytes(written.read_bytes()), np.array([[0, 0], [255, 10], [100, 255.0]])
    assert plate.pixels(plate.directions(pixels)) == pytest.approx(pixels, abs=0.03)


def test_a_configured_plate_serves_until_stars_give_one(written, tmp_path):
    calibration = calibration_in(tmp_path, calibration={"plate": written})
    cloudy = show(calibration, simulator(**OVERCAST), [0])
    assert cloudy.plate_name == written.name and plate_error_deg(cloudy.plate, simulator(), START) < 0.001
    clear = show(calibration, simulator(), [1])
    assert clear.plate_name.startswith("plate_02F") and clear.knocks == 0


def test_a_plate_of_another_size_or_no_plate_at_all_is_refused_by_name(written, tmp_path):
    with pytest.raises(UserError, match=rf"{written.name}: the plate is for 256 x 256 .* 512 x 512"):
        load_images(CalibrationSettings(plate=written), 512, 512)
    for content in (b"", bytes(2000), b"plate " * 400, written.read_bytes()[:-1]):
        (tmp_path / "a.ast").write_bytes(content)
        with pytest.raises(UserError, match=r"a\.ast: cannot read the plate"):
            load_images(CalibrationSettings(plate=tmp_path / "a.ast"), 256, 256)


@given(st.integers(320, AST_BYTES - 8), st.binary(min_size=8, max_size=8))
def test_a_damaged_plate_is_refused_or_rewritten_as_it_was(written, offset, damage):
    data = written.read_bytes()
    data = data[:offset] + damage + data[offset + 8 :]
    with suppress(ValueError):
        plate = AstPlate.from_bytes(data)
        assert np.isfinite(plate.to_plate().coefficients).all()
        assert plate.to_bytes() == data
