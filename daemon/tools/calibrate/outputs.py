"""Writing the files that `meteord calibrate` makes."""

import io
from pathlib import Path

import numpy as np

from daemon.base.files import write_whole
from daemon.errors import UserError
from detect.calibration.sky import Array

IMAGE_SUFFIXES = (".fits", ".fit", ".tif", ".tiff", ".png", ".npy")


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
