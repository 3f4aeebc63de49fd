import bz2
import gzip
import os
import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from acquisition import Frame
from acquisition.readers import Labels, RecordingError, find_recordings
from daemon.config.settings import Settings
from daemon.tools.process.streams import frames_between, settings_for, streams_of
from tests.daemon.support import PERIOD_S, START, write_vid

PIXELS = np.random.default_rng(0).integers(300, 60_000, (40, 34, 50), np.uint16)
BYTES = (PIXELS >> 8).astype(np.uint8)


def only(path, **labels):
    found = find_recordings([path], Labels(**labels))
    assert found.problems == []
    (recording,) = found.recordings
    return recording


def frames_of(recording, start=0):
    return [frame for _, frame in recording.read(start)]


def assert_holds(recording, pixels, first_time, period_s, within_s=2e-6):
    assert (recording.size, recording.frames) == ((50, 34), len(pixels))
    for start in (0, 17):
        frames, numbers = frames_of(recording, start), np.arange(start, len(pixels))
        assert np.array_equal([frame.pixels[2:] for frame in frames], pixels[start:, 2:])
        assert all(frame.pixels.dtype == np.uint16 for frame in frames)
        assert [frame.seq for frame in frames] == list(numbers)
        np.testing.assert_allclose(
            [frame.time for frame in frames], first_time + numbers * period_s, rtol=0, atol=within_s
        )
    between = recording.frames_between(frames[3].time, frames[6].time)
    assert [frame.seq for frame in between] == [21, 22]


def write_video(path, pixels, codec="ffv1", layout="gray", stamps=None, options=None):
    with av.open(str(path), "w", options=options) as container:
        stream = container.add_stream(codec, rate=Fraction(30_000, 1001), options={"g": "10"})
        stream.height, stream.width, stream.pix_fmt = *pixels.shape[1:], layout
        for stamp, image in zip(stamps or range(len(pixels)), pixels, strict=True):
            picture = av.VideoFrame.from_ndarray(image, format="gray" if image.itemsize == 1 else "gray16le")
            picture.pts = stamp
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    return path


def write_cube(path, pixels=PIXELS, **cards):
    fits.writeto(path, pixels, fits.Header(cards))
    return path


def write_packed_vid(path, pixels=PIXELS, first_seq=0, pack=bz2.compress):
    frames = [Frame(seq, START + seq * PERIOD_S, image) for seq, image in enumerate(pixels, first_seq)]
    path.write_bytes(pack(write_vid(path, frames).read_bytes()))
    return path


def write_ff_block(path, highest, frame_of_highest, mean):
    planes = {"MAXPIXEL": highest, "MAXFRAME": frame_of_highest, "AVEPIXEL": mean, "STDPIXEL": mean // 9}
    first = fits.PrimaryHDU(header=fits.Header({"NFRAMES": 256, "FPS": 25.0}))
    fits.HDUList([first, *(fits.ImageHDU(plane, name=name) for name, plane in planes.items())]).writeto(path)
    return path


@pytest.mark.parametrize(("name", "pack"), [("a.vid.bz2", bz2.compress), ("a.VID.gz", gzip.compress)])
def test_a_compressed_vid_file(tmp_path, name, pack):
    write_packed_vid(tmp_path / name, pack=pack)
    recording = only(tmp_path)
    assert str(recording.camera) == "02F"
    assert_holds(recording, PIXELS, START, PERIOD_S)


def test_compressed_files_join_although_their_lengths_are_estimates(tmp_path):
    pixels = np.tile(PIXELS, (9, 1, 1))
    for first_seq in (0, 360, 1500):
        write_packed_vid(tmp_path / f"{first_seq}.vid.gz", pixels, first_seq, gzip.compress)
    joined, apart = streams_of(find_recordings([tmp_path], Labels()).recordings)
    assert (len(joined), len(apart), joined[0].length_error > 0) == (2, 1, True)
    between = frames_between(joined, START + 357 * PERIOD_S, START + 362 * PERIOD_S)
    assert [frame.seq for frame in between] == [358, 359, 360, 361]


@pytest.mark.parametrize("kind", [np.uint16, np.int32, np.float32])
@pytest.mark.parametrize("name", ["cube.fits", "cube.fit.gz"])
def test_a_fits_cube(tmp_path, kind, name):
    cards = {"DATE-OBS": "2026-10-07T01:00:12", "KCT": 0.05, "EXPTIME": 0.04}
    recording = only(write_cube(tmp_path / name, PIXELS.astype(kind), **cards))
    assert (str(recording.camera), recording.kind, recording.notes) == ("cube", "emccd", ())
    assert_holds(recording, PIXELS, START, 0.05)


def test_a_fits_file_of_extensions_and_the_users_labels(tmp_path):
    fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, BYTES)]).writeto(tmp_path / "a.fits")
    assumed = only(tmp_path)
    assert (assumed.kind, assumed.clock, len(assumed.notes)) == ("video", "suspect", 2)
    assert_holds(assumed, BYTES, 0, 0.04)
    told = only(tmp_path, camera="01G", start_time=START, frame_period_s=0.1)
    assert (told.camera.site, told.notes) == (1, ())
    assert_holds(told, BYTES, START, 0.1)


