"""Released names that have moved, been renamed, or now take a record. This file stands outside the floors.

A program that imports one of these modules gets these names, which take and give maps as they always did.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import FunctionType, ModuleType
from typing import Any

# For each released module, its public names and where each lives now.
NAMES = {
    "daemon.formats": {
        "Observation": "daemon.formats.observation.CameraObservation",
        "observation_of": "daemon.formats.observation.observation_of",
        "read_observations": "daemon.formats.event_files.read_observations",
        "write_event_files": "daemon.formats.event_files.write_event_files",
    },
    "daemon.pipeline.darks": {
        "DARK_FRAMES": "calibration.dark.DARK_FRAMES",
        "archived_darks": "daemon.storage.darks.archived_darks",
        "make_dark": "daemon.storage.darks.make_dark",
        "store_dark": "daemon.storage.darks.store_dark",
    },
}


def install() -> None:
    sys.meta_path.insert(0, _Importer())


class _Importer:
    """Loads a module of the table as usual, or empty if its file is gone, and adds the released names."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name not in NAMES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _ReleasedLoader(name, spec.origin or "")
        return spec


class _ReleasedLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        vars(module).update(__all__=list(NAMES[self.name]), __getattr__=partial(_released, self.name))


def _released(module: str, name: str) -> Any:
    if name not in NAMES[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, new_name = NAMES[module][name].rpartition(".")
    thing = getattr(import_module(home), new_name)
    return _with_maps(thing) if isinstance(thing, FunctionType) else thing


def _with_maps(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def released(*arguments: Any, **keywords: Any) -> Any:
        from inspect import signature

        from daemon.records import Event

        bound = signature(function).bind(*arguments, **keywords)
        if "event" in bound.arguments:
            bound.arguments["event"] = Event.from_map(bound.arguments["event"])
        return _as_maps(function(*bound.args, **bound.kwargs))

    return released


def _as_maps(result: Any) -> Any:
    if isinstance(result, Iterator):
        return (_as_maps(item) for item in result)
    if isinstance(result, tuple):
        return tuple(map(_as_maps, result))
    return result.to_map() if hasattr(result, "to_map") else result
