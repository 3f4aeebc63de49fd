"""RMS's packed nights, and its FR files."""

import bz2
import io
import random
import tarfile
from collections import namedtuple

import numpy as np
import pytest

from acquisition import Frame
from acquisition.readers import Labels, find_recordings, packed_night
from acquisition.readers.packed_night import unpack_blocks
from daemon.formats.ff_file import write_ff_file
from daemon.formats.ftpdetectinfo import BlockLabel
from daemon.formats.rms_blocks import write_blocks
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from tests.daemon.support import START, meteord, succeed
from tests.daemon.tools.process.test_real_files import scene

NIGHT = "XX0001_20261006_180000_000000"
BLOCK, CUT_OUTS = "FF_XX0001_20261007_010012_000_0000256.fits", "FR_XX0001_20261007_010012_000_0000256.bin"
OTHER = BLOCK.replace("0000256", "0000512")


def pack(path, files, mode="w:bz2"):
    with tarfile.open(path, mode) as archive:
        for name, content in files.items():
            member = content if isinstance(content, tarfile.TarInfo) else tarfile.TarInfo(name)
            member.size = 0 if member is content else len(content)
            archive.addfile(member, None if member is content else io.BytesIO(content))
    return path


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    path, times = tmp_path_factory.mktemp("block") / BLOCK, np.arange(256) / 25
    frames = np.minimum(scene(times, peak_sigmas=30) // 4, 255)
    label = BlockLabel.starting("XX0001", START, 256, 0.04)
    write_ff_file(path, label, (Frame(0, START + time, pixels) for time, pixels in zip(times, frames, strict=True)))
    return path.read_bytes()


def test_a_night_in_two_parts_is_searched_resumed_and_gives_its_block_back(tmp_path, block):
    (nights := tmp_path / "nights").mkdir()
    pack(nights / f"{NIGHT}_metadata.tar.bz2", {"./.config": b"[System]"})
    pack(nights / f"{NIGHT}_imgdata.tar.bz2", {f"./{BLOCK}": block, f"./{CUT_OUTS}": b"1", "./stack.jpg": b"2"})
    command = "process", nights, "--out", tmp_path / "out", "--workers", "1"
    assert "passed over 1 FR file" in succeed(*command).stderr
    (event,) = stored_events(folder := StationFolder(tmp_path / "out"))
    assert event.kind == "meteor" and event.begin_time == pytest.approx(START + 3.25, abs=0.1, rel=0)
    assert not (folder.root / ".unpacked").exists()
    assert write_blocks(folder, [event], "XX0001", tmp_path).labels[event.id].name == BLOCK
    assert (tmp_path / BLOCK).read_bytes() == block

    pack(nights / "XX0001_20261005_180000_000000_metadata.tar.bz2", {"./.config": b"[System]"})
    again = meteord(*command)
    assert again.returncode == 1 and "holds no FF block" in again.stderr
    assert "searched by an earlier command: 256" in again.stderr


def test_a_packed_copy_beside_its_folder_is_passed_over(tmp_path, block):
    (tmp_path / NIGHT).mkdir()
    (tmp_path / NIGHT / BLOCK).write_bytes(block)
    (tmp_path / NIGHT / CUT_OUTS).write_bytes(b"1")
    copy = pack(tmp_path / f"{NIGHT}_detected.tar.bz2", {})
    pack(tmp_path / "holiday.tar.bz2", {})
    found = find_recordings([tmp_path], Labels(), takes_packed=True)
    assert (len(found.recordings), found.packed_nights, found.problems) == (1, [], []) and "FR file" in found.notes[0]
    assert find_recordings([copy], Labels(), takes_packed=True).packed_nights == [copy]
    assert "only `meteord process`" in find_recordings([copy], Labels()).problems[0]


def test_an_fr_file_is_explained(tmp_path):
    (tmp_path / CUT_OUTS).write_bytes(b"1")
    for given in (tmp_path, tmp_path / CUT_OUTS):
        (problem,) = find_recordings([given], Labels()).problems
        assert "an FR file of RMS" in problem and "give the FF block" in problem


def test_paths_and_links_lead_nowhere(tmp_path):
    link = tarfile.TarInfo(OTHER)
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "elsewhere")
    archive = pack(tmp_path / "a.tar.gz", {f"../{BLOCK}": b"first", f"{tmp_path}/{BLOCK}": b"", OTHER: link}, "w:gz")
    assert unpack_blocks(archive, tmp_path / "in").problem is None
    assert set(tmp_path.rglob("*")) == {archive, tmp_path / "in", tmp_path / "in" / BLOCK}
    assert (tmp_path / "in" / BLOCK).read_bytes() == b"first"


@pytest.mark.parametrize(
    ("name", "size", "kind", "words"),
    [
        ("padding", 10**12, tarfile.REGTYPE, "over 0.2 GB"),
        (BLOCK, 150_000_000, tarfile.REGTYPE, "over 140 MB"),
        ("long", 10**9, tarfile.GNUTYPE_LONGNAME, "over 1 MB of header"),
    ],
)
def test_too_much_is_refused_from_its_header(tmp_path, name, size, kind, words):
    member = tarfile.TarInfo(name)
    member.size, member.type = size, kind
    (tmp_path / "a.tar.bz2").write_bytes(bz2.compress(member.tobuf(tarfile.GNU_FORMAT) + bytes(3 << 20)))
    assert words in unpack_blocks(tmp_path / "a.tar.bz2", tmp_path / "in").problem and not (tmp_path / "in").exists()


def test_too_many_files_and_a_full_disk_are_refused(tmp_path, monkeypatch):
    archive = pack(tmp_path / "a.tar.bz2", {"a": b"", "b": b"", BLOCK: b"1"})
    monkeypatch.setattr(packed_night.shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(10**8))
    assert "would fill the disk" in unpack_blocks(archive, tmp_path / "in").problem
    monkeypatch.setattr(packed_night, "MAX_MEMBERS", 2)
    assert "over 2 files" in unpack_blocks(archive, tmp_path / "in").problem


@pytest.mark.parametrize("mode", ["w", "w:gz", "w:bz2"])
def test_damage_loses_no_block_in_silence_and_gives_none_that_is_spoilt(tmp_path, mode):
    rng = random.Random(1)
    files = {BLOCK: rng.randbytes(3000), OTHER: rng.randbytes(3000)}
    whole = pack(tmp_path / "a.tar", files, mode).read_bytes()
    for trial in range(120):
        at = rng.randrange(min(len(whole), 7200))
        is_cut = trial % 2 or mode == "w"  # a plain tar file has no checksum of its contents
        (tmp_path / "a.tar").write_bytes(whole[:at] + (b"" if is_cut else bytes([whole[at] ^ 16]) + whole[at + 1 :]))
        unpacked = unpack_blocks(tmp_path / "a.tar", tmp_path / str(trial))
        found = {path.name: path.read_bytes() for path in unpacked.blocks}
        assert (unpacked.problem or found == files) and found.items() <= files.items(), (trial, at)
