"""Gives each meteor of a night its FF block: the one that it was found in, or a new one of its frames."""

import math
import re
import shutil
import tempfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise
from pathlib import Path
from statistics import median

from acquisition import Frame, VidError
from acquisition.readers import open_vid
from acquisition.readers.packed_night import is_packed, unpack_blocks
from acquisition.readers.packing import open_unpacked
from acquisition.readers.written_times import moments_in, unix_time
from acquisition.recordings import read_recorded
from acquisition.sites import camera_of
from daemon.formats.ff_file import BLOCK_FRAMES, write_ff_file
from daemon.formats.ftpdetectinfo import BlockLabel
from daemon.records import Event
from daemon.storage.folder import StationFolder

_MARGIN_S, _MOST_LEAD_FRAMES = 1.0, 64
_PACING_FRAMES = 16
_REAL_NAME = re.compile(r"FF_([A-Za-z0-9]+)_\d{8}_\d{6}_\d+_(\d+)\.fits")


@dataclass
class NightBlocks:
    labels: dict[str, BlockLabel] = field(default_factory=dict)  # by the event's id
    bits: int = 8


def write_blocks(station: StationFolder, meteors: Sequence[Event], code: str, out: Path) -> NightBlocks:
    """A meteor whose frames are gone gets a label all the same. Raises OSError if `out` cannot be written."""
    blocks, real = NightBlocks(), defaultdict[Path, dict[str, Path]](dict)
    for event in meteors:
        if event.ff_block and (label := _real_label(event)):
            blocks.labels[event.id] = label
            real[Path(event.ff_block.path)][event.ff_block.name] = out / label.name
    for source, targets in real.items():
        _copy(source, targets, out)
    for event in sorted(meteors, key=lambda event: event.end_time):  # so that a shared block reaches to the last end
        label = blocks.labels.get(event.id)
        if label and (out / label.name).exists():
            continue
        for frames in _frames_at_hand(station, event):
            with suppress(VidError, ValueError):
                first = list(islice(frames, _PACING_FRAMES))
                own = label or _label_of(first, event, code)
                bits = write_ff_file(out / own.name, own, chain(first, frames), event.clock_offset_s)
                blocks.labels[event.id], blocks.bits = own, max(blocks.bits, bits)
                break
        blocks.labels.setdefault(event.id, _label_without_frames(event, code))
    return blocks


def stored_period_s(event: Event) -> float:
    """That of whole frames. RMS numbers the second field of an interlaced one with a half."""
    is_interlaced = any(a.seq == b.seq for a, b in pairwise(event.picks))
    return event.period_s * (2 if is_interlaced else 1)


def _real_label(event: Event) -> BlockLabel | None:
    """None if the name no longer tells the time, as after a clock's correction. Microseconds would mislead wmpl."""
    assert event.ff_block
    parts, moments = _REAL_NAME.fullmatch(event.ff_block.name), moments_in(event.ff_block.name)
    if not (parts and moments and (start := unix_time(moments[0]))):
        return None
    label = BlockLabel.starting(parts[1], start, int(parts[2]), 1 / event.ff_block.fps)
    return label if 0 <= label.frame_at(event.picks[0].time) <= BLOCK_FRAMES + 2 else None


def _label_of(first_frames: list[Frame], event: Event, code: str) -> BlockLabel:
    """Raises ValueError if they do not show the meteor's beginning."""
    period_s = median((b.time - a.time) / max(b.seq - a.seq, 1) for a, b in pairwise(first_frames))
    if not (period_s > 0 and first_frames[0].time < event.picks[0].time - event.clock_offset_s):
        raise ValueError("the first frames are missing")
    return BlockLabel.starting(code, first_frames[0].time + event.clock_offset_s, first_frames[0].seq, period_s)


def _label_without_frames(event: Event, code: str) -> BlockLabel:
    first = event.picks[0]
    return BlockLabel.starting(code, first.time - event.period_s, first.seq, stored_period_s(event))


def _frames_at_hand(station: StationFolder, event: Event) -> Iterator[Iterator[Frame]]:
    """From its snippet, and then from the station's recordings."""
    picks, period_s = event.recorded_picks, stored_period_s(event)
    margin_s = min(max(_MARGIN_S, 3 * period_s), _MOST_LEAD_FRAMES * period_s)
    span = picks[0].time - 2 * period_s - margin_s, picks[-1].time + margin_s
    if event.snippet:
        with suppress(VidError):
            yield open_vid(Path(event.snippet)).frames_between(span[0], math.inf)
    yield read_recorded(station.recordings, camera_of(event.camera), *span)


def _copy(source: Path, targets: dict[str, Path], out: Path) -> None:
    """Passes over blocks that are gone or damaged."""
    if is_packed(source):
        with tempfile.TemporaryDirectory(dir=out) as scratch:
            for block in unpack_blocks(source, Path(scratch), targets).blocks:
                block.replace(targets[block.name])
        return
    for target in targets.values():
        try:
            with open_unpacked(source) as file, target.open("wb") as copy:
                shutil.copyfileobj(file, copy)
        except (OSError, EOFError, zlib.error):
            target.unlink(missing_ok=True)