def test_small_and_negative_floats_keep_their_noise(tmp_path):
    values = np.random.default_rng(0).normal(0, 1e-3, PIXELS.shape)
    values[:, 0, 0] = np.nan
    counts = np.array([frame.pixels for frame in frames_of(only(write_cube(tmp_path / "a.fits", values)))])
    assert np.corrcoef(counts[:, 1:].ravel(), values[:, 1:].ravel())[0, 1] > 0.999
    assert abs(counts[0, 0, 0] - counts.mean()) < 2


@pytest.mark.parametrize(("suffix", "pixels"), [("png", PIXELS), ("TIF", PIXELS), ("fits", PIXELS), ("bmp", BYTES)])
def test_a_folder_of_images_in_the_order_of_their_numbers(tmp_path, suffix, pixels):
    folder = tmp_path / "north_20261007_010012"
    folder.mkdir()
    for number, image in enumerate(pixels, 1):
        path = folder / f"frame{number}.{suffix}"
        if suffix == "fits":
            write_cube(path, image)
        else:
            Image.fromarray(np.dstack([image] * 3) if suffix == "bmp" else image).save(path)
    Image.fromarray(BYTES[0]).save(folder / "flat.png")
    recording = only(folder, frame_period_s=0.02)
    assert str(recording.camera) == "north"
    assert_holds(recording, pixels, START, 0.02)


def test_images_take_times_from_their_names_and_a_bad_one_is_named(tmp_path):
    for number in [0, 1, 2, 3, 6, 7, 8, 9, 10]:
        Image.fromarray(BYTES[number]).save(tmp_path / f"2026-10-07T01-00-12.{50 * number:03d}.png")
    (tmp_path / "2026-10-07T01-00-12.400.png").write_bytes(b"spoilt")
    seen = []
    with pytest.raises(RecordingError, match=r"12\.400\.png: this is no image"):
        seen.extend(frame and (frame.seq, round(frame.time - START, 3)) for _, frame in only(tmp_path).read())
    assert seen[3:] == [(3, 0.15), (6, 0.3), (7, 0.35), None, (9, 0.45), (10, 0.5)]


def test_a_counter_after_a_date_is_no_fraction_of_a_second(tmp_path):
    for number, image in enumerate(BYTES):
        Image.fromarray(image).save(tmp_path / f"20261007_010012_{number:03d}.png")
    assert_holds(only(tmp_path), BYTES, START, 0.04)


def test_joined_videos_lose_no_frame_where_their_stamps_start_again(tmp_path):
    path = write_video(tmp_path / "a.ts", BYTES, "libx264", "yuv420p")
    path.write_bytes(path.read_bytes() * 2)
    assert [frame and frame.seq for frame in frames_of(only(path))] == list(range(80))


def test_a_tiff_of_pages(tmp_path):
    first, *others = map(Image.fromarray, PIXELS)
    first.save(tmp_path / "stack.tiff", save_all=True, append_images=others)
    assert_holds(only(tmp_path), PIXELS, 0, PERIOD_S)


