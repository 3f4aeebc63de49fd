"""The processes and commands that join the other packages, on the floors that docs/contributing.md describes."""

from daemon import released
from daemon.base import libnuvu

__all__: list[str] = []

# Every entry to the daemon passes here first.
libnuvu.preload()
released.install()
