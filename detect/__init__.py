"""Meteor detection: arrays in, events out. `detect.detector` holds the detector, which needs numba."""

from importlib import import_module
from typing import TYPE_CHECKING

from detect.reports.events import MeasuredEvent as Event
from detect.reports.events import MeasuredPick as Pick
from detect.reports.events import Position, Report, Retraction
from detect.reports.events import TrackAlert as Alert

if TYPE_CHECKING:
    from detect.reports.duplicates import same_meteor
    from detect.settings import DetectionSettings

__all__ = ["Alert", "DetectionSettings", "Event", "Pick", "Position", "Report", "Retraction", "same_meteor"]

_LOADED_LATE = {"DetectionSettings": "detect.settings", "same_meteor": "detect.reports.duplicates"}


def __getattr__(name: str) -> object:
    """`meteord status` needs only the records, and should not wait for the settings."""
    if name not in _LOADED_LATE:
        raise AttributeError(name)
    return getattr(import_module(_LOADED_LATE[name]), name)