@pytest.mark.parametrize(("name", "pixels"), [("a.avi", BYTES), ("a.mkv", BYTES), ("a.mkv", PIXELS)])
def test_lossless_video(tmp_path, name, pixels):
    path = write_video(tmp_path / f"20261007_010012:{name}", pixels, layout="gray" if pixels is BYTES else "gray16le")
    assert_holds(only(path), pixels, START, 1001 / 30_000)


@pytest.mark.parametrize("name", ["a.mp4", "a.avi", "a.ts"])
def test_lossy_colour_video_is_the_same_from_any_start(tmp_path, name):
    recording = only(write_video(tmp_path / name, BYTES, "libx264", "yuv420p"))
    whole, late = frames_of(recording), frames_of(recording, 25)
    assert [frame.seq for frame in whole] == list(range(40))
    assert np.array_equal([frame.pixels for frame in whole[25:]], [frame.pixels for frame in late])
    assert [(frame.seq, frame.time) for frame in whole[25:]] == [(frame.seq, frame.time) for frame in late]


def test_frames_dropped_from_a_video_leave_a_gap_and_the_next_file_follows_on(tmp_path):
    stamps = [*range(20), *range(23, 43)]
    write_video(tmp_path / "sky_20261007_010012_000.mkv", BYTES, stamps=stamps)
    write_video(tmp_path / "sky_20261007_010013_435.mkv", BYTES)
    (stream,) = streams_of(find_recordings([tmp_path], Labels()).recordings)
    assert [frame.seq for recording in stream for frame in frames_of(recording)] == [*stamps, *range(43, 83)]


def test_an_ff_block_gets_the_cluster_front_end_unless_the_user_says_otherwise(tmp_path):
    highest, frame_of_highest, mean = BYTES[0], BYTES[1], BYTES[0] // 2
    recording = only(write_ff_block(tmp_path / "FF_XX0001_20261007_010012_500_0000512.fits.gz", *BYTES[:2], mean))
    frames = frames_of(recording)
    assert np.array_equal(
        [each.pixels for each in frames], [np.where(frame_of_highest == k, highest, mean) for k in range(256)]
    )
    assert (str(recording.camera), frames[25].seq, frames[25].time) == ("XX0001", 537, START + 1.5)
    own = Settings.model_validate({"detection": {"detector": "blind", "background": {"block_frames": 16}}})
    assert settings_for(recording, Settings()).detection.detector == "cluster"
    detection = settings_for(recording, own).detection
    assert (detection.detector, detection.background.block_frames) == ("blind", 16)
    assert detection.background.saturation_counts <= 255


def test_real_ff_blocks_and_video_open(real_data):
    found = find_recordings([real_data / "sky" / "rms_ff", real_data / "sky" / "video"], Labels())
    assert (found.problems, len(streams_of(found.recordings))) == ([], 14)
    block, video = found.recordings[0], only(real_data / "sky" / "video" / "meteor1.avi")
    assert (block.size, block.first_time, block.frame_period_s) == ((1280, 720), 1_663_184_951.205, 0.04)
    assert next(block.read(62))[1].pixels[88:96, 489:497].max() > 200  # where the meteor is published to be
    assert [frame.seq for frame in frames_of(video, 170)] == list(range(170, 181))


WRITERS = {
    "a.vid.bz2": write_packed_vid,
    "a.fits": write_cube,
    "a.fits.gz": write_cube,
    "FF_a.fits.gz": lambda path: write_ff_block(path, *BYTES[:3]),
    "FF_a.fits": lambda path: write_ff_block(path, *BYTES[:3]),
    "a.avi": lambda path: write_video(path, BYTES),
    "a.mkv": lambda path: write_video(path, BYTES),
    "a.mp4": lambda path: write_video(path, BYTES, "mpeg4", "yuv420p"),
    "b.mp4": lambda path: write_video(path, BYTES, "mpeg4", "yuv420p", options={"movflags": "faststart"}),
}


