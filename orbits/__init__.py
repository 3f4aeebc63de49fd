"""From several sites' observations to meteors: pairing, trajectory, orbit, shower and mass. See docs/orbits.md."""

from importlib import import_module
from typing import TYPE_CHECKING

from orbits.observation import Observation, OrbitError
from orbits.observation import Observatory as Site
from orbits.settings import OrbitSettings

if TYPE_CHECKING:
    from orbits.pairing import Grouping, group
    from orbits.solution import solve

__all__ = ["Grouping", "Observation", "OrbitError", "OrbitSettings", "Site", "group", "solve"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """The solver brings SciPy, which a station that only reads its settings has no use for."""
        module = {"Grouping": "pairing", "group": "pairing", "solve": "solution"}.get(name)
        if module is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{module}"), name)
