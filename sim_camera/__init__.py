"""A simulated EMCCD camera under a sky of Gaia stars and meteors."""

from importlib import import_module
from typing import TYPE_CHECKING

from sim_camera.hostile_settings import HostileSettings
from sim_camera.meteors import Meteor
from sim_camera.scenario.settings import ScenarioSettings
from sim_camera.settings import SimulationSettings

if TYPE_CHECKING:
    from sim_camera.camera import SimulatedCamera
    from sim_camera.recording import write_recording
    from sim_camera.simulator import Simulator

__all__ = [
    "HostileSettings",
    "Meteor",
    "ScenarioSettings",
    "SimulatedCamera",
    "SimulationSettings",
    "Simulator",
    "write_recording",
]

# Loaded on first use: they need numba, which a command that only reads settings should not wait for.
_LAZY = {"SimulatedCamera": "camera", "Simulator": "simulator", "write_recording": "recording"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
