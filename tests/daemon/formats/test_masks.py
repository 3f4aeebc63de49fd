import numpy as np
import pytest
from PIL import Image

from daemon.config.calibration import CalibrationSettings
from daemon.errors import UserError
from daemon.formats.images import check_images, load_images

ROWS, COLUMNS = np.mgrid[:96, :160]
GROUND = ROWS > 50 + COLUMNS / 5
NIGHT = np.random.default_rng(0).normal(24, 3, (96, 160, 1)).astype(np.uint8).repeat(3, axis=-1)
NIGHT[5::20, 5::20] = 255


def painted(ground, sky):
    return Image.fromarray(np.where(GROUND[..., None], ground, sky).astype(np.uint8).squeeze())


WAYS = {
    "black on white.bmp": painted([0] * 3, 255),
    "one bit.png": painted(0, 255).convert("1"),
    "a palette.gif": painted([0] * 3, 255),
    "nearly black.jpg": painted([8] * 3, 255),
    "dark grey on light grey.webp": painted([40] * 3, 220),
    "zeros and ones.pgm": painted(0, 1),
    "red on white.png": painted([237, 28, 36], 255),
    "black on blue.png": painted([0] * 3, [0, 0, 255]),
    "black on the night.png": painted([0] * 3, NIGHT),
    "black on the night.jpg": painted([0] * 3, NIGHT),
    "on a clear layer.png": painted([0, 0, 0, 255], 0),
    "red on a clear layer.png": painted([255, 0, 0, 255], 0),
    "rubbed out.png": painted([255, 255, 255, 0], 255),
    "rubbed out of the night.png": painted([9, 9, 9, 0], np.dstack([NIGHT, np.full((96, 160), 255)])),
    "opaque.tga": painted([0, 0, 0, 255], 255),
    "twice the size.png": painted(0, 255).resize((320, 192)),
}


def mask_of(path, **settings):
    return load_images(CalibrationSettings(mask=path, **settings), 160, 96).mask


@pytest.mark.parametrize("name", WAYS)
def test_a_mask_hides_what_was_painted(tmp_path, name):
    WAYS[name].save(tmp_path / name)
    assert np.mean(mask_of(tmp_path / name) != GROUND) < 0.006


@pytest.mark.parametrize("rotation_deg", [90, 180, 270])
def test_a_mask_painted_on_what_a_player_shows_is_turned_back(tmp_path, rotation_deg):
    painted(0, 255).rotate(rotation_deg, expand=True).save(tmp_path / "shown.png")
    assert np.array_equal(mask_of(tmp_path / "shown.png", mask_rotation_deg=rotation_deg), GROUND)


def test_a_mask_of_the_stored_shape_stays_and_one_of_another_shape_is_refused(tmp_path):
    painted(0, 255).save(tmp_path / "stored.png")
    assert np.array_equal(mask_of(tmp_path / "stored.png", mask_rotation_deg=90), GROUND)
    painted(0, 255).resize((100, 100)).save(tmp_path / "square.png")
    with pytest.raises(UserError, match="100 x 100 pixels, but the frames have 160 x 96"):
        mask_of(tmp_path / "square.png")


@pytest.mark.parametrize(
    ("hidden_rows", "told"), [(0, "hides nothing"), (24, "hides 25% of the picture"), (95, "hides nearly all")]
)
def test_the_user_is_told_how_much_it_hides(tmp_path, capsys, hidden_rows, told):
    Image.fromarray(255 * (hidden_rows <= ROWS).astype(np.uint8)).save(tmp_path / "a.png")
    check_images(CalibrationSettings(mask=tmp_path / "a.png"), 160, 96)
    assert told in capsys.readouterr().err
