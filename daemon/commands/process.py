"""meteord process"""

import gc
import re
from collections import defaultdict
from contextlib import ExitStack, closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.errors import REFUSED_STATUS, UserError, tell
from daemon.storage.folder import StationFolder

if TYPE_CHECKING:
    from acquisition.readers import Found

MAX_WORKERS = 1024
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at Python's 700, collections take a good part of the imports' time


class FrontEnds(StrEnum):
    both = "both"
    blind = "blind"
    cluster = "cluster"


def process(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT",
            help="Files or folders: VID, .vid.bz2, FITS cubes, RMS FF blocks, videos, or numbered images.",
            readable=False,
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of the catalogue.", readable=False)],
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of settings.", readable=False)
    ] = None,
    detector: Annotated[
        FrontEnds | None, typer.Option(help="The front ends to run: both, but cluster for FF blocks.")
    ] = None,
    snippets: Annotated[bool, typer.Option("--snippets", help="Also cut a short VID file of each meteor.")] = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MAX_WORKERS, help="Searches at once; one a core by default.")
    ] = None,
    parts: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Cut the input into about N parts; by default its length decides."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Search on the Dask cluster of this scheduler.")
    ] = None,
    camera: Annotated[str | None, typer.Option(metavar="NAME", help="The camera of inputs other than VID.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="UTC of the first frame of one input other than VID.")
    ] = None,
    fps: Annotated[float | None, typer.Option(metavar="RATE", help="Frames a second of inputs other than VID.")] = None,
) -> None:
    """Search recordings at full speed. The same command resumes after an interruption, and adds no meteor twice."""
    stop = StopRequest()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from daemon.config.loading import load_settings, overruled
    from daemon.formats.images import load_images
    from daemon.tools.process.streams import settings_for, streams_of

    settings = overruled(load_settings(config), "detection", detector=detector and detector.value)
    settings = overruled(settings, "snippets", enabled=snippets)
    folder = StationFolder(out)
    found = _find([path.absolute() for path in inputs] if scheduler else inputs, folder, camera, start, fps)
    streams = [(stream, settings_for(stream[0], settings)) for stream in streams_of(found.recordings)]
    if not streams:
        raise typer.Exit(REFUSED_STATUS)
    for size in {stream[0].size for stream, _ in streams}:
        load_images(settings.calibration, *size)

    with ExitStack() as stack:
        stack.enter_context(folder.claimed())
        from daemon.storage.catalogue import Catalogue
        from daemon.tools.process.cluster import Cluster
        from daemon.tools.process.search import search

        cluster = stack.enter_context(closing(Cluster(scheduler))) if scheduler else None
        catalogue = stack.enter_context(closing(Catalogue(folder)))
        if snippets:
            folder.mark_use(demonstration=False)
        results = search(catalogue, streams, stop, workers, cluster, parts)
    results.tally["problems"] += len(found.problems)
    tell(results.summary())
    if stop.requested():
        tell("stopped early, as asked. The same command will search the rest.")
    if results.failed:
        raise typer.Exit(REFUSED_STATUS)


def _find(
    inputs: list[Path], folder: StationFolder, camera: str | None, start: str | None, fps: float | None
) -> "Found":
    """Names each input that cannot be used, and what had to be assumed of the others."""
    from acquisition.readers import Labels, find_recordings
    from acquisition.readers.labels import MAX_PERIOD_S, MIN_PERIOD_S, time_in_text

    if camera is not None and not re.fullmatch("[A-Za-z0-9][A-Za-z0-9-]{0,22}[A-Za-z0-9]", camera):
        raise UserError(f"--camera {camera}: give 2 to 24 letters, digits and hyphens, such as 02F or UK0006.")
    if start is not None and time_in_text(start) is None:
        raise UserError(f"--start {start}: give a time from 1970 to 2105, such as 2026-10-07T01:00:12.5, in UTC.")
    if fps is not None and not 1 / MAX_PERIOD_S <= fps <= 1 / MIN_PERIOD_S:
        raise UserError(f"--fps {fps:g}: give a rate from {1 / MAX_PERIOD_S:.2g} to {1 / MIN_PERIOD_S:,.0f}.")
    labels = Labels(camera, time_in_text(start), fps and 1 / fps)
    found = find_recordings(inputs, labels, leave_out=[folder.snippets, folder.root / "calibration"])
    labelled = [recording for recording in found.recordings if recording.labelled]
    if start and len(labelled) > 1:
        raise UserError(
            f"--start fits one recording, and there are {len(labelled)}. Put the times in the files' names."
        )
    if labels != Labels() and len(labelled) < len(found.recordings):
        found.notes.append("--camera, --start and --fps do not apply to VID files, whose headers hold all three")
    noted = defaultdict(list)
    for recording in found.recordings:
        for note in recording.notes:
            noted[note].append(recording.path)
    for note, paths in noted.items():
        tell(f"{paths[0]}{f' and {len(paths) - 1:,} more' if paths[1:] else ''}: {note}")
    for line in (*found.notes, *found.problems):
        tell(line)
    return found
