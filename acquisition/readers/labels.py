"""Camera, start and frame rate of recordings whose format may not hold them."""

from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any

from acquisition.readers.timing import Stated, TimeEvidence, decide_times
from acquisition.readers.written_times import DATE
from acquisition.sites import CameraCode, camera_named, camera_of

_TOP_COUNTS = {8: 255, 16: 65_000}  # 12 or 14 bits, shifted up, stop short of 65,535


@dataclass(frozen=True)
class Labels:
    """What the user says of recordings other than VID files. It overrules what they say themselves.

    `zone` is that of the times in names, where they give none.
    """

    camera: str | None = None
    start_time: float | None = None
    frame_period_s: float | None = None
    zone: tzinfo | None = None

    def describe(
        self, path: Path, frames: int, bits: int, start_time: float | None, period_s: float | None, camera: str = ""
    ) -> dict[str, Any]:
        """The fields of a Recording whose header has these. `bits` is 8 or 16."""
        start, period = (Stated(value, "its header") if value else None for value in (start_time, period_s))
        fields = self.fields_for(TimeEvidence(path, frames, bits, start, period=period), camera)
        return {name: value for name, value in fields.items() if name != "times"}

    def fields_for(self, evidence: TimeEvidence, camera: str = "") -> dict[str, Any]:
        """The fields of a TimedRecording."""
        timing = decide_times(evidence, self.start_time, self.frame_period_s, self.zone)
        return {
            "path": evidence.path,
            "kind": "video" if evidence.bits == 8 else "emccd",
            "camera": self._camera(camera or DATE.sub("", evidence.path.absolute().name).partition(".")[0]),
            "frames": evidence.frames,
            "first_time": timing.start_time or 0.0,
            "last_time": (timing.start_time or 0.0) + float(timing.frames.times_s[-1]),
            "frame_period_s": timing.frames.period_s,
            "saturation_counts": _TOP_COUNTS[evidence.bits],
            "clock": "unknown" if timing.start_time else "suspect",
            "labelled": True,
            "first_seq": 0,
            "notes": timing.doubts,
            "time_source": timing.account,
            "times": timing.frames,
        }

    def _camera(self, own_name: str) -> CameraCode:
        """Only the user's word makes a name such as 02F stand for a known site."""
        return camera_of(self.camera) if self.camera else camera_named(own_name)
