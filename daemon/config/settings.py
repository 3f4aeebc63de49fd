"""The configuration file's tables. Each package owns its own; this module composes them."""

from typing import Literal

from pydantic import Field

from acquisition import RecordingSettings
from acquisition.night.settings import NightSettings
from daemon.config.calibration import CalibrationSettings, CatalogueSettings, SiteSettings
from daemon.config.camera import CameraSettings, ClockSettings, ConditionsSettings, RelaySettings
from daemon.config.hub import HubSettings
from daemon.config.monitoring import DashboardSettings, MonitoringSettings, SecuritySettings
from daemon.config.section import ConfigTable, ConfiguredPath
from daemon.config.sending import NoticeSettings, UploadSettings
from daemon.config.together import TogetherSettings
from daemon.messaging.endpoints import DEFAULT_FRAMES
from detect import DetectionSettings
from meteord_client.endpoints import DEFAULT_EVENTS
from orbits.settings import OrbitSettings
from sim_camera import SimulationSettings
from sim_camera.ip_camera.settings import IpCameraSettings
from sim_camera.scenario.settings import ScenarioSettings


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
    search_threads: int | None = Field(
        None,
        ge=1,
        le=64,
        description="Cores that share each frame's search. Unset: one for each half megapixel, as needed.",
    )


class SnippetSettings(ConfigTable):
    enabled: bool = Field(True, description="Cut a snippet of each meteor in `run`. `process` needs `--snippets`.")
    margin_s: float = Field(1, ge=0, le=10, description="Length before the first pick, and after the last.")
    compress: bool = Field(False, description="Write `.vid.bz2`: smaller, at a cost of seconds of CPU each.")
    quota_gb: float | None = Field(
        None, gt=0, le=1e6, description="Room for snippets; above it the oldest are deleted. Unset keeps all for ever."
    )
    buffer_mb: float = Field(
        200,
        gt=0,
        le=65_536,
        description="Memory for the latest frames. At the default, a station that records takes much less.",
    )


class JudgeSettings(ConfigTable):
    weights: ConfiguredPath | None = Field(
        None, description="A file of `meteord refit-judge` or `fit-judge`. Unset: the weights that come with meteord."
    )


class Settings(ConfigTable):
    """One configuration file."""

    version: Literal[1] = Field(1, description="Version of this file's format.")
    station: StationSettings = StationSettings()
    site: SiteSettings = SiteSettings()
    camera: CameraSettings = CameraSettings()
    night: NightSettings = NightSettings()
    conditions: ConditionsSettings = ConditionsSettings()
    relay: RelaySettings = RelaySettings()
    clock: ClockSettings = ClockSettings()
    scenario: ScenarioSettings = ScenarioSettings()
    recording: RecordingSettings = RecordingSettings()
    snippets: SnippetSettings = SnippetSettings()
    catalogue: CatalogueSettings = CatalogueSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    detection: DetectionSettings = DetectionSettings()
    judge: JudgeSettings = JudgeSettings()
    simulation: SimulationSettings = SimulationSettings()
    ip_camera: IpCameraSettings = IpCameraSettings()
    security: SecuritySettings = SecuritySettings()
    dashboard: DashboardSettings = DashboardSettings()
    monitoring: MonitoringSettings = MonitoringSettings()
    notices: NoticeSettings = NoticeSettings()
    upload: UploadSettings = UploadSettings()
    together: TogetherSettings = TogetherSettings()
    hub: HubSettings = HubSettings()
    orbits: OrbitSettings = OrbitSettings()

    @property
    def keeps_the_night(self) -> bool:
        """With a shutter, cooling and gain. A simulated camera observes at once, unless the file asks for the night."""
        if self.camera.tells_its_format:
            return False
        devices = self.conditions.source or self.relay.port or self.clock.gps_port
        return self.camera.driver != "simulated" or bool(devices or self.model_fields_set & {"scenario", "night"})
