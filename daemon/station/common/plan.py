"""What the supervisor tells the two processes."""

from dataclasses import dataclass
from pathlib import Path

from acquisition import CameraCode
from acquisition.camera import FrameFormat
from acquisition.retention import RecordingQuota
from daemon.config.settings import Settings
from daemon.storage.folder import StationFolder


@dataclass(frozen=True)
class StationPlan:
    settings: Settings
    folder: StationFolder
    camera: CameraCode
    format: FrameFormat | None  # of a stream or a plug-in, the last that is known
    replay: Path | None = None
    duration_s: float | None = None
    neighbours: tuple[RecordingQuota, ...] = ()  # the site's other cameras, which may share the disk
    waits_for_detection: bool = True  # before the first frame; under systemd, recording comes first

    @property
    def follows_format(self) -> bool:
        """Whether the frames tell their own size and rate."""
        return self.settings.camera.tells_its_format and not self.replay

    @property
    def fixed_format(self) -> FrameFormat | None:
        return None if self.follows_format else self.format

    @property
    def frame_period_s(self) -> float:
        """Zero while it is not known."""
        return (self.format and self.format.period_s) or 0
