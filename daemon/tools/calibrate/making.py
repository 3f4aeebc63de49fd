"""Makes and writes the files of `meteord calibrate`."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from acquisition import CameraCode
from acquisition.readers.written_times import time_in_text
from calibration.ast import AstPlate
from calibration.index import USUAL_WIDTHS_DEG, index_for, index_path
from calibration.sky import Array, Place
from daemon.config.loading import load_settings
from daemon.errors import UserError
from daemon.storage.calibrations import DarkSummary
from daemon.storage.darks import make_dark
from daemon.tools.calibrate.flats import FlatSummary, make_flat
from daemon.tools.calibrate.inputs import alike_images, sources
from daemon.tools.calibrate.platepars import WHEN_AND_WHERE, write_platepar
from daemon.tools.calibrate.plates import PlateSummary, solve_file
from meteord_client.files import write_whole

IMAGE_SUFFIXES = (".fits", ".fit", ".tif", ".tiff", ".png", ".npy")


class PlateFiles(NamedTuple):
    plate: Path | None
    picture: Path | None
    overwrite: bool


def make_plate_files(
    image: Path,
    config: Path | None,
    width_deg: float | None,
    time_text: str | None,
    files: PlateFiles,
    at: Sequence[str] = (),
) -> PlateSummary:
    pixels = np.array([_pixel(text) for text in at])
    settings, time = load_settings(config), time_in_text(time_text)
    if time is None and time_text is not None:
        raise UserError(f"--time {time_text}: this is no date and time. Write it as 2026-10-07T01:00:12.")
    for path, suffixes in ((files.plate, (".ast", ".cal")), (files.picture, (".png",))):
        if path:
            require_writable(path, suffixes, files.overwrite)
    if image.is_dir():
        raise UserError(f"{image}: this is a folder. Give one picture or recording.")
    (source,) = sources([image])
    site = settings.site.of(source.recording.camera if source.recording else CameraCode(0, "A"))
    place = Place(site.latitude_deg, site.longitude_deg, site.height_m) if site else None
    solved = solve_file(source, width_deg or settings.calibration.field_width_deg, place, time)
    summary = solved.summary(solved.flaws(source, settings.detection.background), settings.calibration.gamma)
    if files.plate and files.plate.suffix.lower() == ".cal":
        camera = settings.camera.code or (str(source.recording.camera) if source.recording else "1")
        write_platepar(files.plate, solved, summary, camera)
    elif files.plate:
        try:
            write_whole(files.plate, AstPlate.of(solved.plate, site.name if site else "").to_bytes())
        except ValueError as error:
            advice = "Give --out a .cal file" if solved.plate.has_horizon else WHEN_AND_WHERE
            raise UserError(f"{files.plate}: {error}. {advice}.") from error
    if files.picture:
        from daemon.pictures.plate_plot import plate_png  # it brings matplotlib

        write_whole(files.picture, plate_png(solved.image, solved.binning, solved.stars, solved.match))
    return summary.changed(at=solved.places_of(pixels)) if at else summary


def _pixel(text: str) -> tuple[float, float]:
    number = r"\s*([-+]?(?:\d{1,6}\.?\d*|\.\d+))\s*"
    if not (found := re.fullmatch(rf"\(?{number}[,; ]{number}\)?", text.strip())):
        raise UserError(f"--at {text[:40]}: this is no pixel. Write its column and row, as 640,360.5.")
    return float(found[1]), float(found[2])


def make_dark_file(inputs: Sequence[Path], out: Path, overwrite: bool) -> DarkSummary:
    require_writable(out, IMAGE_SUFFIXES, overwrite)
    dark, summary = make_dark(str(inputs[0]), alike_images(sources(inputs)))
    write_image(out, dark.counts, png_scale=1)
    return summary.changed(name=out.name, hot=dark.hot.tolist())


def make_flat_file(
    inputs: Sequence[Path], out: Path, dark: Path | None, width_deg: float | None, overwrite: bool
) -> FlatSummary:
    require_writable(out, IMAGE_SUFFIXES, overwrite)
    response, summary = make_flat(sources(inputs), dark, width_deg)
    write_image(out, response, png_scale=10_000)
    return summary


def make_index_file(width_deg: float | None) -> Path:
    index_for(width_deg := width_deg or USUAL_WIDTHS_DEG[0])
    if not (path := index_path(width_deg)).is_file():
        raise UserError(f"{path}: cannot write the index. Set XDG_CACHE_HOME to a folder that can be written to.")
    return path


def require_writable(path: Path, suffixes: tuple[str, ...], overwrite: bool) -> None:
    """Call it before the work, so that none is done in vain."""
    if path.suffix.lower() not in suffixes:
        raise UserError(f"{path}: cannot write a file of this kind. Give a name that ends in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise UserError(f"{path}: its folder does not exist. Make it, or give another.")
    if path.exists() and not (overwrite and path.is_file()):
        raise UserError(f"{path}: it exists already. Give another name, or --overwrite to replace a file.")


def write_image(path: Path, image: Array, png_scale: float) -> None:
    """As 32-bit floats; PNG has only whole numbers, so there it is multiplied by `png_scale`."""
    from PIL import Image

    content, image, suffix = io.BytesIO(), image.astype(np.float32), path.suffix.lower()
    if suffix == ".npy":
        np.save(content, image)
    elif suffix == ".png":
        Image.fromarray(np.rint(np.clip(image * png_scale, 0, 65_535)).astype(np.uint16)).save(content, "PNG")
    elif suffix.startswith(".tif"):
        Image.fromarray(image).save(content, "TIFF")
    else:
        from astropy.io import fits

        fits.writeto(content, image)
    write_whole(path, content.getvalue())
