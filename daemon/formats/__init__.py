"""The event files of the field: ev, GFE ECSV and FTPdetectinfo. See docs/exports.md."""

from daemon.formats.event_files import write_event_files
from daemon.formats.observation import Observation, observation_of
from daemon.formats.reading import read_observations

__all__ = ["Observation", "observation_of", "read_observations", "write_event_files"]
