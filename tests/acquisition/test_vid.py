import os
import struct
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition import SITES, CameraCode, Frame, VidError, VidReader, VidWriter

CAMERA = CameraCode(2, "F")
PUBLISHED_HEADER = struct.Struct("<5I2i4h4H2I64s")
START, PERIOD = 1_700_000_000.25, 0.031119
WIDTH, HEIGHT = 67, 19
FRAME_BYTES = 2 * WIDTH * HEIGHT
quick = settings(max_examples=120, deadline=None, derandomize=True, database=None)


def frame(seq, time=None, flags=0, shape=(HEIGHT, WIDTH)):
    pixels = np.random.default_rng(seq).integers(400, 600, shape, np.uint16)
    return Frame(seq, START + seq * PERIOD if time is None else time, pixels, flags)


def write(path, frames):
    with VidWriter(path, CAMERA, "Elgin") as writer:
        for each in frames:
            writer.write(each)
    return path


def foreign_frame(seq, width=32, height=20, depth=16, flags=0, frame_bytes=None, header_bytes=116):
    """A frame packed from the published layout, with no code of ours."""
    size = frame_bytes or width * height * (1 if depth <= 8 else 2)
    fields = (809789782, size, header_bytes, flags, seq, 1_600_000_000, seq * 40_000, 1, width, height, depth)
    return PUBLISHED_HEADER.pack(*fields, 0, 0, 6, 0, 0, 0, b"caf\xe9").ljust(min(size, 4096), b"\x07")


def patch(path, position, offset, data):
    with path.open("r+b") as file:
        file.seek(position * FRAME_BYTES + offset)
        file.write(data)


def seqs(frames):
    return [each.seq for each in frames]


def test_camera_codes():
    code = CameraCode.parse("02F")
    assert (code.site, code.stream, str(code), SITES[code.site].name) == (2, "F", "02F", "Elginfield")
    for text in ("2F", "02f", "002F", "02F\n", ""):
        with pytest.raises(ValueError, match="such as 02F"):
            CameraCode.parse(text)


def test_header_follows_the_published_layout(tmp_path):
    data = write(tmp_path / "a.vid", [frame(7, time=1_700_000_000.9999997)]).read_bytes()
    assert len(data) == FRAME_BYTES
    assert PUBLISHED_HEADER.unpack_from(data) == (
        *(809789782, FRAME_BYTES, 116, 0, 7, 1_700_000_001, 0),
        *(2, WIDTH, HEIGHT, 16, 0, 0, 5, 0, 0, 0, b"Elgin".ljust(64, b"\0")),
    )


