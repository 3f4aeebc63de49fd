"""The dashboard's configuration, which may be broken, or break while it runs. It then stays up and says so."""

from contextlib import suppress
from pathlib import Path

from daemon.config.loading import file_and_camera, load_cameras, readable_cameras
from daemon.config.settings import Settings
from daemon.config.toml_text import read_config_text, read_document
from daemon.errors import UserError


class WatchedConfiguration:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = file_and_camera(path)[0]
        self._seen: tuple[int, int] | None = (-1, -1)
        self._problem: str | None = None

    def problem(self) -> str | None:
        version = None
        with suppress(OSError):
            status = self._file.stat()
            version = status.st_ctime_ns, status.st_size
        if version != self._seen:
            try:
                load_cameras(self.path)
                self._problem = None
            except UserError as error:
                self._problem = str(error)
            self._seen = version
        return self._problem

    def what_is_left(self) -> list[Settings]:
        """Each camera's settings, without the lines at fault. None at all if one of those may have named a token."""
        with suppress(UserError):
            document = read_document(self._file)
            is_guarded = any(
                "token" in line.partition("#")[0].lower() for line in read_config_text(self._file).splitlines()
            )
            cameras = list(readable_cameras(self._file, document, mend=True).values())
            if document.tables and all(settings.dashboard.token_file or not is_guarded for settings in cameras):
                return cameras
        return []
