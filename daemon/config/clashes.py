"""What two cameras, or two settings of one, cannot share."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from daemon.config.settings import Settings
from daemon.config.source import camera_code
from daemon.errors import UserError

Key = tuple[str, ...]


# What two cameras, or two settings of one, cannot share.
EXCLUSIVE: dict[str, list[Key]] = {
    "endpoint": [("station", "frames_endpoint"), ("station", "events_endpoint")],
    "folder": [("station", "folder")],
    "camera": [("camera", "serial")],
    "relay's port": [("relay", "port")],
    "network's code": [("upload", "code")],
}


def refuse_clashes(file: Path, cameras: dict[str, Settings]) -> None:
    for _, _, text in clashes(cameras):
        raise UserError(f"{file}: {text}")


def clashes(cameras: dict[str, Settings]) -> Iterator[tuple[str, Key, str]]:
    users: dict[tuple[str, str], list[tuple[str, Key]]] = defaultdict(list)
    for name, settings in cameras.items():
        for thing, keys in EXCLUSIVE.items():
            for table, key in keys:
                if value := getattr(getattr(settings, table), key):
                    users[thing, str(value).replace("//localhost:", "//127.0.0.1:")].append((name, (table, key)))
        users["code", str(camera_code(settings))].append((name, ("camera", "code")))
    for (thing, value), places in users.items():
        if len(places) > 1:
            named = " and ".join(".".join(key) + (f" of {name}" if name else "") for name, key in places)
            yield *places[-1], f"{named} name the same {thing}, {value}. Give each its own."
