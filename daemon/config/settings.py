"""The configuration file's tables. Each package owns its own; this module composes them."""

from typing import Literal

from pydantic import Field

from acquisition import RecordingSettings
from daemon.config.calibration import CalibrationTables
from daemon.config.camera import CameraTables
from daemon.config.hub import HubTables
from daemon.config.monitoring import MonitoringTables
from daemon.config.section import ConfigTable, ConfiguredPath
from daemon.messaging.endpoints import DEFAULT_EVENTS, DEFAULT_FRAMES
from detect import DetectionSettings
from sim_camera import SimulationSettings


class StationSettings(ConfigTable):
    folder: ConfiguredPath | None = Field(
        None, description="Where `run` keeps its files, if not in `./meteord-data`. `--out` overrules it."
    )
    frames_endpoint: str = Field(DEFAULT_FRAMES, description="Where frames are published. `--frames` overrules it.")
    events_endpoint: str = Field(DEFAULT_EVENTS, description="Where events are published. `--events` overrules it.")
    truth_file: ConfiguredPath | None = Field(
        None, description="Where a simulated camera lists its meteors as it runs. Each run replaces the file."
    )
    shed_depth: bool = Field(
        True, description="When the computer cannot keep up, search less deeply live, and in full later."
    )


class SnippetSettings(ConfigTable):
    enabled: bool = Field(True, description="Cut a snippet of each meteor in `run`. `process` needs `--snippets`.")
    margin_s: float = Field(1, ge=0, le=10, description="Length before the first pick, and after the last.")
    compress: bool = Field(False, description="Write `.vid.bz2`: smaller, at a cost of seconds of CPU each.")
    quota_gb: float | None = Field(
        None, gt=0, le=1e6, description="Room for snippets; above it the oldest are deleted. Unset keeps all for ever."
    )
    buffer_mb: float = Field(
        200, gt=0, le=65_536, description="Memory for the latest frames. Older ones are read from the recordings."
    )


class Settings(HubTables, MonitoringTables, CalibrationTables, CameraTables):
    """One configuration file."""

    version: Literal[1] = Field(1, description="Version of this file's format.")
    station: StationSettings = StationSettings()
    recording: RecordingSettings = RecordingSettings()
    snippets: SnippetSettings = SnippetSettings()
    detection: DetectionSettings = DetectionSettings()
    simulation: SimulationSettings = SimulationSettings()
