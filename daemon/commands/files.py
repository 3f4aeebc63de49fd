"""Commands that search recordings, and list and export what was found."""

import gc
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.maps import json_line
from daemon.base.stopping import StopRequest
from daemon.commands.options import Config, Folder, Json, Since, Until, path_argument, path_option
from daemon.errors import REFUSED_STATUS, print_aside, printable, tell
from daemon.storage.folder import StationFolder

MAX_WORKERS = 1024
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at Python's 700, collections take a good part of the imports' time


class FrontEnds(StrEnum):
    both = "both"
    blind = "blind"
    cluster = "cluster"


def process(
    inputs: Annotated[
        list[Path],
        path_argument("INPUT", "Files or folders: VID, FITS cubes, RMS blocks or nights, SER, videos or images."),
    ],
    out: Annotated[Path, path_option("DIR", "The folder of the catalogue.")],
    config: Config = None,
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
    zone: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The zone of times in names, as Europe/Berlin or +02:00; else UTC."),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Put what is measured now in the place of these frames' stored events.")
    ] = False,
    together: Annotated[
        bool, typer.Option("--together", help="Have each site look deeper for what only the others have found.")
    ] = False,
) -> None:
    """Search recordings at full speed. The same command resumes after an interruption, and adds no meteor twice."""
    stop = StopRequest()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from daemon.tools.process.inputs import ChosenSettings, labels_of
    from daemon.tools.process.search import Sharing, process_files

    settings = ChosenSettings.read(config, detector and detector.value, snippets, by_camera=together)
    labels, sharing = labels_of(camera, start, fps, zone), Sharing(workers, parts, scheduler)
    if not process_files(inputs, labels, StationFolder(out), settings, sharing, stop, replace, together):
        raise typer.Exit(REFUSED_STATUS)


def counterparts(
    table: Annotated[Path, path_argument("TABLE", "A CSV file of time, latitude, longitude and height_km.")],
    inputs: Annotated[list[Path], path_argument("INPUT", "Recordings, or folders of them, as for process.")],
    config: Config = None,
    as_json: Json = False,
) -> None:
    """For each time and place in the air, as a radar gives them, find its optical track or a limit on its light."""
    stop = StopRequest()
    from daemon.tools.counterparts.answers import counterpart_line
    from daemon.tools.counterparts.finding import find_counterparts

    answers, has_read_all = find_counterparts(table, inputs, config, stop)
    for answer in answers:
        print(json_line(answer) if as_json else counterpart_line(answer))
    if not has_read_all:
        raise typer.Exit(REFUSED_STATUS)


def events(
    folder: Folder,
    as_json: Json = False,
    kind: Annotated[str | None, typer.Option("--kind", metavar="KIND", help="Only these, as meteor or bird.")] = None,
    since: Since = None,
    until: Until = None,
) -> None:
    """List the catalogue, one event a line, in the order of storage."""
    from daemon.base.typed_text import typed_span
    from daemon.formats.kinds import known_kind
    from daemon.formats.lines import readable_line
    from daemon.storage.listing import stored_events

    event, span = None, typed_span(since, until) if since or until else None
    for event in stored_events(StationFolder(folder), span, kind and known_kind(kind, may_be_retracted=True)):
        print(json_line(event) if as_json else readable_line(event))
    print(end="", flush=True)  # here a closed pipe ends us quietly; at exit it would print a complaint
    if event is None and not as_json:
        tell(f"{folder} holds no {'such ' * bool(span or kind)}events.")


class ExportFormat(StrEnum):
    ev = "ev"
    ecsv = "ecsv"
    ftpdetectinfo = "ftpdetectinfo"
    rms = "rms"
    csv = "csv"
    png = "png"


def export(
    folder: Folder,
    layout: Annotated[ExportFormat, typer.Option("--format", help="What to write.", case_sensitive=False)],
    out: Annotated[Path, path_option("DIR", "The folder to write into.")],
    since: Since = None,
    until: Until = None,
    ids: Annotated[
        list[str] | None, typer.Option("--id", metavar="ID", help="Only the event of this id or name. Repeatable.")
    ] = None,
    camera: Annotated[str | None, typer.Option(metavar="NAME", help="Only this camera's events.")] = None,
    all_kinds: Annotated[bool, typer.Option("--all-kinds", help="Also satellites and other events.")] = False,
    code: Annotated[
        str | None, typer.Option("--code", metavar="CODE", help="For rms: the camera's code in its network.")
    ] = None,
    config: Annotated[Path | None, path_option("FILE", "For rms: the configuration, for its mask and code.")] = None,
) -> None:
    """Write meteors as ev, ECSV, FTPdetectinfo or CSV files, as the nights of an RMS station, or as pictures."""
    from daemon.tools.export import Selection, export_selection
    from daemon.tools.export_rms import RmsChoice

    selection = Selection(since, until, ids or [], camera, all_kinds)
    for path in export_selection(StationFolder(folder), selection, layout, out, RmsChoice(code, config)):
        print_aside(printable(str(path)))


def flux(
    folders: Annotated[list[Path], path_argument("DIR...", "The --out folders of run or process.")],
    shower: Annotated[str, typer.Option(metavar="CODE", help="The IAU's code, as PER; SPO gives the sporadics.")],
    hours: Annotated[float | None, typer.Option(metavar="N", help="The width of a bin; 1 by default.")] = None,
    solar_deg: Annotated[float | None, typer.Option(metavar="DEG", help="Bins of solar longitude instead.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="From this UTC time on.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time.")] = None,
    showers: Annotated[Path | None, path_option("FILE", "Your own table of showers.")] = None,
    ecsv: Annotated[Path | None, path_option("FILE", "Also write the table to this ECSV file.")] = None,
    plot: Annotated[Path | None, path_option("FILE", "Also draw the flux into this PNG file.")] = None,
    as_json: Json = False,
) -> None:
    """Give a shower's flux, ZHR and population index, in bins and then for all the time together."""
    from dataclasses import asdict

    from daemon.formats.flux_table import flux_ecsv, flux_lines
    from daemon.formats.text import write_text
    from daemon.tools.flux import FluxChoice, flux_of

    estimates = flux_of(folders, FluxChoice(shower, showers, since, until, hours, solar_deg))
    if ecsv:
        write_text(ecsv, flux_ecsv(estimates))
    if plot:
        from daemon.pictures.night_plots import flux_png
        from meteord_client.files import drafted

        with drafted(plot) as draft:
            draft.write_bytes(flux_png([estimates], by_solar_longitude=solar_deg is not None))
    print("\n".join(json_line(asdict(each)) for each in estimates) if as_json else "\n".join(flux_lines(estimates)))
