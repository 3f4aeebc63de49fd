"""Meteor detection: arrays in, events out."""

from detect.reports.events import Alert, Event, Pick, Position, Report, Retraction
from detect.settings import DetectionSettings

__all__ = ["Alert", "DetectionSettings", "Event", "Pick", "Position", "Report", "Retraction"]
