"""From a configuration file to settings, or to lines that say what is wrong with it.

A file may hold a whole site: the tables under `[cameras.NAME]` are laid over the others. FILE:NAME means one camera.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from acquisition.plug_ins import plug_in_names
from acquisition.streams.address import is_device
from daemon.config.problems import ConfigurationError, in_words
from daemon.config.settings import Settings
from daemon.config.toml_text import Document, read_document
from daemon.errors import UserError, tell
from meteord_client.messages import JsonMap

DEFAULT_FOLDER = Path("meteord-data")
CAMERA_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")  # it names a folder and a unit
MAX_CAMERAS, MAX_RECORDED_CAMERAS = 16, 256  # that one computer runs, and whose files it searches
MAX_PROBLEMS = 200


def load_settings(path: Path | None) -> Settings:
    """The defaults, if there is no file. Of a site's file without :NAME, the tables that its cameras share."""
    if path is None:
        return Settings()
    file, name = file_and_camera(path)
    if name:
        return load_cameras(path)[name]
    document = read_document(file)
    cameras = _cameras_of(file, document)
    if len(cameras) == 1:
        return next(iter(cameras.values()))
    if any({"detection", "calibration", "site"} & set(own) for own in document.tables["cameras"].values()):
        tell(f"{file}: using only what its cameras share. For one camera's own, write {file}:{next(iter(cameras))}")
    return _shared_settings(file, document, next(iter(cameras)))


def load_network(path: Path) -> tuple[Settings, dict[str, Settings]]:
    """For the recordings of many cameras: what they share, and each named one's own, by its code in capitals."""
    file, name = file_and_camera(path)
    document = read_document(file)
    cameras = _cameras_of(file, document, MAX_RECORDED_CAMERAS)
    shared, named = _shared_settings(file, document, next(iter(cameras))), load_cameras(path) if name else cameras
    return shared, {(each.camera.code or key).upper(): each for key, each in named.items() if key}


def _shared_settings(file: Path, document: Document, example: str) -> Settings:
    # A table that only a camera's own keys complete, such as [camera] without its serial, is left out.
    shared = _validated(file, document, "", _shared(document), mend=True)
    if shared is None:
        raise ConfigurationError(file, [*document.problems, f"Name a camera, as in {file}:{example}"])
    return shared


def load_camera(path: Path | None) -> Settings:
    """The settings of the one camera that is meant."""
    (name, settings), *others = load_cameras(path).items()
    if others:
        raise UserError(f"{path}: it has {len(others) + 1} cameras, and each runs by itself. Name one: {path}:{name}")
    return settings


def load_cameras(path: Path | None) -> dict[str, Settings]:
    """Each camera's settings, by name. A file with no `[cameras]` has one, with the empty name."""
    if path is None:
        return {"": Settings()}
    file, name = file_and_camera(path)
    cameras = _cameras_of(file, read_document(file))
    if not name:
        return cameras
    if name not in cameras and "" not in cameras:
        raise ConfigurationError(file, [f"it has no camera {name}. Choose one of {', '.join(cameras)}."])
    return {name: cameras.get(name) or cameras[""]}


def file_and_camera(path: Path) -> tuple[Path, str]:
    file, _, name = str(path).rpartition(":")
    return (Path(file), name) if file and CAMERA_NAME.fullmatch(name) and not path.exists() else (path, "")


def overruled(settings: Settings, table: str, **options: Any) -> Settings:
    """The settings with some keys of one table replaced by command-line options. None leaves a key alone."""
    tables = settings.model_dump(exclude_unset=True)
    tables[table] = tables.get(table, {}) | {key: value for key, value in options.items() if value is not None}
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        problems = [in_words(details, Settings) for details in error.errors()]
        raise ConfigurationError("on the command line", problems) from error


def shipped(folder: str) -> Path:
    """configs/ or systemd/, which a wheel carries inside this package."""
    package = Path(__file__).parent.parent
    in_wheel = package / "shipped" / folder
    return in_wheel if in_wheel.exists() else package.parent / folder


def shipped_configuration(name: str) -> Path:
    return shipped("configs") / name


def readable_cameras(
    file: Path, document: Document, mend: bool = False, most: int = MAX_CAMERAS
) -> dict[str, Settings]:
    """The cameras whose settings are valid. What is wrong with the others is added to the document's problems.

    With `mend`, the keys at fault are left out instead, so that the rest can be checked further.
    """
    own = document.tables.get("cameras", {"": {}})
    if not (isinstance(own, dict) and own and all(isinstance(tables, dict) for tables in own.values())):
        line = document.line_of(["cameras"])
        document.problems.append(f"line {line}: write each camera's tables as [cameras.NAME.station], and so on.")
        own = {"": {}}
    elif len(own) > most:
        raise UserError(f"{file}: it has {len(own)} cameras, and one computer runs {most} at most.")
    elif "cameras" in document.tables:
        document.problems += [
            f"line {document.line_of(['cameras', name])}: name a camera with up to 32 letters, digits, - and _."
            for name in own
            if not CAMERA_NAME.fullmatch(name)
        ]
    cameras = {}
    for name, tables in own.items():
        if settings := _validated(file, document, name, laid_over(_shared(document), tables), mend):
            if name and "folder" not in tables.get("station", {}):
                folder = (settings.station.folder or DEFAULT_FOLDER) / name
                settings = settings.model_copy(
                    update={"station": settings.station.model_copy(update={"folder": folder})}
                )
            cameras[name] = settings
    return cameras


def _cameras_of(file: Path, document: Document, most: int = MAX_CAMERAS) -> dict[str, Settings]:
    cameras = readable_cameras(file, document, most=most)
    if document.problems:
        raise ConfigurationError(file, document.problems)
    return cameras


def _shared(document: Document) -> JsonMap:
    return {key: value for key, value in document.tables.items() if key != "cameras"}


def laid_over(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: laid_over(under.get(key), value) for key, value in over.items()}


def _validated(file: Path, document: Document, name: str, tables: JsonMap, mend: bool) -> Settings | None:
    # Strict, or `quota_gb = true` would mean 1 GB; through JSON, where strictness still takes a list for a tuple.
    text = json.dumps(tables, default=str)
    try:
        return Settings.model_validate_json(text, strict=True, context={"folder": file.absolute().parent})
    except ValidationError as error:
        faults = error.errors()[:MAX_PROBLEMS]
    for fault in faults:
        line = document.line_for_camera(name, fault["loc"])
        document.problems.append((f"line {line}: " if line else "") + in_words(fault, Settings))
    rest = json.loads(text)
    if mend and len(faults) < MAX_PROBLEMS and [fault for fault in faults if _remove(rest, fault["loc"])]:
        return _validated(file, replace(document, problems=[]), name, rest, mend)
    return None


def _remove(tables: Any, key: Sequence[Any]) -> bool:
    """Whether there was such a key. A list goes as a whole."""
    if not (key and isinstance(tables, dict) and key[0] in tables):
        return False
    if not _remove(tables[key[0]], key[1:]):
        del tables[key[0]]
    return True


def with_camera(settings: Settings, source: str) -> Settings:
    """For --camera, which names a stream, a device or a plug-in."""
    if source in plug_in_names():
        settings = settings.model_copy(update={"camera": settings.camera.model_copy(update={"source": None})})
        return overruled(settings, "camera", driver=source)
    if is_device(source) and not Path(source).exists():
        raise UserError(f"{source}: there is no such device. `v4l2-ctl --list-devices` lists those that there are.")
    return overruled(settings, "camera", driver="stream", source=source)
