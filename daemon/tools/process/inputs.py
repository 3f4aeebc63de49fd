"""The files that `meteord process` is given, and what the user says of them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from acquisition.readers import Recording, find_recordings
from acquisition.readers.finding import Found
from acquisition.readers.labels import Labels
from acquisition.readers.timing import MAX_PERIOD_S, MIN_PERIOD_S
from acquisition.readers.written_times import time_in_text, zone_named
from daemon.config.loading import load_network, load_settings, overruled
from daemon.config.settings import Settings
from daemon.errors import UserError, tell
from daemon.storage.folder import StationFolder
from daemon.tools.process.streams import Stream, settings_for, streams_of

_MAX_ACCOUNTS = 20  # doubts are always told


class ChosenSettings(NamedTuple):
    """`own` are those of the cameras that the configuration names, by their codes in capitals."""

    shared: Settings
    own: dict[str, Settings]

    @classmethod
    def read(cls, config: Path | None, detector: str | None, snippets: bool, by_camera: bool) -> "ChosenSettings":
        def chosen(settings: Settings) -> Settings:
            return overruled(overruled(settings, "detection", detector=detector), "snippets", enabled=snippets)

        shared, cameras = load_network(config) if by_camera and config else (load_settings(config), {})
        own = {code: chosen(each) for code, each in cameras.items()}
        return cls(chosen(shared), own)

    def streams(self, recordings: Iterable[Recording]) -> list[tuple[Stream, Settings]]:
        streams = streams_of(recordings)
        if unused := sorted(set(self.own) - {str(stream[0].camera).upper() for stream in streams}):
            tell(f"the configuration's cameras {', '.join(unused)} have no recording among the inputs.")
        return [
            (stream, settings_for(stream[0], self.own.get(str(stream[0].camera).upper(), self.shared)))
            for stream in streams
        ]


def labels_of(camera: str | None, start: str | None, fps: float | None, zone_name: str | None = None) -> Labels:
    zone = zone_named(zone_name) if zone_name else None
    if zone_name is not None and zone is None:
        raise UserError(f"--zone {zone_name}: give a name such as Europe/Berlin, or an offset such as +02:00.")
    if camera is not None and not re.fullmatch("[A-Za-z0-9][A-Za-z0-9-]{0,22}[A-Za-z0-9]", camera):
        raise UserError(f"--camera {camera}: give 2 to 24 letters, digits and hyphens, such as 02F or UK0006.")
    if start is not None and time_in_text(start) is None:
        raise UserError(f"--start {start}: give a time from 1970 to 2105, such as 2026-10-07T01:00:12.5, in UTC.")
    if fps is not None and not 1 / MAX_PERIOD_S <= fps <= 1 / MIN_PERIOD_S:
        raise UserError(f"--fps {fps:g}: give a rate from {1 / MAX_PERIOD_S:.2g} to {1 / MIN_PERIOD_S:,.0f}.")
    return Labels(camera, time_in_text(start, zone), fps and 1 / fps, zone)


def find_inputs(inputs: Sequence[Path], labels: Labels, folder: StationFolder, takes_packed: bool = False) -> Found:
    leave_out = [folder.snippets, folder.root / "calibration"]
    return told(find_recordings(inputs, labels, leave_out, takes_packed), labels)


def told(found: Found, labels: Labels) -> Found:
    """Names each input that cannot be used, and what had to be assumed of the others."""
    labelled = [recording for recording in found.recordings if recording.labelled]
    if labels.start_time and len(labelled) > 1:
        raise UserError(
            f"--start fits one recording, and there are {len(labelled)}. Put the times in the files' names."
        )
    if labels != Labels() and len(labelled) < len(found.recordings):
        found.notes.append("--camera, --start, --zone and --fps do not apply to VID files, whose headers say all that")
    _tell_each([(recording.path, note) for recording in found.recordings for note in recording.notes])
    for line in (*found.notes, *found.problems):
        tell(line)
    return found


def tell_time_sources(recordings: Iterable[Recording]) -> None:
    _tell_each([(recording.path, f"{recording.time_source}.") for recording in recordings], _MAX_ACCOUNTS)


def _tell_each(notes: Iterable[tuple[Path, str]], most: int | None = None) -> None:
    """Files that share a note share a line."""
    noted = defaultdict(list)
    for path, note in notes:
        noted[note].append(path)
    for note, paths in list(noted.items())[:most]:
        tell(f"{paths[0]}{f' and {len(paths) - 1:,} more' if paths[1:] else ''}: {note}")
