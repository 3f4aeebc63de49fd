"""meteord calibrate"""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.wording import counted, utc
from daemon.errors import UserError, printable, tell
from daemon.formats.lines import json_line

calibrate = typer.Typer(
    help="Make a plate, dark or flat from files. A station does all this by itself.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_PNG_FLAT_SCALE = 10_000


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return value


Inputs = Annotated[
    list[Path], typer.Argument(metavar="INPUT", help="Recordings, pictures, or folders of them.", readable=False)
]
Out = Annotated[Path, typer.Option(metavar="FILE", help="A .fits, .tif, .png or .npy file.", readable=False)]
Fov = Annotated[
    float | None, typer.Option(metavar="DEG", help="The field's width, to 20%; else 7 to 26.", callback=_positive)
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")]


@calibrate.command()
def plate(
    image: Annotated[Path, typer.Argument(help="A VID, FITS, TIFF, PNG or JPEG file.", readable=False)],
    fov: Fov = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.ast", help="Write an AST plate.", readable=False)] = None,
    draw: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the matched stars and residuals.", readable=False)
    ] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="When it was taken, in UTC unless it names a zone.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file whose [site] says where.", readable=False)
    ] = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Find where an image points, from its stars alone."""
    from acquisition import CameraCode
    from daemon.base.files import write_whole
    from daemon.config.loading import load_settings
    from daemon.tools.calibrate.inputs import sources
    from daemon.tools.calibrate.outputs import require_writable
    from daemon.tools.calibrate.plates import solve_file
    from detect.calibration.ast import AstPlate
    from detect.calibration.sky import Place

    settings, moment = load_settings(config), None if time is None else _unix_time(time)
    for path, suffix in ((out, ".ast"), (draw, ".png")):
        if path:
            require_writable(path, (suffix,), overwrite)
    if image.is_dir():
        raise UserError(f"{image}: this is a folder. Give one picture or recording.")
    (source,) = sources([image])
    site = settings.site.of(source.recording.camera if source.recording else CameraCode(0, "A"))
    place = Place(site.latitude_deg, site.longitude_deg, site.height_m) if site else None
    solution = solve_file(source, fov or settings.calibration.field_width_deg, place, moment)
    if out:
        try:
            write_whole(out, AstPlate.of(solution.plate, site.name if site else "").to_bytes())
        except ValueError as error:
            raise UserError(f"{out}: {error}. Give --time, and --config with the [site].") from error
    if draw:
        from daemon.tools.calibrate.drawing import draw_solution

        write_whole(draw, draw_solution(solution))
    found = solution.summary()
    horizontal = "" if found["az"] is None else f", azimuth {found['az']:.4f}, altitude {found['alt']:.4f}"
    line = (
        f"RA {found['ra']:.4f}, Dec {found['dec']:+.4f}{horizontal}; "
        f"{found['field_width_deg']:.2f} x {found['field_height_deg']:.2f} degrees{', mirrored' * found['mirrored']}; "
        f"{found['stars']} stars, {found['rms_deg']:.4f} degrees rms"
    )
    flaws = solution.flaws(source, settings.detection.background)
    told = "".join(f"\nFlaw: {words}" for words in flaws.in_words())
    print(json_line(found | {"flaws": asdict(flaws)}) if as_json else line + told)


@calibrate.command()
def dark(inputs: Inputs, out: Out, as_json: AsJson = False, overwrite: Overwrite = False) -> None:
    """Take the median of the first 320 closed-shutter frames, and find the hot pixels."""
    from daemon.storage.darks import make_dark
    from daemon.tools.calibrate.inputs import alike_images, sources
    from daemon.tools.calibrate.outputs import IMAGE_SUFFIXES, require_writable, write_image

    require_writable(out, IMAGE_SUFFIXES, overwrite)
    made, found = make_dark(str(inputs[0]), alike_images(sources(inputs)))
    write_image(out, made.counts, png_scale=1)
    found |= {"name": out.name, "hot": made.hot.tolist()}
    print(json_line(found) if as_json else _dark_line(found))


@calibrate.command()
def flat(
    inputs: Inputs,
    out: Out,
    dark: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A dark; else the bias is estimated.", readable=False)
    ] = None,
    fov: Fov = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Learn each pixel's response from the night sky between the stars."""
    from daemon.tools.calibrate.flats import make_flat
    from daemon.tools.calibrate.inputs import sources
    from daemon.tools.calibrate.outputs import IMAGE_SUFFIXES, require_writable, write_image

    require_writable(out, IMAGE_SUFFIXES, overwrite)
    response, found = make_flat(sources(inputs), dark, fov)
    write_image(out, response, _PNG_FLAT_SCALE)
    line = (
        f"{printable(out.name)}: {counted(found['frames'], 'frame')} ({found['cloudy_frames']:,} more were cloudy); "
        f"{'settled' if found['settled'] else 'not settled'} after {found['iterations']} iterations; "
        f"{found['covered_share']:.0%} of the pixels were free of stars at some time"
    )
    print(json_line(found) if as_json else line)


@calibrate.command()
def darks(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A station's folder.", readable=False)],
    as_json: AsJson = False,
) -> None:
    """List a station's archive of darks, with the drift from each to the next."""
    from daemon.storage.darks import archived_darks

    if not folder.is_dir():
        raise UserError(f"{folder}: there is no such folder. Give the --out folder of `meteord run`.")
    found = None
    for found in archived_darks(folder):
        drift = "" if found["drift_counts"] is None else f", drift {found['drift_counts']:+.2f}"
        print(json_line(found) if as_json else f"{utc(found['time']):%Y-%m-%d %H:%M} UTC  {_dark_line(found)}{drift}")
    if found is None and not as_json:
        tell(f"{folder} holds no darks.")


@calibrate.command()
def index(fov: Fov = None) -> None:
    """Build the solver's index now, and not at the first stars."""
    from detect.calibration.index import USUAL_WIDTHS_DEG, index_for, index_path

    width_deg = fov or USUAL_WIDTHS_DEG[0]
    index_for(width_deg)
    if not (path := index_path(width_deg)).is_file():
        raise UserError(f"{path}: cannot write the index. Set XDG_CACHE_HOME to a folder that can be written to.")
    print(path)


def _dark_line(found: dict) -> str:
    return printable(
        f"{found['name']}: {counted(found['frames'], 'frame')}, level {found['level_counts']:.2f}, "
        f"noise {found['noise_counts']:.2f}, {counted(found['hot_pixels'], 'hot pixel')}"
    )


def _unix_time(text: str) -> float:
    from acquisition.readers.labels import time_in_text

    if (time := time_in_text(text)) is None:
        raise typer.BadParameter("give it as 2026-10-07T01:00:12", param_hint="--time")
    return time
