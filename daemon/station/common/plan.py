"""What the supervisor tells the two processes."""

from dataclasses import dataclass
from pathlib import Path

from acquisition import CameraCode
from acquisition.retention import RecordingQuota
from daemon.config.settings import Settings
from daemon.storage.folder import StationFolder


@dataclass(frozen=True)
class StationPlan:
    settings: Settings
    folder: StationFolder
    camera: CameraCode
    width: int
    height: int
    frame_period_s: float
    replay: Path | None = None
    duration_s: float | None = None
    neighbours: tuple[RecordingQuota, ...] = ()  # the site's other cameras, which may share the disk
    waits_for_detection: bool = True  # before the first frame; under systemd, recording comes first

    @property
    def follows_format(self) -> bool:
        """Whether the frames tell their own size and rate. Those above are then only what was last recorded."""
        return self.settings.camera.tells_its_format and not self.replay
