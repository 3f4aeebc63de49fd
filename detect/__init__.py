"""Meteor detection: arrays in, events out. `detect.detector` holds the detector, which needs numba."""

from detect.reports.duplicates import same_meteor
from detect.reports.events import MeasuredEvent as Event
from detect.reports.events import MeasuredPick as Pick
from detect.reports.events import Position, Report, Retraction
from detect.reports.events import TrackAlert as Alert
from detect.settings import DetectionSettings

__all__ = ["Alert", "DetectionSettings", "Event", "Pick", "Position", "Report", "Retraction", "same_meteor"]
