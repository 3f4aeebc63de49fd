"""Ids of events, and names of their files."""

from collections.abc import Iterator
from itertools import count, product
from pathlib import Path
from string import ascii_uppercase

from daemon.base.wording import utc
from daemon.storage.folder import StationFolder


def possible_ids(camera: str, first_time: float) -> Iterator[str]:
    """02F_20261007_010012_345, then the same with _2, _3 and so on."""
    moment = utc(first_time)
    first = f"{camera}_{moment:%Y%m%d_%H%M%S}_{moment.microsecond // 1000:03d}"
    yield first
    yield from (f"{first}_{number}" for number in count(2))


def held_id(camera: str, first_time: float, x: float, y: float) -> str:
    """Of a track that is too faint to report. No other id has its form, so it stays free while the track waits."""
    return f"{next(possible_ids(camera, first_time))}_x{abs(x):.0f}y{abs(y):.0f}"


def possible_names(camera: str, brightest_time: float) -> Iterator[str]:
    """ev_20261007_010012A_02F, then B to Z as at the published station, then AA and on."""
    for length in count(1):
        for letters in product(ascii_uppercase, repeat=length):
            yield f"ev_{utc(brightest_time):%Y%m%d_%H%M%S}{''.join(letters)}_{camera}"


def event_files_folder(folder: StationFolder, name: str) -> Path:
    return folder.root / "events" / name.split("_")[1]


def snippet_path(folder: StationFolder, name: str) -> Path:
    day = name.split("_")[1]
    return folder.snippets / day / f"{name}.vid"


def thumbnail_path(folder: StationFolder, name: str) -> Path:
    return folder.root / "thumbnails" / name.split("_")[1] / f"{name}.jpg"
