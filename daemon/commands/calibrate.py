"""meteord calibrate"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.base.maps import json_line
from daemon.base.wording import counted, utc
from daemon.commands.options import Json, group, path_argument, path_option
from daemon.errors import UserError, printable, tell

if TYPE_CHECKING:
    from daemon.storage.calibrations import DarkSummary

calibrate = group("Make a plate, dark or flat from files. A station does all this by itself.")


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return value


Inputs = Annotated[list[Path], path_argument("INPUT", "Recordings, pictures, or folders of them.")]
Out = Annotated[Path, path_option("FILE", "A .fits, .tif, .png or .npy file.")]
Fov = Annotated[
    float | None, typer.Option(metavar="DEG", help="The field's width, to 20%; else 7 to 26.", callback=_positive)
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")]


@calibrate.command()
def plate(
    image: Annotated[Path, path_argument("IMAGE", "A picture, a recording or an FF block.")],
    fov: Fov = None,
    out: Annotated[Path | None, path_option("FILE", "Write an AST plate (.ast) or an RMS platepar (.cal).")] = None,
    draw: Annotated[Path | None, path_option("FILE.png", "Draw the matched stars and residuals.")] = None,
    time: Annotated[str | None, typer.Option("--time", metavar="TIME", help="When it was taken, in UTC.")] = None,
    config: Annotated[Path | None, path_option("FILE", "A TOML file whose [site] says where.")] = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
    at: Annotated[list[str] | None, typer.Option(metavar="X,Y", help="Also give this pixel's RA and Dec.")] = None,
) -> None:
    """Find where an image points, from its stars alone."""
    from daemon.tools.calibrate.making import PlateFiles, make_plate_files

    found = make_plate_files(image, config, fov, time, PlateFiles(out, draw, overwrite), at or [])
    print(json_line(found) if as_json else found.in_words())


@calibrate.command()
def dark(inputs: Inputs, out: Out, as_json: Json = False, overwrite: Overwrite = False) -> None:
    """Take the median of the first 320 closed-shutter frames, and find the hot pixels."""
    from daemon.tools.calibrate.making import make_dark_file

    found = make_dark_file(inputs, out, overwrite)
    print(json_line(found) if as_json else _dark_line(found))


@calibrate.command()
def flat(
    inputs: Inputs,
    out: Out,
    dark: Annotated[Path | None, path_option("FILE", "A dark; else the bias is estimated.")] = None,
    fov: Fov = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Learn each pixel's response from the night sky between the stars."""
    from daemon.tools.calibrate.making import make_flat_file

    found = make_flat_file(inputs, out, dark, fov, overwrite)
    line = (
        f"{printable(out.name)}: {counted(found.frames, 'frame')} ({found.cloudy_frames:,} more were cloudy); "
        f"{'settled' if found.settled else 'not settled'} after {found.iterations} iterations; "
        f"{found.covered_share:.0%} of the pixels were free of stars at some time"
    )
    print(json_line(found) if as_json else line)


@calibrate.command()
def darks(folder: Annotated[Path, path_argument("DIR", "A station's folder.")], as_json: Json = False) -> None:
    """List a station's archive of darks, with the drift from each to the next."""
    from daemon.storage.darks import archived_darks

    if not folder.is_dir():
        raise UserError(f"{folder}: there is no such folder. Give the --out folder of `meteord run`.")
    found = None
    for found in archived_darks(folder):
        drift = "" if found.drift_counts is None else f", drift {found.drift_counts:+.2f}"
        print(json_line(found) if as_json else f"{utc(found.time):%Y-%m-%d %H:%M} UTC  {_dark_line(found)}{drift}")
    if found is None and not as_json:
        tell(f"{folder} holds no darks.")


@calibrate.command()
def index(fov: Fov = None) -> None:
    """Build the solver's index now, and not at the first stars."""
    from daemon.tools.calibrate.making import make_index_file

    print(make_index_file(fov))


def _dark_line(found: "DarkSummary") -> str:
    return printable(
        f"{found.name}: {counted(found.frames, 'frame')}, level {found.level_counts:.2f}, "
        f"noise {found.noise_counts:.2f}, {counted(found.hot_pixels, 'hot pixel')}"
    )
