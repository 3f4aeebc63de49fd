import struct
from itertools import permutations

import av
import numpy as np
import pytest
from astropy.io import fits

from tests.acquisition.readers.test_readers import assert_holds, frames_of, only, problems_with, write_cube
from tests.daemon.support import START

SKY = np.random.default_rng(1).normal(900, 20, (40, 34, 50)).astype(np.uint16)
COLOURS = np.stack([SKY - 300, SKY + 360, SKY - 60], axis=-1)
TICKS = (round(START) + 62_135_596_800) * 10**7 + 200_000 * np.arange(40)


def write_ser(path, pixels=SKY, order="<", flag=0, count=40, trailer=TICKS, local=TICKS[0]):
    layout = 0, 100 * (pixels.ndim == 4), flag, 50, 34, 12 if pixels.itemsize == 2 else 8, count
    header = struct.pack("<14s7i120x2q", b"LUCAM-RECORDER", *layout, local, TICKS[0])
    path.write_bytes(header + pixels.astype(pixels.dtype.newbyteorder(order)).tobytes() + trailer.tobytes())
    return path


def pixels_of(path):
    return np.array([frame.pixels for frame in frames_of(only(path))])


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("pixels", [SKY, SKY // 10, SKY << 4, COLOURS])
def test_ser_in_either_byte_order_whatever_its_flag_says(tmp_path, pixels, order, flag):
    recording = only(write_ser(tmp_path / "a.ser", pixels, order, flag))
    assert_holds(recording, SKY if pixels is COLOURS else pixels, START, 0.02)


def test_ser_as_programs_leave_it(tmp_path):
    path, two_hours = tmp_path / "a.ser", 7200 * 10**7
    assert_holds(only(write_ser(path, trailer=TICKS + two_hours, local=TICKS[0] + two_hours)), SKY, START, 0.02)
    crashed = only(write_ser(path, count=0, trailer=TICKS[:0]))
    assert (crashed.frames, crashed.first_time) == (40, START) and "--fps" in crashed.notes[0]
    path.write_bytes(write_ser(path).read_bytes()[:70_000])
    assert "cut short after 20 whole frames" in problems_with(path)[0]
    path.write_bytes(b"a text that is named as a recording" * 20)
    assert "no SER file" in problems_with(path)[0]


@pytest.mark.parametrize("axes", [axes for axes in permutations(range(4)) if [a for a in axes if a < 3] == [0, 1, 2]])
def test_fits_colours_on_any_axis_are_all_used(tmp_path, axes):
    assert np.array_equal(pixels_of(write_cube(tmp_path / "a.fits", COLOURS.transpose(axes))), SKY)


def test_eight_bit_colours_are_added_so_that_no_level_is_rounded_away(tmp_path):
    pixels = (COLOURS // 8).astype(np.uint8)
    assert np.array_equal(pixels_of(write_ser(tmp_path / "a.ser", pixels)), pixels.sum(axis=-1))
    assert only(tmp_path).saturation_counts == 765


def test_a_mosaic_is_levelled_and_keeps_its_light(tmp_path):
    mosaic = SKY + np.tile([[0, 500], [500, 200]], (17, 25)).astype(np.uint16)
    mosaic[:, 10:12, 10:12] = 4095
    levelled = pixels_of(write_cube(tmp_path / "a.fits", mosaic))
    assert np.abs(levelled.astype(int) - SKY - 500)[:, 12:].max() < 6 and (levelled[:, 10:12, 10:12] == 4095).all()


def test_counts_that_were_stored_as_signed_do_not_wrap(tmp_path):
    bright = SKY.copy()
    bright[:, 5, 5] = 40_000
    fits.writeto(tmp_path / "a.fits", bright.view(np.int16))
    assert np.array_equal(pixels_of(tmp_path), bright)


@pytest.mark.parametrize(
    ("layout", "codec", "pixels"),
    [
        ("yuv420p", "ffv1", (SKY // 8 - 100).clip(0, 255).astype(np.uint8)),
        ("yuv420p10le", "ffv1", SKY // 16),
        ("gray12le", "ffv1", SKY),
        ("gray16be", "rawvideo", SKY.astype(">u2")),
    ],
)
def test_video_keeps_every_level_even_below_limited_black(tmp_path, layout, codec, pixels):
    with av.open(str(tmp_path / "a.nut"), "w") as container:
        stream = container.add_stream(codec, 25, options={"color_range": "tv"})
        stream.width, stream.height, stream.pix_fmt = 50, 34, layout
        for image in pixels:
            picture = av.VideoFrame(50, 34, layout)
            for index, plane in enumerate(picture.planes):
                rows = np.zeros((plane.height, plane.line_size // image.itemsize), image.dtype)
                rows[:, : plane.width] = 128 if index else image
                plane.update(rows)
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    assert np.array_equal(pixels_of(tmp_path), pixels)


@pytest.mark.parametrize("layout", ["bgr24", "yuyv422", "uyvy422"])
def test_uncompressed_avi_keeps_its_rows_in_order(tmp_path, layout):
    image = np.repeat(np.linspace(20, 230, 34).astype(np.uint8)[:, None], 50, axis=1)
    with av.open(str(tmp_path / "a.avi"), "w") as container:
        stream = container.add_stream("rawvideo", 25)
        stream.width, stream.height, stream.pix_fmt = 50, 34, layout
        for _ in range(9):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="gray")))
    assert np.corrcoef(pixels_of(tmp_path)[3].ravel(), image.ravel())[0, 1] > 0.99
