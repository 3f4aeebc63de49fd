"""Meteor detection: arrays in, events out. `detect.detector` holds the detector, which needs numba."""

from importlib import import_module
from typing import TYPE_CHECKING

from calibration.picks import MeasuredPick as Pick
from calibration.picks import Position
from detect.model.reports import MeasuredEvent as Event
from detect.model.reports import Report, Retraction
from detect.model.reports import TrackAlert as Alert

if TYPE_CHECKING:
    from detect.judge.verdict import judge_again
    from detect.model.duplicates import same_meteor
    from detect.model.settings import DetectionSettings

__all__ = [
    "Alert",
    "DetectionSettings",
    "Event",
    "Pick",
    "Position",
    "Report",
    "Retraction",
    "judge_again",
    "same_meteor",
]

_LOADED_LATE = {
    "DetectionSettings": "detect.model.settings",
    "judge_again": "detect.judge.verdict",
    "same_meteor": "detect.model.duplicates",
}


def __getattr__(name: str) -> object:
    """`meteord status` needs only the records, and should not wait for the settings."""
    if name not in _LOADED_LATE:
        raise AttributeError(name)
    return getattr(import_module(_LOADED_LATE[name]), name)
