"""Meteor detection: arrays in, events out. `detect.detector` holds the detector, which needs numba."""

from detect.reports.duplicates import same_meteor
from detect.reports.events import Alert, Event, Pick, Position, Report, Retraction
from detect.settings import DetectionSettings

__all__ = ["Alert", "DetectionSettings", "Event", "Pick", "Position", "Report", "Retraction", "same_meteor"]
