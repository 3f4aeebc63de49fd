"""The files and folders that `meteord orbit` is given."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from acquisition import Site
from daemon.base.progress import counted_progress
from daemon.errors import UserError, tell
from daemon.formats.event_files import read_observations
from daemon.formats.reviews import newest_copies
from daemon.formats.solver_input import disagreement_deg, from_event, from_file, may_be_meteor
from daemon.records import Event
from daemon.records.events import RETRACTED
from daemon.storage.folder import StationFolder
from daemon.storage.hub_listing import follows_stations, is_hub_folder
from daemon.storage.listing import Span, stored_events
from orbits import Observation, OrbitError
from orbits.pairing import WIDEST_WINDOW_S

_AGREEING_DEG = 0.05  # refraction and aberration may differ by less
_MARGIN_S = 2 * WIDEST_WINDOW_S  # about a span, so that a meteor at its edge has all its cameras
ALL_TIME: Span = (-math.inf, math.inf)


@dataclass
class OrbitInputs:
    """`failures` are files that could not be read; `unusable` are meteors in files that could. Both are lines.

    `observations` are those in the `span`, and those near enough to pair with them.
    """

    sites: Mapping[str, Site]
    span: Span = ALL_TIME
    observations: list[Observation] = field(default_factory=list)
    hubs: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    unusable: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # of all that was read, meteor or not
    _events: list[tuple[Path, Event]] = field(default_factory=list)

    def read(self, paths: Sequence[Path]) -> None:
        sources: dict[Path, Path] = {}
        for path in paths:
            try:
                found = list(_sources_in(path)) if path.is_dir() else [path]
            except OSError as error:
                self.failures.append(f"{error.filename}: cannot be searched ({error.strerror}). Check its permissions.")
                continue
            if not found:
                self.failures.append(f"{path}: it holds no catalogue, ev, ECSV or FTPdetectinfo file. Check the path.")
            sources |= {source.resolve(): source for source in found}
        with counted_progress(len(sources), "files and folders read") as progress:
            for done, source in enumerate(sources.values(), 1):
                try:
                    self._read_source(source)
                except UserError as error:
                    self.failures.append(str(error))
                progress(done)
        self._take_events()
        # What this command stored earlier is stale beside the observations themselves.
        self.hubs = [hub for hub in self.hubs if follows_stations(hub) or not self.names]

    def spans(self, time: float, margin_s: float = 0) -> bool:
        return self.span[0] - margin_s <= time < self.span[1] + margin_s

    def _read_source(self, source: Path) -> None:
        if not source.is_dir():
            self._read_file(source)
        elif (folder := StationFolder(source)).catalogue.is_file():
            near = None if self.span == ALL_TIME else (self.span[0] - _MARGIN_S, self.span[1] + _MARGIN_S)
            self._events += [
                (source, event) for kind in (None, RETRACTED) for event in stored_events(folder, near, kind)
            ]
        else:
            self.hubs.append(source)

    def _take_events(self) -> None:
        """A catalogue's newest revision overrules older ones, and the files that were exported from any."""
        held = {event.id for _, event in self._events}
        self.names = held | {seen.name for seen in self.observations}
        self.observations = [seen for seen in self.observations if seen.event_id not in held]
        events, self._events = newest_copies(self._events), []
        with counted_progress(len(events), "events read") as progress:
            for done, (sources, event) in enumerate(events, 1):
                try:
                    if may_be_meteor(event):
                        self.observations.append(from_event(event))
                except OrbitError as error:
                    if self.spans(event.begin_time):
                        self.unusable.append(f"{min(sources)}: event {event.id}: {error}.")
                progress(done)

    def _read_file(self, path: Path) -> None:
        meteors, apart_deg = read_observations(path), 0.0
        for number, seen in enumerate(meteors, 1):
            if len(seen.time) and not self.spans(seen.time[0], _MARGIN_S):
                continue
            seen = replace(seen, site=self.sites.get(seen.camera, seen.site))
            if seen.site is None:
                raise UserError(
                    f"{path}: it does not say where camera {seen.camera} stands. "
                    "Put a CameraSites.txt or the camera's platepar beside it, or give --sites."
                )
            apart_deg = max(apart_deg, disagreement_deg(seen))
            suffix = f"#{number}" if len(meteors) > 1 else ""
            try:
                self.observations.append(from_file(seen, f"{path.name}{suffix}"))
            except OrbitError as error:
                if not len(seen.time) or self.spans(seen.time[0]):
                    self.unusable.append(f"{path}{suffix}: {error}.")
        if apart_deg > _AGREEING_DEG:
            used = "RA and Dec" if meteors[0].goes_by_ra_dec else "azimuth and altitude"
            tell(
                f"{path}: warning: its azimuths and altitudes lie up to {apart_deg:.2f} degrees from its RA and Dec, "
                f"so {used} are used, as is usual for this format. Older programs left out precession; "
                "otherwise check the site and the clock."
            )


def _sources_in(folder: Path) -> Iterator[Path]:
    """Event files and catalogues' folders, at any depth. A station's own event files only repeat its catalogue."""
    waiting = [folder]
    while waiting:
        folder = waiting.pop()
        if (is_station := StationFolder(folder).catalogue.is_file()) or is_hub_folder(folder):
            yield folder
        if is_station:
            continue
        for path in sorted(folder.iterdir()):
            if path.is_dir():
                waiting += [] if path.is_symlink() else [path]
            elif _is_event_file(path.name.lower()):
                yield path


def _is_event_file(name: str) -> bool:
    if name.startswith("ftpdetectinfo"):  # RMS keeps its earlier stages beside the result
        return name.endswith(".txt") and not any(word in name for word in ("backup", "uncalibrated", "unfiltered"))
    return (name.endswith(".ecsv") and not name.startswith(".")) or (name.startswith("ev_") and name.endswith(".txt"))
