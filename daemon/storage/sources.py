"""From what the user names to the folders of stations."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from daemon.base.files import is_closed
from daemon.errors import UserError, printable
from daemon.storage.folder import StationFolder
from daemon.storage.hub_listing import is_hub_folder
from daemon.storage.snapshots import health_folder

USUAL_FOLDERS = (Path("meteord-data"), Path("meteord-demo"), Path("/var/lib/meteord"))


def folders_named(sources: Iterable[Path]) -> list[Path]:
    """A source is a folder, or a configuration, whose folders need not exist yet. With none, the usual folder."""
    folders = []
    for source in sources:
        if is_closed(source.parent) or source.is_dir():
            folders.append(source)
        elif source.exists() or Path(str(source).rpartition(":")[0]).is_file():
            folders += _configured_folders(source)
        else:
            raise UserError(f"{source}: there is no such folder. Give a station's folder, or its configuration.")
    if folders := folders or [folder for folder in USUAL_FOLDERS if folder.is_dir()][:1]:
        return folders
    raise UserError("there is no station's folder here. Give the --out folder of `meteord run`, or its configuration.")


def _configured_folders(configuration: Path) -> list[Path]:
    from daemon.config.loading import load_cameras  # slow to import

    cameras = list(load_cameras(configuration).values())
    if (hub := cameras[0].hub).stations:
        return [hub.folder or Path("meteord-hub")]
    return [settings.station.folder or USUAL_FOLDERS[0] for settings in cameras]


def stations_in(folders: Iterable[Path]) -> dict[str, StationFolder]:
    """By name. A folder that is no station's stands for the stations directly in it, if it has any."""
    stations: dict[str, StationFolder] = {}
    for folder in folders:
        inner = []
        if not _is_a_station(folder):
            with suppress(OSError):
                inner = sorted(filter(_is_a_station, folder.iterdir()))
        for root in inner or ([] if _is_a_hub(folder) else [folder]):
            station = StationFolder(root.resolve())
            name = printable(station.root.name).strip() or "station"
            while stations.setdefault(name, station) != station:
                name += "+"
    return stations


def _is_a_station(root: Path) -> bool:
    """One that this user may not look into is taken for a station, so that the refusal is told."""
    if is_closed(root):
        return not (root.name.startswith(".") or root.name == "lost+found")
    folder = StationFolder(root)
    with suppress(PermissionError):
        return folder.catalogue.is_file() or health_folder(folder).is_dir()
    return False


def _is_a_hub(root: Path) -> bool:
    with suppress(PermissionError):
        return is_hub_folder(root) and not _is_a_station(root)
    return False
