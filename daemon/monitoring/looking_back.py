"""What a station can still show of a moment or an event, and why it cannot show more."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from pathlib import Path

from acquisition import VidReader
from acquisition.stored import open_stored
from daemon.base.wording import moment
from daemon.errors import UserError
from daemon.pictures.clips import CameraFrames
from daemon.pictures.snippets import UNREADABLE, unpacked
from daemon.records import Event
from daemon.storage.calendar import DAY_S, Calendar, is_undated
from daemon.storage.folder import StationFolder
from daemon.storage.footage import first_reel_after, frames_of, last_reel, reels_between
from daemon.storage.history import SLOT_S, slot_totals

AROUND_EVENT_S = 1.0


class NotRecorded(UserError):
    pass


def footage_at(folder: StationFolder, begin_time: float, seconds: float) -> CameraFrames:
    """Of the first camera that recorded then."""
    if not (reels := reels_between(folder, begin_time, begin_time + seconds)):
        raise NotRecorded(why_not_recorded(folder, begin_time))
    reels = [reel for reel in reels if reel.camera == reels[0].camera]
    return CameraFrames(
        frames_of(reels, begin_time, begin_time + seconds), reels[0].camera, [reel.format for reel in reels]
    )


def is_recorded(folder: StationFolder, event: Event) -> bool:
    return bool(reels_between(folder, event.recorded_time, event.recorded_time + event.end_time - event.begin_time))


@contextmanager
def footage_of(folder: StationFolder, event: Event, snippet: Path | None) -> Iterator[CameraFrames]:
    """From its snippet if that is whole, or else from the recordings, or else from what is left of the snippet."""
    with ExitStack() as stack:
        footage, seqs = None, {pick.seq for pick in event.picks}
        with suppress(*UNREADABLE):
            if snippet:
                reader = stack.enter_context(VidReader(path := stack.enter_context(unpacked(snippet))))
                if seqs <= reader.positions_by_seq().keys() or not is_recorded(folder, event):
                    footage = CameraFrames(reader, event.camera, [open_stored(path, is_segment=False).format])
        if footage is None:
            seconds = event.end_time - event.begin_time + 2 * AROUND_EVENT_S
            try:
                footage = footage_at(folder, event.recorded_time - AROUND_EVENT_S, seconds)
            except NotRecorded as error:
                lack = "this event's snippet cannot be read" if snippet else "this event has no snippet"
                raise NotRecorded(f"{lack}, and {error}") from error
        yield footage._replace(clock_offset_s=event.clock_offset_s, is_dated=not is_undated(event.begin_time))


def day_of_times(calendar: Calendar, night: date) -> float:
    """The beginning of the 24 hours in which a time of day is sought. While a night lasts, they are the last 24."""
    begin_time, end_time = calendar.span(night)
    return now - DAY_S if begin_time <= (now := time.time()) < end_time else begin_time


def observed_slots(folder: StationFolder, begin_time: float, end_time: float) -> list[int]:
    """The beginnings of each ten minutes in which frames came."""
    totals = slot_totals(folder, int(begin_time // SLOT_S * SLOT_S), int(end_time) + 1)
    return sorted(slot for slot, its in totals.items() if its["frames"])


def why_not_recorded(folder: StationFolder, at: float) -> str:
    when, last = f"{moment(at)} UTC", last_reel(folder)
    if last is None:
        return f"the folder {folder.root.name} holds no recordings. A station makes them, if recording.enabled is true."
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
