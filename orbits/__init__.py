"""From several sites' observations to meteors: pairing, trajectory, orbit, shower and mass."""

from orbits.earth import to_horizon
from orbits.observation import Observation, OrbitError, Site
from orbits.pairing import Grouping, group
from orbits.settings import OrbitSettings
from orbits.shower_tables import parse_showers
from orbits.showers import Shower
from orbits.solution import solve

__all__ = [
    "Grouping",
    "Observation",
    "OrbitError",
    "OrbitSettings",
    "Shower",
    "Site",
    "group",
    "parse_showers",
    "solve",
    "to_horizon",
]
