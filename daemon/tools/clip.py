"""`meteord clip`: a moment of the recordings, or an event, as an MP4."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple

from daemon.base.typed_text import require_within, typed_moment
from daemon.base.wording import moment
from daemon.dashboard.station import StationView
from daemon.errors import UserError, tell
from daemon.monitoring.looking_back import day_of_times, footage_at, footage_of
from daemon.pictures.clips import TO_SHARE, CameraFrames, write_clip
from daemon.pictures.snippets import UNREADABLE
from daemon.storage.listing import events_numbered, number_of, require_catalogue
from daemon.storage.sources import folders_named, stations_in
from meteord_client.files import drafted

MOST_S = 3600


class ClipChoice(NamedTuple):
    at: str | None
    seconds: float
    event_id: str | None


def save_clip(source: Path, choice: ClipChoice, out: Path) -> None:
    if (choice.at is None) == (choice.event_id is None):
        raise UserError("give either --at, for a moment, or --event.")
    require_within("--seconds", choice.seconds, 0.1, MOST_S)
    if out.suffix.lower() != ".mp4":
        raise UserError(f"{out}: a clip is an MP4. End the name of --out in .mp4.")
    station = _one_station(source)
    opened: AbstractContextManager[CameraFrames]
    if choice.event_id is not None:
        require_catalogue(station.folder)
        (event,) = events_numbered(station.folder, [number_of(station.folder, choice.event_id)])
        opened, begin_time = footage_of(station.folder, event, station.snippet_of(event)), event.begin_time
    else:
        event = None
        begin_time = typed_moment(
            "--at", choice.at or "", lambda: day_of_times(station.calendar(), station.last_night())
        )
        opened = nullcontext(footage_at(station.folder, begin_time, choice.seconds))
    with opened as footage, drafted(out) as draft:
        draft.touch()  # so that a folder that cannot be written is not taken for a damaged recording
        try:
            clip = write_clip(draft, footage, TO_SHARE)
        except UNREADABLE as error:
            raise UserError(f"{out}: cannot make the clip ({error}).") from error
        if not clip:
            raise UserError(f"no frame of {moment(begin_time)} UTC can be read. Try a longer or another span.")
    slack_s = 2 * clip.period_s
    if event and not (clip.first_time - slack_s < event.begin_time and event.end_time < clip.last_time + slack_s):
        tell("warning: only a part of this event is left, in its snippet or the recordings.")
    if not event and clip.seconds < choice.seconds - slack_s:
        held = f"{clip.seconds:.1f} of these {choice.seconds:g} s"
        tell(f"warning: the recordings hold only {held}. The clip skips the rest.")
    tell(f"wrote {out}: {clip.seconds:.1f} s of camera {footage.camera}, from {footage.stamp(clip.first_time)}.")


def _one_station(source: Path) -> StationView:
    stations = stations_in(folders_named([source]))
    if len(stations) != 1:
        raise UserError(f"{source}: give the folder of one station. It holds {', '.join(stations) or 'none'}.")
    return StationView(*stations.popitem())
