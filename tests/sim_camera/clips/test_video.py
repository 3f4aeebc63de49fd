import numpy as np
import pytest

from sim_camera.clips.filming import film
from sim_camera.clips.video import Processing, as_ff_block, compressed, woven


def noise(frames=30):
    return np.random.default_rng(0).normal(1, 0.1, (frames, 48, 64)).astype(np.float32)


def test_a_seed_fixes_a_clip():
    once, again, other = (film(np.random.default_rng(seed)) for seed in ([1, 14], [1, 14], [1, 11]))
    assert np.array_equal(once.frames, again.frames) and once.known == again.known and once.sky != other.sky


def test_denoising_calms_the_sky_and_spares_what_moves():
    lights = noise()
    lights[20, 20:26, 20:26] = 3
    plain, calm = (
        np.array(list(Processing(50, 1, denoising=share, motion_levels=10).levels(lights))) for share in (0, 0.8)
    )
    assert (
        calm[15].std() == pytest.approx(plain[15].std() / 3, rel=0.15) and calm[20, 22, 22] == plain[20, 22, 22] == 150
    )


@pytest.mark.parametrize("codec", ["libx264", "libx265", "mpeg4"])
def test_a_starved_codec_freezes_the_sky(codec):
    pictures = (30 * noise()).astype(np.uint8)
    shown = compressed(pictures, codec, 0.1, {"bf": "0", "qmax": "31"})
    assert shown.shape == pictures.shape and shown.mean() == pytest.approx(pictures.mean(), abs=1)
    assert np.mean(shown[1:] == shown[:-1]) > 3 * np.mean(pictures[1:] == pictures[:-1])


def test_fields_and_blocks_keep_their_rows_and_peaks():
    pictures = (100 * noise()).astype(np.uint8)
    frames, block = woven(pictures, 1), as_ff_block(pictures, np.random.default_rng(0))
    assert np.array_equal(frames[:, 1::2], pictures[::2, 1::2]) and np.array_equal(frames[:, ::2], pictures[1::2, ::2])
    assert (
        np.array_equal(block.max(axis=0), pictures.max(axis=0)) and ((block > block.min(axis=0)).sum(axis=0) == 1).all()
    )
