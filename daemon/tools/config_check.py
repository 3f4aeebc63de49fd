"""Everything that can be found wrong with a configuration without starting a station or opening a device."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from daemon.config.clashes import Key, clashes
from daemon.config.loading import DEFAULT_FOLDER, file_and_camera, load_cameras, readable_cameras
from daemon.config.settings import Settings
from daemon.config.source import camera_settings
from daemon.config.toml_text import Document, read_document
from daemon.errors import UserError
from daemon.formats.images import check_images, read_image
from daemon.messaging import endpoints
from daemon.messaging.keys import KeysFolder
from daemon.messaging.sockets import keys_for
from daemon.messaging.web_address import host_and_port, read_token
from daemon.pipeline.fitting import weights_of
from daemon.station.preparing import check_together, frame_source
from daemon.station.sending.checks import sending_problems
from daemon.station.sending.command import program_of
from daemon.tools.service_user import is_for_the_units, obstacle
from meteord_client.endpoints import checked

_NOT_VITAL = ("dashboard", "notices", "upload")  # their problems must not keep a camera from starting


def check(path: Path, chosen_alone: bool = False) -> tuple[dict[str, Settings], list[str]]:
    """The cameras that could be read, and a line for each problem. With `chosen_alone`, only NAME's files count."""
    file, chosen = file_and_camera(path)
    document = read_document(file)
    cameras = readable_cameras(file, document, mend=True)
    if chosen and not document.problems:
        load_cameras(path)  # refuses a camera that the file does not have
    found: list[tuple[str, Key, str]] = []
    for name, settings in cameras.items():
        if not chosen_alone or name in ("", chosen):
            problems_of = dict(_problems_of(settings))
            if is_for_the_units(file) and not chosen_alone:
                problems_of |= dict(_obstacles_to_the_units(file, settings))
            found += [
                (name, key, text) for key, text in problems_of.items() if not (chosen_alone and key[0] in _NOT_VITAL)
            ]
    problems = document.problems + [_located(document, *problem) for problem in (*found, *clashes(cameras))]
    return cameras, [f"{file}: {problem}" for problem in dict.fromkeys(problems)]


def _located(document: Document, name: str, key: Key, text: str) -> str:
    line = document.line_for_camera(name, key)
    return f"line {line}: {text}" if line else text


def _problems_of(settings: Settings) -> Iterator[tuple[Key, str]]:
    station, dashboard = settings.station, settings.dashboard
    checks: dict[Key, Callable[[], object]] = {
        ("station", "frames_endpoint"): partial(_check_endpoint, station.frames_endpoint, settings),
        ("station", "events_endpoint"): partial(_check_endpoint, station.events_endpoint, settings),
        ("station", "folder"): partial(_check_folder, station.folder or DEFAULT_FOLDER),
        ("camera",): partial(frame_source, settings),
        ("together", "hub"): partial(check_together, settings),
        ("judge", "weights"): partial(weights_of, settings),
        ("dashboard", "listen"): partial(host_and_port, dashboard.listen),
        ("dashboard", "token_file"): partial(read_token, dashboard.token_file),
    }
    checks |= {("calibration", role): partial(_check_image, role, settings) for role in ("dark", "flat", "mask")}
    for key, run in checks.items():
        try:
            run()
        except UserError as error:
            yield key, str(error)
    yield from sending_problems(settings)


def _obstacles_to_the_units(file: Path, settings: Settings) -> Iterator[tuple[Key, str]]:
    station, keys = settings.station, settings.security.keys_folder
    folder = KeysFolder(keys) if keys else None
    to_read: dict[Key, list[Path | None]] = {
        (): [file],
        ("security", "keys_folder"): [folder.secret_file, folder.allowed, *_allowed_files(folder)] if folder else [],
        ("dashboard", "token_file"): [settings.dashboard.token_file],
        ("together", "hub_key"): [settings.together.hub_key],
        ("notices", "command"): [program_of(settings.notices.command)],
        ("upload", "command"): [program_of(settings.upload.command)],
        ("upload", "key_file"): [settings.upload.key_file] if settings.upload.host else [],
        ("upload", "known_hosts"): [settings.upload.known_hosts] if settings.upload.host else [],
        ("judge", "weights"): [settings.judge.weights],
        ("camera", "library"): [settings.camera.library] if settings.camera.driver == "nuvu" else [],
        **{("calibration", role): [getattr(settings.calibration, role)] for role in ("dark", "flat", "mask", "plate")},
    }
    to_write = {("station", "folder"): station.folder} | {
        ("station", key): Path(endpoint.removeprefix("ipc://")).parent
        for key in ("frames_endpoint", "events_endpoint")
        if (endpoint := getattr(station, key)).startswith("ipc:///")
    }
    for key, paths in to_read.items():
        yield from ((key, text) for path in paths[::-1] if path and (text := obstacle(path)))
    yield from ((key, text) for key, path in to_write.items() if path and (text := obstacle(path, to_write=True)))


def _allowed_files(keys: KeysFolder) -> list[Path]:
    with suppress(OSError):
        return list(keys.allowed.iterdir())
    return []


def _check_endpoint(endpoint: str, settings: Settings) -> None:
    address = checked(endpoint)
    if keys := keys_for(address, settings.security):
        keys.own_client_keys()
    elif not (endpoints.is_on_this_computer(address) or settings.security.allow_unencrypted):
        raise UserError(f"{endpoint}: beyond loopback, set security.keys_folder or security.allow_unencrypted.")


def _check_folder(folder: Path) -> None:
    nearest = next(place for place in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(place))
    if not os.path.isdir(nearest):  # noqa: PTH112, as Path.is_dir raises where permission is denied
        raise UserError(f"{nearest}: this is no folder. Choose another station.folder.")


def _check_image(role: str, settings: Settings) -> None:
    if settings.camera.tells_its_format:  # so its size cannot be checked yet
        if path := getattr(settings.calibration, role):
            read_image(path, role)
        return
    camera = camera_settings(settings)
    others = dict.fromkeys({"dark", "flat", "mask"} - {role})
    check_images(settings.calibration.model_copy(update=others), camera.width, camera.height)
