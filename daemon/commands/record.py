"""Commands that correct and keep what was found."""

from pathlib import Path
from typing import Annotated

import typer

from daemon.base.maps import json_line
from daemon.commands.options import Folder, Json, Since, Until, path_argument, path_option
from daemon.errors import printable
from daemon.storage.folder import StationFolder


def review(
    folder: Folder,
    event_id: Annotated[str, typer.Argument(metavar="ID", help="The event's id or name.")],
    kind: Annotated[str | None, typer.Option("--kind", metavar="KIND", help="What it is, as meteor or bird.")] = None,
    leave_out: Annotated[
        str | None, typer.Option(metavar="SEQS", help="Picks that are not to be used, by their seq, as 101,107-109.")
    ] = None,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="A remark to keep with it.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take the review back.")] = False,
    as_json: Json = False,
) -> None:
    """Give a person's verdict on an event. Files, subscribers, orbits and flux follow it."""
    from daemon.formats.lines import readable_line
    from daemon.pipeline.reviewing import ReviewChoice, review_event

    event = review_event(StationFolder(folder), event_id, ReviewChoice(kind, leave_out, note, undo))
    print(json_line(event) if as_json else readable_line(event))
    if event.review and event.review.note and not as_json:
        print(printable(f"note: {event.review.note}"))


def clip(
    folder: Annotated[Path, path_argument("DIR", "A station's folder.")],
    out: Annotated[Path, path_option("FILE.mp4", "The file for the video.")],
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="In UTC, as 2026-10-07T23:41:05, or 23:41 of the last night.")
    ] = None,
    seconds: Annotated[float, typer.Option(metavar="N", help="How long it lasts from then on.")] = 10,
    event_id: Annotated[str | None, typer.Option("--event", metavar="ID", help="An event, instead of --at.")] = None,
) -> None:
    """Save a moment of the recordings, or an event, as a video with its time and camera on it."""
    from daemon.tools.clip import ClipChoice, save_clip

    save_clip(folder, ClipChoice(at, seconds, event_id), out)


def correct(
    folder: Folder,
    site: Annotated[str | None, typer.Option(metavar="LAT,LON,METRES", help="Where the camera stood.")] = None,
    plate: Annotated[Path | None, path_option("FILE", "A plate of a station, an AST plate or an RMS platepar.")] = None,
    zero_point: Annotated[
        float | None, typer.Option(metavar="MAG", help="The magnitude of a sum of one count.")
    ] = None,
    clock_offset: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The true time less the recorded one; 0 takes it back.")
    ] = None,
    since: Since = None,
    until: Until = None,
    camera: Annotated[str | None, typer.Option(metavar="NAME", help="Only this camera's events.")] = None,
) -> None:
    """Apply a new site, plate, zero point or clock offset to stored events. It needs no recordings."""
    from daemon.tools.record import correct as correcting

    choice = correcting.CorrectionChoice(site, plate, zero_point, clock_offset, since, until, camera)
    correcting.correct(StationFolder(folder), choice)


def backup(
    folder: Annotated[Path, path_argument("DIR", "The folder of a station, a site or a hub.")],
    out: Annotated[Path, path_option("DIR", "A new folder for the copy.")],
    recordings: Annotated[bool, typer.Option("--recordings", help="Also copy the continuous recordings.")] = False,
) -> None:
    """Make a whole and consistent copy of a folder, beside a running station too."""
    from daemon.tools.record.backup import back_up

    back_up(folder, out, recordings)


def refit_judge(
    folders: Annotated[list[Path], path_argument("DIR...", "Folders whose events have been reviewed.")],
    out: Annotated[Path, path_option("FILE", "The file for the weights.")],
) -> None:
    """Fit the judge again with your own reviews, and say whether that is better."""
    from daemon.tools.judge import refitting

    print(refitting.refit_judge(folders, out))
