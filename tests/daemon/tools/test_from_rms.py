import json

import numpy as np
import pytest
from PIL import Image

from daemon.config.clashes import refuse_clashes
from daemon.config.loading import load_camera, load_cameras
from daemon.errors import UserError
from daemon.formats.images import load_images
from daemon.tools.from_rms import convert

ADDRESS = "rtsp://192.168.42.10:554/user=admin&password=a;b%&channel=1&stream=0.sdp"
CONFIG = f"""[System]
stationID: uk0006
latitude: 51.8831 ; degrees
longitude: -1.30616
elevation: 80 ; metres
[Capture]
device: {ADDRESS} ; the camera
width: 128
height = 72
gamma: 0.45
fov_w: 87
mask: mask.bmp
"""
PLATEPAR = {
    **{
        "lat": 51.8831,
        "lon": -1.30616,
        "elev": 80,
        "X_res": 128,
        "Y_res": 72,
        "JD": 2459352.4,
        "Ho": 199.8,
        "RA_d": 221,
    },
    **{"dec_d": 29, "pos_angle_ref": 346, "F_scale": 1.57, "x_poly_fwd": [0] * 12, "y_poly_fwd": [0] * 12},
}


@pytest.fixture
def rms(tmp_path):
    (tmp_path / ".config").write_text(CONFIG)
    (tmp_path / "platepar_cmn2010.cal").write_text(json.dumps(PLATEPAR))
    Image.fromarray(np.uint8(255 * (np.mgrid[:72, :128][0] < 54))).save(tmp_path / "mask.bmp")
    return tmp_path


@pytest.mark.parametrize(
    "saved",
    [
        CONFIG.encode(),
        CONFIG.replace("\n", "\r\n").replace("51.8831", "51,8831").encode("utf-16"),
        CONFIG.replace(ADDRESS, f'rtspsrc location="{ADDRESS}" ! rtph264depay ! appsink').encode(),
    ],
    ids=["plain", "windows", "gstreamer"],
)
def test_a_station_moves_in(rms, saved):
    (rms / ".config").write_bytes(saved)
    written = convert(rms, out := rms / "ours/station.toml", overwrite=False)
    settings = load_camera(out)
    images = load_images(settings.calibration, 128, 72)
    assert (settings.camera.source, settings.camera.code, settings.site.latitude_deg) == (ADDRESS, "UK0006", 51.8831)
    assert (settings.calibration.gamma, images.mask.mean(), len(written), out.stat().st_mode & 0o007) == (
        0.45,
        0.25,
        3,
        0,
    )
    assert images.plate.to_plate().field_deg[0] == pytest.approx(128 / 1.57, abs=0.1)
    with pytest.raises(UserError, match="exists"):
        convert(rms, out, overwrite=False)


@pytest.mark.parametrize(
    ("old", "new", "words"), [("51.8831", "51.9 N", "latitude is"), ("stationID", ";", "no stationid")]
)
def test_what_is_unclear_is_named(rms, old, new, words):
    (rms / ".config").write_text(CONFIG.replace(old, new))
    with pytest.raises(UserError, match=words):
        convert(rms, rms / "station.toml", overwrite=False)


def test_timing_login_and_flip_come_through_and_the_rest_is_named(rms, capsys):
    pipeline = 'rtspsrc location=rtsp://10.0.0.2/a user-id=me user-pw="a#b !" protocols=udp ! rtph264depay ! '
    pipeline += "videoflip method=rotate-180 ! videoscale ! appsink"
    more = "camera_latency: 0.1\ncamera_buffer: 6\nfps: 20\ndeinterlace_order: 1\nuse_flat: true\nuse_dark: false\n"
    (rms / ".config").write_text(CONFIG.replace(ADDRESS, pipeline) + more)
    convert(rms, out := rms / "station.toml", overwrite=False)
    settings, said = load_camera(out), capsys.readouterr().err
    assert (settings.camera.source, settings.camera.transport) == ("rtsp://me:a%23b%20%21@10.0.0.2/a", "udp")
    assert (settings.camera.delay_s, settings.detection.interlacing) == (0.35, "bottom")
    assert load_images(settings.calibration, 128, 72).mask[:18].all()
    assert "use_flat" in said and "videoscale" in said and "use_dark" not in said and "a#b" not in said


def test_a_folder_of_cameras_with_blank_masks(tmp_path):
    for code in ("uk0006", "uk0007"):
        (folder := tmp_path / "Stations" / code).mkdir(parents=True)
        (folder / ".config").write_text(CONFIG.replace("uk0006", code))
        Image.new("L", (1280, 720)).save(folder / "mask.bmp")
    convert(tmp_path, out := tmp_path / "site.toml", overwrite=False)
    refuse_clashes(out, cameras := load_cameras(out))
    assert list(cameras) == ["UK0006", "UK0007"]
    assert {(each.calibration.mask, each.detection.rolling_shutter) for each in cameras.values()} == {(None, 1)}
