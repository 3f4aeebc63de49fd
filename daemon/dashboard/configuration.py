"""The dashboard's configuration, which may be broken, or break while it runs. It then stays up and says so."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from daemon.config.loading import file_and_camera, load_cameras, readable_cameras
from daemon.config.monitoring import DashboardSettings
from daemon.config.settings import Settings
from daemon.config.toml_text import read_config_text, read_document
from daemon.errors import UserError


class WatchedConfiguration:
    """Each path is a file, or FILE:CAMERA. `settings` are the last that could be used."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._seen: list[tuple[int, int] | None] | None = None
        self._problem: str | None = None
        self._settings = DashboardSettings()

    def problem(self) -> str | None:
        if (versions := [_version(file_and_camera(path)[0]) for path in self._paths]) != self._seen:
            try:
                self._settings = shared_dashboard(each for path in self._paths for each in load_cameras(path).values())
                self._problem = None
            except UserError as error:
                self._problem = str(error)
            self._seen = versions
        return self._problem

    def settings(self) -> DashboardSettings:
        self.problem()
        return self._settings

    def what_is_left(self) -> list[Settings]:
        """Each camera's settings, without the lines at fault. None at all if one of those may have named a token."""
        self._settings = DashboardSettings()
        with suppress(UserError):
            cameras = [settings for path in self._paths for settings in _mended(path)]
            self._settings = shared_dashboard(cameras)
            return cameras
        return []


def shared_dashboard(cameras: Iterable[Settings]) -> DashboardSettings:
    """What any of the cameras asks for holds for all, and it is open only if none objects."""
    tables = [settings.dashboard for settings in cameras]
    token_files = sorted({table.token_file for table in tables if table.token_file})
    if len(token_files) > 1:
        raise UserError(
            f"these cameras have different tokens, {token_files[0]} and {token_files[1]}, and a dashboard has one. "
            "Give them the same, or show one camera, as FILE:CAMERA."
        )
    first = next((table for table in tables if "listen" in table.model_fields_set), DashboardSettings())
    is_open = bool(tables) and all(table.allow_without_token for table in tables)
    return first.model_copy(update={"token_file": next(iter(token_files), None), "allow_without_token": is_open})


def _mended(path: Path) -> list[Settings]:
    file, name = file_and_camera(path)
    document = read_document(file)
    is_guarded = any("token" in line.partition("#")[0].lower() for line in read_config_text(file).splitlines())
    cameras = readable_cameras(file, document, mend=True)
    chosen = [cameras[name]] if name in cameras else list(cameras.values())
    if not document.tables or (is_guarded and not all(settings.dashboard.token_file for settings in chosen)):
        raise UserError(f"{file}: its token may be among what cannot be read.")
    return chosen


def _version(file: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return (status := file.stat()).st_ctime_ns, status.st_size
    return None
