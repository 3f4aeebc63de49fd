"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import click
import typer


def path_option(metavar: str, text: str) -> Any:
    """Typer's own check of permissions would refuse in its words, and not in ours."""
    return typer.Option(metavar=metavar, help=text, readable=False)


def path_argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, readable=False)


def group(text: str) -> typer.Typer:
    commands = typer.Typer(
        help=text, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    commands.suggest_commands = not hasattr(click, "NoSuchCommand")  # with which click asks "Did you mean" itself
    return commands


Config = Annotated[Path | None, path_option("FILE", "A TOML file of settings.")]
CameraConfig = Annotated[Path | None, path_argument("CONFIG", "A TOML file of settings, or FILE:CAMERA.")]
CameraSource = Annotated[
    str | None, typer.Option(metavar="SOURCE", help="A stream as rtsp://HOST/PATH, a V4L2 device, or a plug-in.")
]
Folder = Annotated[Path, path_argument("DIR", "The --out folder of run or process.")]
Sources = Annotated[list[Path] | None, path_argument("[SOURCE]...", "Stations' folders, or a configuration.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, one object a line.")]
Since = Annotated[
    str | None, typer.Option(metavar="TIME", help="Events that begin from this UTC time on, as 2026-10-07T01:00.")
]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Events that begin before this time.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Fixes noise and meteors; new by default.")]
Size = Annotated[str | None, typer.Option(metavar="WxH", help="Pixels of a frame, as 512x512; else as configured.")]
Hostile = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PARTS",
        help="Some of: cloud, moon, aurora, flashes, twinkling, satellites, aircraft, fireballs, hot-pixels, "
        "cosmic-tracks, banding, gain, bias, drops, trail, pickup, smear, shake, coma, flaws, denoising, insects, "
        "birds, rain. all is those from cloud to drops; flaws is those from trail to coma, with twinkling.",
    ),
]
