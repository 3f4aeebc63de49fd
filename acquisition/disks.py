"""Which disk a folder lies on. When that is unmounted, the same path leads to the disk beneath."""

import os
import re
from contextlib import suppress
from pathlib import Path


def mount_point_of(path: Path) -> Path:
    """The path need not exist."""
    points, real = [Path("/")], Path(os.path.realpath(path))
    with suppress(OSError):
        for line in Path("/proc/self/mountinfo").read_bytes().splitlines():
            name = re.sub(rb"\\([0-7]{3})", lambda octal: bytes([int(octal[1], 8)]), line.split()[4])
            points.append(Path(os.fsdecode(name)))
    return max((point for point in points if real.is_relative_to(point)), key=lambda point: len(point.parts))


def is_unmounted(path: Path, mount_point: Path) -> bool:
    return len(mount_point_of(path).parts) < len(mount_point.parts)
