"""A night as RMS packs it: a tar file, compressed, with the FF blocks of its detections among much else."""

import os
import re
import shutil
import tarfile
from collections.abc import Collection
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, cast

from acquisition.readers.packing import open_unpacked
from acquisition.readers.recording import RecordingError, explained
from acquisition.readers.rms_cut_outs import is_cut_outs

MAX_MEMBERS = 50_000  # a whole night of 16 hours has 5,600 blocks
MAX_BLOCK_BYTES = 140_000_000  # four planes of 4096 x 4096 pixels of 16 bits
MAX_UNPACKED_BYTES = 64_000_000_000
MAX_GROWTH = 1000  # real blocks pack to a half or a third, and those of a black sky to a hundredth
_ANY_NIGHT_BYTES = 200_000_000  # so much is unpacked however small the file
_SPARE_BYTES = 500_000_000
_HEADER_BYTES = 1 << 20  # with its long names and other extensions, which tarfile holds in memory
_TAR = re.compile(r"\.(tar(\.bz2|\.gz)?|tbz2?|tgz)$", re.I)
_NIGHT = re.compile(r"[A-Za-z0-9]+_\d{8}_\d{6}_\d{6}")
_BLOCK = re.compile(r"FF_[\w-]{1,100}\.fits", re.A)


@dataclass
class Unpacked:
    """`problem` says why not all could be had."""

    blocks: list[Path] = field(default_factory=list)
    cut_outs: int = 0
    problem: str | None = None


def is_packed(path: Path) -> bool:
    return bool(_TAR.search(path.name))


def night_of(path: Path) -> str | None:
    """As XX0001_20261006_180000_000000."""
    return found[0] if (found := _NIGHT.match(path.name)) else None


def unpack_blocks(archive: Path, into: Path, names: Collection[str] | None = None) -> Unpacked:
    """Writes its FF blocks, or only those named, directly into a folder. No path or link in it is followed."""
    unpacked = Unpacked()
    try:
        with explained(archive):
            if not archive.is_file() and archive.stat():
                raise RecordingError(f"{archive}: this is a device or a pipe, not a file; give a packed night")
            with open_unpacked(archive) as file:
                _unpack(archive, _Rationed(archive, file), into, names, unpacked)
    except RecordingError as error:
        unpacked.problem = str(error)
        # A checksum fails only after what it covers has been written, so only a cut leaves the earlier blocks sound.
        while unpacked.blocks and not isinstance(error.__cause__, EOFError):
            unpacked.blocks.pop().unlink()
    return unpacked


class _Rationed:
    """Gives no more than the members that have been admitted, and one header."""

    def __init__(self, archive: Path, file: BufferedIOBase) -> None:
        self._archive, self._file, self.allowed_bytes = archive, file, _HEADER_BYTES

    def read(self, size: int) -> bytes:
        if self._file.tell() > self.allowed_bytes:
            raise RecordingError(
                f"{self._archive}: it has over 1 MB of header or padding, so it is no night; leave it out"
            )
        return self._file.read(size)


class _SoundMember(tarfile.TarInfo):
    """tarfile takes a cut or spoilt header for the end, which would lose the rest in silence."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_SoundMember":
        if len(buf) < tarfile.BLOCKSIZE:
            raise EOFError
        try:
            return super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError:
            if any(buf):
                raise ValueError("it is no tar file, or a damaged one") from None
            raise


def _unpack(archive: Path, file: _Rationed, into: Path, names: Collection[str] | None, unpacked: Unpacked) -> None:
    most_bytes = min(max(MAX_GROWTH * archive.stat().st_size, _ANY_NIGHT_BYTES), MAX_UNPACKED_BYTES)
    too_much = f"{archive}: it unpacks to over {{}}, which is too much for a night; if you trust it, unpack it with tar"
    total_bytes = 0
    with tarfile.open(fileobj=cast(IO[bytes], file), mode="r|", tarinfo=_SoundMember) as members:
        for count, member in enumerate(members, 1):
            file.allowed_bytes = member.offset_data + member.size + _HEADER_BYTES
            total_bytes += member.offset_data - member.offset + max(member.size, 0)
            if count > MAX_MEMBERS:
                raise RecordingError(too_much.format(f"{MAX_MEMBERS:,} files"))
            if total_bytes > most_bytes:
                raise RecordingError(too_much.format(f"{most_bytes / 1e9:.3g} GB"))
            name = PurePosixPath(member.name).name
            unpacked.cut_outs += is_cut_outs(name)
            if member.isfile() and _BLOCK.fullmatch(name) and (names is None or name in names):
                if member.size > MAX_BLOCK_BYTES:
                    raise RecordingError(too_much.format(f"{MAX_BLOCK_BYTES // 10**6} MB for {name}"))
                if not (into / name).exists():
                    _write(archive, members, member, into / name)
                    unpacked.blocks.append(into / name)
    while file.read(tarfile.RECORDSIZE):  # up to the last checksum
        pass


def _write(archive: Path, members: tarfile.TarFile, member: tarfile.TarInfo, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if shutil.disk_usage(path.parent).free < member.size + _SPARE_BYTES:
        raise RecordingError(f"{archive}: unpacking it would fill the disk of {path.parent}; make room there")
    try:
        with cast(IO[bytes], members.extractfile(member)) as source, path.open("wb") as target:
            shutil.copyfileobj(source, target)
    except BaseException as error:
        path.unlink(missing_ok=True)
        if isinstance(error, tarfile.ReadError):
            raise EOFError from error
        raise
    # A search that is resumed knows a file by its time.
    os.utime(path, ns=(archive.stat().st_mtime_ns,) * 2)
