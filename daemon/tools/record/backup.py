"""`meteord backup`: a copy of a folder that is whole and consistent, though a station writes to it."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from daemon.base.wording import counted
from daemon.errors import UserError, tell
from daemon.storage.database import copy_and_check
from daemon.storage.folder import StationFolder
from daemon.storage.listing import unreadable_count
from meteord_client.files import sync_to_disk

_LEFT_BEHIND = (".lock", ".part", ".sock", "-wal", "-shm", "-journal", "spare-room")


def back_up(folder: Path, out: Path, with_recordings: bool) -> None:
    """The copy gets its name only when it is whole."""
    if not any(folder.glob("*.sqlite")) and not any(folder.glob("*/*.sqlite")):
        raise UserError(f"{folder}: there is no catalogue in this folder. Give a station's, a site's or a hub's.")
    if out.resolve().is_relative_to(folder.resolve()):
        raise UserError(f"{out}: it lies inside {folder}. Give --out a folder elsewhere, best on another disk.")
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise UserError(f"{out}: this exists, and a backup replaces nothing. Give --out a new name.")
    draft = out.resolve().with_name(f"{out.resolve().name}.part")
    shutil.rmtree(draft, ignore_errors=True)
    try:
        files = _copy(folder, draft, with_recordings)
        os.sync()
        draft.rename(out.resolve())
        sync_to_disk(out.resolve().parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    tell(f"copied {counted(files, 'file')} to {out}{'' if with_recordings else ', without the recordings'}.")


def _copy(folder: Path, out: Path, with_recordings: bool) -> int:
    """Exposure is copied before the events that it vouches for, and those before their snippets and plates."""
    out.mkdir(parents=True)
    databases = [] if folder.name == "set-aside" else sorted(folder.glob("*.sqlite"), reverse=True)
    for path in databases:
        _copy_checked(path, out / path.name)
    files = len(databases)
    for path in sorted(set(folder.iterdir()) - set(databases)):
        with suppress(FileNotFoundError):  # it has aged out meanwhile
            if path.is_dir() and (with_recordings or path.name != "recordings"):
                files += _copy(path, out / path.name, with_recordings)
            elif path.is_file() and (folder.name == "set-aside" or not path.name.endswith(_LEFT_BEHIND)):
                shutil.copy2(path, out / path.name)
                files += 1
    return files


def _copy_checked(path: Path, out: Path) -> None:
    verdict = copy_and_check(path, out)
    if verdict != "ok":
        raise UserError(f"{path}: it cannot be copied whole ({' '.join(verdict.split())}). Keep your last backup.")
    if path == StationFolder(path.parent).catalogue and (count := unreadable_count(StationFolder(out.parent))):
        tell(f"{path}: warning: {counted(count, 'damaged event')} went into the copy. Keep your last backup too.")
