"""RMS's packed nights among the inputs. Their blocks lie unpacked in the result's folder while they are searched."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from acquisition.readers import Found, Labels, find_recordings
from acquisition.readers.ff_block import FFBlock
from acquisition.readers.packed_night import night_of, unpack_blocks
from acquisition.readers.rms_cut_outs import cut_outs_note
from daemon.storage.folder import StationFolder


def by_night(archives: Sequence[Path]) -> list[list[Path]]:
    """RMS may pack a night in two parts."""
    nights: dict[str | Path, list[Path]] = {}
    for archive in archives:
        nights.setdefault(night_of(archive) or archive, []).append(archive)
    return list(nights.values())


@contextmanager
def unpacked(nights: Sequence[Sequence[Path]], labels: Labels, folder: StationFolder) -> Iterator[Found]:
    """Hold the folder's lock."""
    root, found = folder.root.absolute() / ".unpacked", Found()
    shutil.rmtree(root, ignore_errors=True)  # of a command that was killed
    try:
        for parts in nights:
            _add_night(parts, root / (night_of(parts[0]) or parts[0].name), labels, found)
        yield found
    finally:
        shutil.rmtree(root, ignore_errors=True)


def _add_night(parts: Sequence[Path], into: Path, labels: Labels, found: Found) -> None:
    is_empty = True
    for archive in parts:
        contents = unpack_blocks(archive, into)
        own = find_recordings(contents.blocks, labels)
        found.recordings += [replace(r, archive=archive) if isinstance(r, FFBlock) else r for r in own.recordings]
        found.problems += [*own.problems, *filter(None, [contents.problem])]
        found.notes += [cut_outs_note(archive, contents.cut_outs)] if contents.cut_outs else []
        is_empty &= not (contents.blocks or contents.problem)
    if is_empty:
        found.problems.append(f"{parts[0]}: it holds no FF block; give a night's _detected or _imgdata file")
