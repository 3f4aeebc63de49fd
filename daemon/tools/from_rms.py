"""`meteord config from-rms`: the .config, mask and platepar of one or more RMS cameras as our configuration."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from daemon.config.problems import ConfigurationError, in_words
from daemon.config.settings import Settings
from daemon.errors import UserError, cause, tell
from daemon.formats.images import check_images, read_image
from daemon.formats.platepar import Platepar
from daemon.formats.rms_config import RmsConfig
from daemon.tools.service_user import STATE_FOLDER, is_for_the_units, share_with_the_units
from meteord_client.files import decoded, first_bytes

_MAX_PLATEPAR_BYTES = 16 << 20
_SNIPPET_QUOTA_GB = 20  # a snippet of video is uncompressed, and takes some 60 MB
_FIRST_PORT, _PORTS_A_CAMERA = 7410, 4
_SHUTTERS: dict[float, dict[str, str | float]] = {  # by deinterlace_order
    -2: {"rolling_shutter": 0},
    -1: {"rolling_shutter": 1},
    0: {"rolling_shutter": 0, "interlacing": "top"},
    1: {"rolling_shutter": 0, "interlacing": "bottom"},
}
_DROPPED_SWITCHES = {
    "use_flat": "the station measures its own vignetting",
    "use_dark": "the station learns the sky and its hot pixels; calibration.dark takes an image",
    "upload_enabled": "nothing is sent until you ask the network and name its server; see docs/rms.md",
    "external_script_run": "upload.command can be given each night; see docs/rms.md",
    "continuous_capture": "the station records only at night; see night.max_illuminance_lux",
    "switch_camera_modes": "meteord does not switch the camera between day and night",
    "uyvy_pixelformat": "give camera.options an input_format if the device needs one",
    "reboot_after_processing": "meteord never restarts the computer",
}
_DROPPED_NUMBERS = {
    "cams_code": (0, "no CAMS files are written by themselves; see `meteord export`"),
    "detection_binning_factor": (1, "frames are searched at their full size"),
}
Table = dict[str, str | float]


class _RmsCamera(NamedTuple):
    code: str
    tables: dict[str, Table]
    files: dict[str, Path]  # by their roles


def convert(source: Path, out: Path, overwrite: bool) -> list[Path]:
    """Returns the files written. Masks and platepars are copied beside `out`."""
    if out.exists() and not overwrite:
        raise UserError(f"{out}: this file exists. Give another name, or --overwrite.")
    cameras = [_camera(RmsConfig(path)) for path in _configs_in(source)]
    if len({camera.code for camera in cameras}) < len(cameras):
        raise UserError(f"{source}: two of its cameras have the same stationID. Give each its own, or name one folder.")
    out.parent.mkdir(parents=True, exist_ok=True)
    lines, written = ["# Made from an RMS station's files. See docs/rms.md.", "version = 1"], []
    for number, (code, tables, files) in enumerate(cameras):
        for role, path in files.items():
            written.append(out.with_name(f"{role}-{code}{path.suffix}"))
            shutil.copyfile(path, written[-1])
            tables["calibration"][role] = written[-1].name
        if cameras[1:]:
            port = _FIRST_PORT + _PORTS_A_CAMERA * number
            tables["station"] = {"folder": str(STATE_FOLDER / code) if is_for_the_units(out) else f"meteord-{code}"}
            tables["station"]["frames_endpoint"] = f"tcp://127.0.0.1:{port}"
            tables["station"]["events_endpoint"] = f"tcp://127.0.0.1:{port + 1}"
        elif is_for_the_units(out):
            tables["station"] = {"folder": str(STATE_FOLDER)}
        for name, table in tables.items():
            lines += ["", f"[cameras.{code}.{name}]" if cameras[1:] else f"[{name}]"]
            lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]
    out.touch(0o600)
    out.chmod(0o600)  # it may hold the camera's password
    out.write_text("\n".join(lines) + "\n", encoding="utf-8")
    share_with_the_units(out)
    return [out, *written]


def _configs_in(source: Path) -> list[Path]:
    """A computer with several cameras keeps a folder for each, under `Stations`."""
    if not source.is_dir():
        return [source]
    found = (sorted(source.glob(pattern)) for pattern in (".config", "Stations/*/.config", "*/.config"))
    return next(filter(None, found), [source / ".config"])


def _camera(rms: RmsConfig) -> _RmsCamera:
    tables, files = _tables(rms), {}
    for role, key, usual in (("mask", "mask", "mask.bmp"), ("plate", "platepar_name", "platepar_cmn2010.cal")):
        if fault := _why_unusable(role, path := rms.path.parent / rms.text(key, usual)):
            tell(f"{path}: {fault}, so the station starts without a {role}.")
        else:
            files[role] = path
    paths = {role: str(path) for role, path in files.items()}
    try:
        settings = Settings.model_validate(tables | {"calibration": tables["calibration"] | paths})
    except ValidationError as error:
        raise ConfigurationError(rms.path, [in_words(details, Settings) for details in error.errors()]) from None
    size = round(rms.number("width")), round(rms.number("height"))
    check_images(settings.calibration, *size)
    for what, why in _dropped(rms):
        tell(f"{rms.path}: {what} is not carried over: {why}.")
    return _RmsCamera(str(settings.camera.code), tables, files)


def _tables(rms: RmsConfig) -> dict[str, Table]:
    if any(rms.number(f"roi_{side}", -1) != -1 for side in ("left", "right", "up", "down")):
        raise UserError(f"{rms.path}: it crops the frames, so its mask and platepar would not fit. Use `run --camera`.")
    place: Table = {"latitude_deg": rms.number("latitude"), "height_m": rms.number("elevation")}
    place["longitude_deg"] = round((rms.number("longitude") + 180) % 360 - 180, 8)
    device, fps = rms.device(), rms.number("fps", 25)
    if (shutter := _SHUTTERS.get(rms.number("deinterlace_order", -1))) is None or fps <= 0:
        raise UserError(f"{rms.path}: deinterlace_order must be -2, -1, 0 or 1, and fps above 0. Mend it.")
    camera: Table = {"source": device.source, "code": rms.text("stationid").upper()}
    camera["delay_s"] = max(_delay_s(rms), 0.0)
    camera |= {"transport": "udp"} if device.is_udp else {}
    calibration: Table = {"field_width_deg": width_deg} if (width_deg := rms.number("fov_w", 0)) else {}
    calibration |= {"flip": device.flip} if device.flip != "none" else {}
    if (gamma := rms.number("gamma", 1)) != 1:  # 1 is what most leave there unmeasured
        calibration["gamma"] = gamma
    snippets: Table = {"quota_gb": _SNIPPET_QUOTA_GB}
    return {"site": place, "camera": camera, "calibration": calibration, "detection": shutter, "snippets": snippets}


def _delay_s(rms: RmsConfig) -> float:
    """RMS counts back to the start of the exposure, and we to its end."""
    return round(rms.number("camera_latency", 0.05) + (rms.number("camera_buffer", 1) - 1) / rms.number("fps", 25), 4)


def _why_unusable(role: str, path: Path) -> str | None:
    if not path.is_file():
        return "there is no such file"
    if role == "mask":
        return None if read_image(path, role).any() else "it is all black, which RMS takes for no mask"
    try:
        Platepar.from_text(decoded(first_bytes(path, "platepar", _MAX_PLATEPAR_BYTES))).to_plate()
    except ValueError as error:
        return f"this platepar is left out ({cause(error)})"
    return None


def _dropped(rms: RmsConfig) -> Iterator[tuple[str, str]]:
    yield from ((key, why) for key, why in _DROPPED_SWITCHES.items() if rms.is_true(key))
    yield from ((key, why) for key, (usual, why) in _DROPPED_NUMBERS.items() if rms.number(key, usual) != usual)
    if _delay_s(rms) < 0:
        yield "camera_latency with so small a camera_buffer", "frames would come before they end, so delay_s is 0"
    for step in rms.device().unknown_steps:
        yield (
            f"the pipeline's {step}",
            "frames are taken as they are sent, so check the mask and plate",
        )
    if rms.device().source.startswith("/dev/"):
        yield (
            "the choice of width, height and fps",
            "give camera.options a video_size and a framerate if the device needs them",
        )
