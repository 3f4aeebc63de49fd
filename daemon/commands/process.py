"""meteord process"""

from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from daemon.errors import REFUSED_STATUS, tell
from daemon.lines import counted
from daemon.progress import frame_progress
from daemon.stopping import StopRequest
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder


class FrontEnds(StrEnum):
    both = "both"
    blind = "blind"
    cluster = "cluster"


def process(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT", help="VID files, or folders of them.", readable=False)
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of the catalogue.", readable=False)],
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of settings.", readable=False)
    ] = None,
    detector: Annotated[FrontEnds | None, typer.Option(help="The front ends to run; both by default.")] = None,
    snippets: Annotated[bool, typer.Option("--snippets", help="Also cut a short VID file of each event.")] = False,
) -> None:
    """Search recordings at full speed. A meteor that is in the catalogue already is not added again."""
    stop = StopRequest()
    from daemon.batch.streams import find_streams
    from daemon.config.images import load_images
    from daemon.config.loading import load_settings, overruled

    settings = overruled(load_settings(config), "detection", detector=detector and detector.value)
    settings = overruled(settings, "snippets", enabled=snippets)
    folder = StationFolder(out)
    streams, problems = find_streams(inputs, leave_out=folder.snippets)
    for problem in problems:
        tell(problem)
    if not streams:
        raise typer.Exit(REFUSED_STATUS)
    for size in {stream[0].size for stream in streams}:
        load_images(settings.calibration, *size)

    with folder.claimed(), closing(Catalogue(folder)) as catalogue:
        if snippets:
            folder.mark_use(demonstration=False)
        recordings = [recording for stream in streams for recording in stream]
        total_frames = sum(recording.frames for recording in recordings)
        tell(
            f"searching {counted(total_frames, 'frame')} in {counted(len(recordings), 'file')}. "
            "The first search compiles the detector, which can take a minute."
        )
        from daemon.batch.search import Search

        with frame_progress(total_frames) as progress:
            search = Search(catalogue, settings, stop, progress)
            for stream in streams:
                if not stop.requested():
                    search.search(stream)
    tell(search.summary())
    if stop.requested():
        tell("stopped early, as asked. The same command will add the events that are still missing.")
    if problems or search.tally["files_failed"] or search.tally["snippets_failed"]:
        raise typer.Exit(REFUSED_STATUS)
