"""The blind solver's index of star patterns. It is built once, and kept in the user's cache folder."""

import fcntl
import os
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from kernels.folders import cache_folder

# Field widths in degrees that an index serves. Most cameras need only the first.
USUAL_WIDTHS_DEG = (7.0, 26.0)
_WIDTHS_DEG = (USUAL_WIDTHS_DEG, (3.0, 7.0), (26.0, 60.0))
MIN_WIDTH_DEG, MAX_WIDTH_DEG = 3.0, 60.0  # wider fields need no index

_RECIPE: dict[str, Any] = {  # keywords of the library
    "lattice_field_oversampling": 20,
    "patterns_per_lattice_field": 30,
    "verification_stars_per_fov": 50,
    "pattern_max_error": 0.002,
    "epoch_proper_motion_year": None,  # the catalogue holds colours where it promises proper motions
}


def index_for(width_deg: float) -> Any:
    return _open(_widths(width_deg), index_path(width_deg))


def forget_indexes() -> None:
    """Each takes some 20 MB, and a camera that has its plate needs none. One that could not be stored is kept."""
    if any(cache_folder().glob("star-index-*.bin")):
        _open.cache_clear()


def index_path(width_deg: float) -> Path:
    import tetra3rs

    least, most = _widths(width_deg)
    stamp = zlib.crc32(f"{tetra3rs.__version__} {_RECIPE}".encode())
    return cache_folder() / f"star-index-{least:g}-{most:g}-{stamp:08x}.bin"


def _widths(width_deg: float) -> tuple[float, float]:
    width_deg = min(max(width_deg, MIN_WIDTH_DEG), MAX_WIDTH_DEG)
    return next(widths for widths in _WIDTHS_DEG if widths[0] <= width_deg <= widths[1])


@cache
def _open(widths_deg: tuple[float, float], path: Path) -> Any:
    """Processes that want it at once wait for the first. Without a cache folder, each builds its own in memory."""
    index = _load(path)
    with suppress(OSError, RuntimeError, ValueError):
        if index is None:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.with_suffix(".lock").open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if (index := _load(path)) is None:
                    index = _build(widths_deg)
                    _save(index, path)
    return _build(widths_deg) if index is None else index


def _build(widths_deg: tuple[float, float]) -> Any:
    from tetra3rs import SolverDatabase

    return SolverDatabase.generate_from_gaia(min_fov_deg=widths_deg[0], max_fov_deg=widths_deg[1], **_RECIPE)


def _save(index: Any, path: Path) -> None:
    draft = path.with_suffix(".part")
    try:
        index.save_to_file(str(draft))
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _load(path: Path) -> Any:
    from tetra3rs import SolverDatabase

    try:
        return SolverDatabase.load_from_file(str(path))
    except (OSError, RuntimeError, ValueError):  # missing or damaged
        return None
