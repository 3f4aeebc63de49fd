"""`meteord config from-rms`: an RMS station's .config, mask and platepar as our configuration."""

import json
import re
import shutil
from pathlib import Path

from pydantic import ValidationError

from daemon.config.problems import ConfigurationError, in_words
from daemon.config.settings import Settings
from daemon.errors import UserError, cause, tell
from daemon.formats.images import check_images
from daemon.formats.platepar import Platepar
from daemon.tools.service_user import STATE_FOLDER, is_for_the_units, share_with_the_units
from meteord_client.files import decoded, first_bytes

_MAX_BYTES = 1 << 20
_SNIPPET_QUOTA_GB = 20  # a snippet of video is uncompressed, and takes some 60 MB
Table = dict[str, str | float]


def convert(source: Path, out: Path, overwrite: bool) -> list[Path]:
    """Returns the files written. The mask and the platepar are copied beside `out`."""
    config = source / ".config" if source.is_dir() else source
    if out.exists() and not overwrite:
        raise UserError(f"{out}: this file exists. Give another name, or --overwrite.")
    rms = _read(config)
    tables, copies = _tables(config, rms), {}
    for role, key, usual in (("mask", "mask", "mask.bmp"), ("plate", "platepar_name", "platepar_cmn2010.cal")):
        if (path := config.parent / rms.get(key, usual)).is_file():
            copies[role] = path
        else:
            tell(f"{path}: there is no such file, so the station starts without a {role}.")
    if "plate" in copies and not _is_usable(copies["plate"]):
        del copies["plate"]
    if is_for_the_units(out):
        tables["station"] = {"folder": str(STATE_FOLDER)}
    settings = _validated(
        config, tables | {"calibration": tables["calibration"] | {role: str(path) for role, path in copies.items()}}
    )
    check_images(settings.calibration, round(_number(config, rms, "width")), round(_number(config, rms, "height")))
    out.parent.mkdir(parents=True, exist_ok=True)
    written = []
    for role, path in copies.items():
        written.append(out.with_name(f"{role}-{settings.camera.code}{path.suffix}"))
        shutil.copyfile(path, written[-1])
        tables["calibration"][role] = written[-1].name
    lines = ["# Made from an RMS station's files. See docs/ip-cameras.md.", "version = 1"]
    for name, table in tables.items():
        lines += [
            "",
            f"[{name}]",
            *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()),
        ]
    out.touch(0o600)
    out.chmod(0o600)  # it may hold the camera's password
    out.write_text("\n".join(lines) + "\n", encoding="utf-8")
    share_with_the_units(out)
    return [out, *written]


def _read(config: Path) -> dict[str, str]:
    """The keys that we use stand once in the file, so its sections do not matter."""
    data = first_bytes(config, "RMS configuration", _MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise UserError(f"{config}: at over 1 MB, this is too large. Give an RMS station's .config.")
    pairs = (re.match(r"\s*(\w+)\s*[:=](.*)", line) for line in decoded(data).splitlines())
    return {pair[1].lower(): re.split(r"\s[;#]", pair[2], maxsplit=1)[0].strip() for pair in pairs if pair}


def _tables(config: Path, rms: dict[str, str]) -> dict[str, Table]:
    site = {"latitude_deg": "latitude", "longitude_deg": "longitude", "height_m": "elevation"}
    place: Table = {ours: _number(config, rms, theirs) for ours, theirs in site.items()}
    place["longitude_deg"] = round((float(place["longitude_deg"]) + 180) % 360 - 180, 8)
    calibration: Table = {"field_width_deg": _number(config, rms, "fov_w")} if "fov_w" in rms else {}
    if "gamma" in rms and (gamma := _number(config, rms, "gamma")) != 1:  # 1 is what most leave there unmeasured
        calibration["gamma"] = gamma
    if any(rms.get(f"roi_{side}", "-1") != "-1" for side in ("left", "right", "up", "down")):
        raise UserError(f"{config}: it crops the frames, so its mask and platepar would not fit. Use `run --camera`.")
    camera: Table = {"source": _source(config, rms), "code": _value(config, rms, "stationid").upper()}
    if rms.get("protocol", "").lower() == "udp":
        camera["transport"] = "udp"
    return {"site": place, "camera": camera, "calibration": calibration, "snippets": {"quota_gb": _SNIPPET_QUOTA_GB}}


def _source(config: Path, rms: dict[str, str]) -> str:
    """RMS takes an address, a device's number, or a GStreamer pipeline with either in it."""
    device = _value(config, rms, "device")
    if device.isdecimal():
        return f"/dev/video{device}"
    if found := re.search(r"""(?i)\b(?:rtsps?|https?|udp|tcp)://[^\s"']+|/dev/[^\s"']+""", device):
        return found[0]
    raise UserError(f"{config}: its device names no stream or V4L2 device. Write the camera's address there.")


def _value(config: Path, rms: dict[str, str], key: str) -> str:
    if not rms.get(key):
        raise UserError(f"{config}: it has no {key}. Give an RMS station's .config, or its folder.")
    return rms[key]


def _number(config: Path, rms: dict[str, str], key: str) -> float:
    text = _value(config, rms, key).partition(";")[0].strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(r"[-+]?(\d{1,9}\.?\d*|\.\d+)", text):
        raise UserError(f"{config}: {key} is {text[:30]!r}. Write a number alone, with a minus for south and west.")
    return float(text)


def _is_usable(path: Path) -> bool:
    try:
        Platepar.from_text(decoded(first_bytes(path, "platepar", 16 * _MAX_BYTES))).to_plate()
    except ValueError as error:
        tell(f"{path}: this platepar is left out ({cause(error)}). The station finds its own plate from the stars.")
        return False
    return True


def _validated(config: Path, tables: dict[str, Table]) -> Settings:
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        raise ConfigurationError(config, [in_words(details, Settings) for details in error.errors()]) from None