def problems_with(path):
    found = find_recordings([path], Labels())
    try:
        for recording in found.recordings:
            assert all(not frame or frame.pixels.shape == recording.size[::-1] for frame in frames_of(recording))
    except RecordingError as error:
        return [str(error)]
    return found.problems


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    return {name: write(folder / name).read_bytes() for name, write in WRITERS.items()}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0, 0.01, 0.6])
def test_a_cut_file_is_named(tmp_path, sound_files, name, share):
    (tmp_path / name).write_bytes(sound_files[name][: int(len(sound_files[name]) * share)])
    (problem,) = problems_with(tmp_path / name)
    assert problem.startswith(f"{tmp_path / name}: ")


@given(st.sampled_from(list(WRITERS)), st.lists(st.tuples(st.integers(0, 3500), st.integers(0, 255)), max_size=30))
def test_no_damage_gives_anything_but_frames_or_one_line(tmp_path_factory, sound_files, name, edits):
    data, path = bytearray(sound_files[name]), tmp_path_factory.getbasetemp() / name
    for at, value in edits:
        data[at] = value
    path.write_bytes(data)
    assert all(line.startswith(str(path)) and "\n" not in line for line in problems_with(path))


def test_frames_past_the_limit_are_refused_from_their_headers(tmp_path):
    cards = {"SIMPLE": True, "BITPIX": 16, "NAXIS": 3, "NAXIS1": 90_000, "NAXIS2": 90_000, "NAXIS3": 99}
    (tmp_path / "a.fits").write_text(fits.Header(cards).tostring())
    write_video(tmp_path / "a.mkv", np.zeros((2, 16, 4100), np.uint8))
    header = struct.pack("<4s4I2i4h", b"ViD0", 2 * 9000**2, 116, 0, 0, 1, 0, 2, 9000, 9000, 16).ljust(116, b"\0")
    (tmp_path / "a.vid.bz2").write_bytes(bz2.compress(header))
    for number in range(8):
        Image.new("L", (5000, 16)).save(tmp_path / f"{number}.png")
    found = find_recordings([tmp_path], Labels())
    assert (found.recordings, len(found.problems)) == ([], 4)
    assert all("must be 16 to 4096" in problem for problem in found.problems)


def test_what_is_no_recording_is_refused_by_name(tmp_path):
    os.mkfifo(tmp_path / "pipe.vid")
    (tmp_path / "notes.txt").write_text("clear")
    (tmp_path / "empty").mkdir()
    Image.fromarray(BYTES[0]).save(tmp_path / "one.png")
    causes = {
        "pipe.vid": "pipe",
        "notes.txt": "no recording",
        "empty": "holds no .vid files",
        "one.png": "single",
        "x": "no such",
    }
    for name, cause in causes.items():
        (problem,) = problems_with(tmp_path / name)
        assert cause in problem.removeprefix(f"{tmp_path / name}: ")


def write_gif(path, delays_ms):
    first, *rest = map(Image.fromarray, BYTES[: len(delays_ms)])
    first.save(path, save_all=True, append_images=rest, duration=delays_ms if rest else delays_ms[0])


@pytest.mark.parametrize(
    ("delays_ms", "period_s"), [([50] * 40, 0.05), ([30, 30, 40] * 13 + [900], 0.1 / 3), ([0] * 40, 0.04)]
)
def test_an_animated_gif_is_a_recording(tmp_path, delays_ms, period_s):
    write_gif(tmp_path / "Fireball.GIF", delays_ms)
    assert_holds(only(tmp_path), BYTES, 0, period_s, within_s=0.001)


def test_a_gif_hides_no_images_beside_it_and_a_still_one_is_passed_over(tmp_path):
    for number, pixels in enumerate(BYTES):
        Image.fromarray(pixels).save(tmp_path / f"{number}.png")
    write_gif(tmp_path / "preview.gif", [50] * 10)
    write_gif(tmp_path / "logo.gif", [0])
    found = find_recordings([tmp_path], Labels())
    assert (sorted(recording.frames for recording in found.recordings), found.problems) == ([10, 40], [])
    assert "logo.gif" in found.notes[0]
