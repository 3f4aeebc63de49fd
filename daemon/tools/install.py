"""Writes systemd's unit files for the program as it is installed."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from daemon.config.loading import shipped, shipped_configuration
from daemon.errors import UserError, cause, tell
from daemon.tools.compiling import compile_all
from daemon.tools.service_user import HIDDEN_FOLDERS, STATE_FOLDER, USER

PLACEHOLDER = "/opt/meteord/bin/meteord"
STARTING_CONFIGURATIONS = {"station.toml": "nuvu-site.toml", "hub.toml": "hub.toml"}


def write_units(folder: Path) -> list[Path]:
    written = []
    for template in sorted(shipped("systemd").glob("meteord*")):
        text = template.read_text(encoding="utf-8").replace(PLACEHOLDER, _command())
        if any(place.is_relative_to(home) for place in _places_of_the_program() for home in HIDDEN_FOLDERS):
            text = text.replace("ProtectHome=yes", "ProtectHome=read-only")
        written.append(_write(folder / template.name, text))
    return written


def write_system_files(root: Path) -> list[Path]:
    """The units, their user, and configurations to start from. A configuration that exists is left alone."""
    written = write_units(root / "etc/systemd/system")
    user = (shipped("systemd") / "sysusers.conf").read_text(encoding="utf-8")
    written.append(_write(root / "etc/sysusers.d/meteord.conf", user))
    for name, example in STARTING_CONFIGURATIONS.items():
        if not (path := root / "etc/meteord" / name).exists():
            written.append(_write(path, shipped_configuration(example).read_text(encoding="utf-8")))
    script, link = Path(sys.executable).with_name("meteord"), root / "usr/local/bin/meteord"
    if script.exists() and script != link and (link.is_symlink() or not link.exists()):
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(script)  # for every user's PATH
        written.append(link)
    return written


def prepare_system() -> None:
    """Makes the user and its folder, has systemd read the units, and compiles for all users at once."""
    commands = [["systemd-sysusers", "meteord.conf"], ["install", "-d", "-o", USER, "-g", USER, str(STATE_FOLDER)]]
    for command in commands + [["systemctl", "daemon-reload"]] * Path("/run/systemd/system").is_dir():
        if not shutil.which(command[0]) or subprocess.run(command, stdout=sys.stderr).returncode:
            tell(f"warning: `{' '.join(command)}` did not work. Do that before you start the station.")
    os.umask(0o022)
    os.environ.pop("NUMBA_CACHE_DIR", None)  # the units look beside the program
    compile_all()


def warnings() -> Iterator[str]:
    if not (find_spec("systemd") and find_spec("systemd.journal")):
        yield (
            "systemd-python is missing, so alarms and events reach the journal without their fields. Install gcc, "
            "pkg-config and libsystemd-dev, and then meteord with its extra: pip install '.[systemd]'"
        )
    folders = {folder for place in _places_of_the_program() for folder in (place, *place.parents)}
    for folder in sorted(folders):
        if not folder.stat().st_mode & 0o001 or folder == Path(tempfile.gettempdir()):
            yield f"the units cannot reach the program through {folder}. Install it and its Python under /opt or /usr."


def _places_of_the_program() -> list[Path]:
    return [Path(sys.prefix).resolve(), Path(sys.executable).resolve().parent, Path(__file__).resolve().parent]


def _command() -> str:
    script = Path(sys.executable).with_name("meteord")
    program, arguments = (str(script), "") if script.exists() else (sys.executable, " -P -m daemon")
    if not program.isprintable() or set(program) & set("\"'\\$"):
        raise UserError(f"{program}: systemd cannot run a program with such letters in its path. Install it elsewhere.")
    program = program.replace("%", "%%")
    return (f'"{program}"' if " " in program else program) + arguments


def _write(path: Path, text: str) -> Path:
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
            path.parent.chmod(0o755)  # whatever root's umask, the station's user must get in
        path.write_text(text, encoding="utf-8")
        path.chmod(0o644)
    except OSError as error:
        raise UserError(
            f"{path}: cannot be written ({cause(error)}). Use sudo, or a folder of yours with --dest."
        ) from error
    return path