@quick
@given(st.integers(16, 80), st.integers(16, 40), st.integers(0, 2**32 - 9), st.floats(0, 4e9), st.integers(1, 6))
def test_round_trip(width, height, first_seq, start, count):
    written = [frame(first_seq + k, start + k * PERIOD, shape=(height, width)) for k in range(count)]
    with tempfile.TemporaryDirectory() as folder, VidReader(write(Path(folder) / "a.vid", written)) as reader:
        assert (reader.width, reader.height, reader.camera, reader.text) == (width, height, CAMERA, "Elgin")
        assert (len(reader), reader.first_seq, reader.last_seq) == (count, first_seq, first_seq + count - 1)
        assert reader.frame_period_s == pytest.approx(PERIOD, abs=3e-6)
        for ours, theirs in zip(written, reader, strict=True):
            assert (theirs.seq, theirs.time) == (ours.seq, pytest.approx(ours.time, abs=2e-6, rel=0))
            assert np.array_equal(theirs.pixels.ravel()[58:], ours.pixels.ravel()[58:])
            below = ours.pixels[-(-58 // width)]
            assert np.array_equal(theirs.pixels.ravel()[:58], below[np.arange(58) % width])


@pytest.mark.parametrize(("depth", "level"), [(8, 7), (12, 0x0707)])
def test_foreign_files_with_placeholder_flags(tmp_path, depth, level):
    path = tmp_path / "a.vid"
    path.write_bytes(b"".join(foreign_frame(seq, depth=depth, flags=999) for seq in range(4)))
    with VidReader(path) as reader:
        assert (str(reader.camera), reader.frame_period_s, seqs(reader)) == ("01G", 0.04, [0, 1, 2, 3])
        assert all(f.pixels.dtype == np.uint16 and (f.pixels == level).all() for f in reader)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no such file"),
        (b"", "empty"),
        (b"some notes about ViD0\n" * 99, "not a VID file"),
        (b"BZh91AY" * 99, "unpack"),
        (b"ViD\x02" + bytes(5000), "second kind"),
        (b"ViD0", "ends inside its first frame"),
        (foreign_frame(0)[:500], "ends inside its first frame"),
        (foreign_frame(0, width=8), "16 to 4096"),
        (foreign_frame(0, width=30_000, height=30_000), "16 to 4096"),
        (foreign_frame(0, width=-32, frame_bytes=1280), "16 to 4096"),
        (foreign_frame(0, depth=32), "32 bits"),
        (foreign_frame(0, frame_bytes=2000), "do not make"),
        (foreign_frame(0, header_bytes=1280), "does not fit"),
        (foreign_frame(0, flags=64), "every frame is damaged"),
        (foreign_frame(0) * 5, "never advance"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_file_the_cause_and_the_cure(tmp_path, content, cause):
    path = tmp_path / "bad.vid"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(VidError, match=cause) as refusal:
        VidReader(path)
    message = str(refusal.value)
    assert message.startswith(f"{path}: ") and "; " in message and "\n" not in message


def test_folder_and_pipe_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe.vid")
    for path in (tmp_path, tmp_path / "pipe.vid"):
        with pytest.raises(VidError, match="not a file"):
            VidReader(path)


def test_cut_file_opens_and_may_grow(tmp_path):
    data = write(tmp_path / "whole.vid", map(frame, range(9))).read_bytes()
    path, cut = tmp_path / "cut.vid", 4 * FRAME_BYTES + 200
    path.write_bytes(data[:cut])
    with VidReader(path) as reader:
        assert (len(reader), reader.last_seq, seqs(reader)) == (4, 3, [0, 1, 2, 3])
        with path.open("ab") as file:
            file.write(data[cut:])
        assert (len(reader), reader.last_seq, seqs(reader), reader.damaged_frames) == (9, 8, list(range(9)), 0)


DAMAGE = {
    "zeros": (0, bytes(FRAME_BYTES)),
    "magic": (0, b"ViD\x02"),
    "length": (4, struct.pack("<I", 2**31)),
    "flag": (12, struct.pack("<I", 64)),
    "seq high": (16, struct.pack("<I", 3_000_000)),
    "seq low": (16, struct.pack("<I", 0)),
    "time early": (20, struct.pack("<i", 5)),
    "time negative": (20, struct.pack("<i", -5)),
    "microseconds": (24, struct.pack("<i", 2_000_000)),
    "site": (28, struct.pack("<h", 1)),
    "sides swapped": (30, struct.pack("<2h", HEIGHT, WIDTH)),
    "width": (30, struct.pack("<h", 9999)),
}


@pytest.mark.parametrize("positions", [[0], [1], [6], [10], [11], [0, 1], [5, 6], [4, 6]], ids=str)
@pytest.mark.parametrize("kind", DAMAGE)
def test_damaged_frames_are_skipped_and_counted(tmp_path, kind, positions):
    path = write(tmp_path / "a.vid", map(frame, range(100, 112)))
    for position in positions:
        patch(path, position, *DAMAGE[kind])
    if kind.startswith("time") and positions == [0, 1]:
        positions = []  # Two opening frames that agree with each other are what a step of the clock looks like.
    sound = [100 + k for k in range(12) if k not in positions]
    with VidReader(path) as reader:
        assert seqs(reader) == seqs(reader) == sound
        assert reader.damaged_frames == len(positions)
        assert (reader.first_seq, reader.last_seq, reader.camera) == (sound[0], sound[-1], CAMERA)
        assert seqs(reader.frames(103, 108)) == [seq for seq in sound if 103 <= seq <= 108]


@pytest.mark.parametrize("wrong_seq", [3, 4, 6, 7])
def test_slightly_wrong_seq_costs_only_its_own_frame(tmp_path, wrong_seq):
    path = write(tmp_path / "a.vid", map(frame, range(10)))
    patch(path, 5, 16, struct.pack("<I", wrong_seq))
    with VidReader(path) as reader:
        assert seqs(reader) == [0, 1, 2, 3, 4, 6, 7, 8, 9]


def test_gaps_clock_steps_restarts_and_jitter_are_not_damage(tmp_path):
    frames = [frame(seq) for seq in (0, 50, 51, 52, 9000)]
    frames += [frame(seq, START + seq * PERIOD - 3600) for seq in range(9001, 9020)]
    frames += [frame(seq, START + 500 + seq * PERIOD + 0.01 * (seq % 2)) for seq in range(8)]
    with VidReader(write(tmp_path / "a.vid", frames)) as reader:
        assert seqs(reader) == seqs(frames)


@quick
@given(st.sets(st.integers(0, 60), min_size=1), st.integers(-3, 63), st.integers(-3, 63))
def test_ranges_equal_a_plain_filter(stored, first, last):
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder) / "a.vid", map(frame, sorted(stored)))
        with VidReader(path) as reader:
            assert seqs(reader.frames(first, last)) == sorted(s for s in stored if first <= s <= last)
            between = reader.frames_between(START + first * PERIOD, START + last * PERIOD)
            assert seqs(between) == sorted(s for s in stored if first < s < last)


@quick
@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 50), st.binary(min_size=1, max_size=8)), max_size=12))
def test_any_header_damage_gives_frames_or_a_refusal(patches):
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder) / "a.vid", map(frame, range(8)))
        for each in patches:
            patch(path, *each)
        try:
            reader = VidReader(path)
        except VidError:
            assert len({position for position, _, _ in patches}) > 2
            return
        with reader:
            assert len(seqs(reader)) + reader.damaged_frames == len(reader)


def test_memory_does_not_grow_with_the_file(tmp_path):
    path = write(tmp_path / "a.vid", map(frame, range(4000)))
    tracemalloc.start()
    try:
        with VidReader(path) as reader:
            assert sum(1 for _ in reader) == 4000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 5
    finally:
        tracemalloc.stop()


def test_writer_refuses_what_the_format_cannot_hold(tmp_path):
    with VidWriter(tmp_path / "a.vid", CAMERA) as writer:
        writer.write(frame(0))
        for bad in (frame(1, shape=(20, 20)), frame(1, shape=(4, 4)), frame(1, float("nan")), frame(1, -1.0)):
            with pytest.raises(VidError):
                writer.write(bad)
    assert (tmp_path / "a.vid").stat().st_size == FRAME_BYTES
