"""What a station can still show of a moment or an event, and why it cannot show more."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquisition import VidReader
from daemon.base.wording import moment
from daemon.errors import UserError
from daemon.pictures.clips import Footage
from daemon.pictures.snippets import unpacked
from daemon.records import Event
from daemon.storage.folder import StationFolder
from daemon.storage.footage import first_reel_after, frames_of, last_reel, reels_between
from daemon.storage.history import SLOT_S, slot_totals

AROUND_EVENT_S = 1.0


class NotRecorded(UserError):
    pass


def footage_at(folder: StationFolder, begin_time: float, seconds: float) -> Footage:
    """Of the first camera that recorded then."""
    if not (reels := reels_between(folder, begin_time, begin_time + seconds)):
        raise NotRecorded(why_not_recorded(folder, begin_time))
    first = reels[0]
    frames = frames_of([reel for reel in reels if reel.camera == first.camera], begin_time, begin_time + seconds)
    return Footage(frames, first.camera, first.format.period_s)


@contextmanager
def footage_of(folder: StationFolder, event: Event, snippet: Path | None) -> Iterator[Footage]:
    """From its snippet, or else from the recordings."""
    if snippet:
        with unpacked(snippet) as path, VidReader(path) as reader:
            yield Footage(reader, event.camera, reader.frame_period_s, event.clock_offset_s)
    else:
        seconds = event.end_time - event.begin_time + 2 * AROUND_EVENT_S
        footage = footage_at(folder, event.recorded_time - AROUND_EVENT_S, seconds)
        yield footage._replace(clock_offset_s=event.clock_offset_s)


def observed_slots(folder: StationFolder, begin_time: float, end_time: float) -> list[int]:
    """The beginnings of each ten minutes in which frames came."""
    totals = slot_totals(folder, int(begin_time // SLOT_S * SLOT_S), int(end_time) + 1)
    return sorted(slot for slot, its in totals.items() if its["frames"])


def why_not_recorded(folder: StationFolder, at: float) -> str:
    when, last = f"{moment(at)} UTC", last_reel(folder)
    if last is None:
        return "this folder holds no recordings. Only a station makes them, and only with recording.enabled."
    if (following := first_reel_after(folder, at)) is None:
        why = "is still to come" if at > time.time() else "was not recorded"
        return f"{when} {why}. The recordings end at {moment(last.end_time)}."
    goes_on = f"The next recording begins at {moment(following.begin_time)}."
    if not observed_slots(folder, at, at):
        return f"{when} was not recorded, as the camera was not observing. {goes_on}"
    slot = at // SLOT_S * SLOT_S
    if reels_between(folder, slot - SLOT_S, at):  # the oldest go first
        return f"{when} falls in a gap of the recordings. {goes_on}"
    return f"the recording of {when} has aged out. {goes_on}"
