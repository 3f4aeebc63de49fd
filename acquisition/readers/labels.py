"""Camera, start and frame rate of recordings whose format may not hold them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from acquisition.sites import CameraCode
from acquisition.vid_format import LAST_TIME

MIN_PERIOD_S, MAX_PERIOD_S = 1e-5, 60.0
_USUAL_PERIOD_S = {8: 0.04, 16: 0.031119}  # by bits a pixel: common video, and the paper's camera
_MAX_NAME_LETTERS = 24
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ]?"
    r"(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)(?:[._-](\d{3}|\d{6}))?(?!\d)"
)


@dataclass(frozen=True)
class NamedCamera(CameraCode):
    """A camera outside the scheme of site numbers. Its snippets' headers call it 00A."""

    name: str = "camera"

    def __str__(self) -> str:
        return self.name


def camera_named(text: str) -> CameraCode:
    """The name goes into ids and file names, which have a use of their own for the underscore."""
    name = re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:_MAX_NAME_LETTERS].rstrip("-")
    return NamedCamera(0, "A", name if len(name) > 1 else f"camera{name}")


def time_in_name(path: Path) -> float | None:
    """As in 20230421_212224_982 or 2023-04-21T21-22-24, taken as UTC."""
    if match := _DATE.search(path.name):
        with suppress(ValueError):
            return time_in_text("{}-{}-{}T{}:{}:{}.{}".format(*match.groups("0")))
    return None


def time_in_text(text: object) -> float | None:
    """An ISO date with a time of day, in UTC unless it names a zone."""
    if not re.search(r"\d[T ]\d", str(text)):
        return None
    try:
        moment = datetime.fromisoformat(str(text).strip().removesuffix("UTC").strip())
        time = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    return time if 0 < time < LAST_TIME else None


@dataclass(frozen=True)
class Labels:
    """What the user says of recordings other than VID files. It overrules what they say themselves."""

    camera: str | None = None
    start_time: float | None = None
    frame_period_s: float | None = None

    def describe(
        self, path: Path, frames: int, bits: int, start_time: float | None, period_s: float | None, camera: str = ""
    ) -> dict[str, Any]:
        """The fields of a Recording that follow from these. `bits` is 8 or 16."""
        notes = []
        period_s = self.frame_period_s or period_s
        if period_s is None or not MIN_PERIOD_S <= period_s <= MAX_PERIOD_S:
            period_s = _USUAL_PERIOD_S[bits]
            notes.append(f"no frame rate is recorded, so {1 / period_s:.5g} a second is assumed; give it with --fps")
        start_time = self.start_time or start_time or time_in_name(path)
        if start_time is None:
            notes.append("no start time is recorded, so times count from 1970-01-01; give it with --start")
        return {
            "path": path,
            "kind": "video" if bits == 8 else "emccd",
            "camera": self._camera(camera or _DATE.sub("", path.absolute().name).partition(".")[0]),
            "frames": frames,
            "first_time": start_time or 0.0,
            "last_time": (start_time or 0.0) + (frames - 1) * period_s,
            "frame_period_s": period_s,
            "saturation_counts": 255 if bits == 8 else 65_000,  # 12 or 14 bits, shifted up, stop short of 65,535
            "clock": "unknown" if start_time else "suspect",
            "labelled": True,
            "first_seq": 0,
            "notes": tuple(notes),
        }

    def _camera(self, own_name: str) -> CameraCode:
        """Only the user's word makes a name such as 02F stand for a known site."""
        with suppress(ValueError):
            return CameraCode.parse(self.camera or "")
        return camera_named(self.camera or own_name)
