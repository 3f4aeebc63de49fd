"""The .config and the mask that RMS's tools look for in a night's folder. Neither holds a camera's address."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.formats.images import load_images
from daemon.formats.platepar_file import PLATEPAR_NAME
from daemon.formats.text import software, write_text
from daemon.records import Event
from daemon.storage.calibrations import calibration_folder
from daemon.storage.folder import StationFolder
from daemon.storage.painted_masks import Mask, mask_path, read_mask, split_mask_names

_MASK_NAME = "mask.bmp"
_FIELD_ORDERS = {"top": 0, "bottom": 1}
_ROLLING, _GLOBAL = -1, -2


def write_config(folder: Path, platepar: dict[str, Any], fps: float, bits: int, settings: Settings | None) -> None:
    """Only the settings tell the kind of shutter. Frame numbers allow for it whether it is written or not."""
    system = {"stationID": "station_code", "latitude": "lat", "longitude": "lon", "elevation": "elev"}
    capture = {"width": "X_res", "height": "Y_res", "fov_w": "fov_h", "fov_h": "fov_v", "gamma": "gamma"}
    lines = [
        f"; Written by {software()}, to describe this night. It cannot run a camera.",
        *("[System]", *(f"{key}: {platepar[name]}" for key, name in system.items())),
        *("[Capture]", *(f"{key}: {platepar[name]}" for key, name in capture.items())),
        *(f"fps: {fps}", f"bit_depth: {bits}", f"mask: {_MASK_NAME}"),
    ]
    if settings:
        shutter = _ROLLING if settings.detection.rolling_shutter else _GLOBAL
        lines.append(f"deinterlace_order: {_FIELD_ORDERS.get(settings.detection.interlacing, shutter)}")
    write_text(folder / ".config", "\n".join([*lines, "[Calibration]", f"platepar_name: {PLATEPAR_NAME}", ""]))


def write_mask(folder: Path, station: StationFolder, event: Event, settings: Settings | None) -> list[str]:
    """All that was hidden when the event was found. Returns a warning for each mask that is not at hand."""
    from PIL import Image

    masks, warnings = [], []
    given, painted = split_mask_names((event.calibration and event.calibration.mask) or "", event.camera)
    for name, read in ((given, partial(_given_mask, settings)), (painted, partial(_painted_mask, station))):
        try:
            masks += [read(name, event)] if name else []
        except UserError as error:
            warnings.append(f"the mask {name} is left out: {error}")
    if masks:
        Image.fromarray(np.where(np.any(masks, axis=0), 0, 255).astype(np.uint8)).save(folder / _MASK_NAME)
    return warnings


def _painted_mask(station: StationFolder, name: str, event: Event) -> Mask:
    return read_mask(mask_path(calibration_folder(station), name), (event.width or 0, event.height or 0))


def _given_mask(settings: Settings | None, name: str, event: Event) -> Mask:
    if not (settings and settings.calibration.mask and settings.calibration.mask.name == name):
        raise UserError("give the --config that names it.")
    alone = settings.calibration.model_copy(update=dict.fromkeys(("dark", "flat", "plate")))
    if event.ff_block:  # RMS flips its frames before it sums them up
        alone = alone.model_copy(update={"flip": "none"})
    hidden = load_images(alone, event.width or 0, event.height or 0).mask
    assert hidden is not None
    return hidden
