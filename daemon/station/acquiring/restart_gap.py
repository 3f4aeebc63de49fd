"""Counts the frames that were missed because acquisition died."""

import time
from contextlib import suppress

from acquisition.night.memory import SavedNumbers
from acquisition.runs import RecordedRuns
from daemon.errors import UserError
from daemon.station.common.plan import StationPlan
from daemon.storage.snapshots import read_snapshot

LONGEST_RESTART_S = 600  # a longer gap may hold daylight, and shows as time not observed
_LONGEST_UNWRITTEN_S = 10  # older frames were counted as not recorded by the process that took them


class RestartGap:
    """Make it before the process records a frame or reports its health, which hide what the last one left."""

    def __init__(self, plan: StationPlan) -> None:
        self._memory = SavedNumbers(plan.folder.root / "observing.json")
        self._frame_period_s = plan.frame_period_s
        was_observing = bool(self._memory.get("observing")) and not plan.replay
        self._last_time = _last_frame_time(plan) if was_observing else 0.0
        self._since_time = self._memory.get("since_time") if was_observing else 0.0

    def note_observing(self, is_observing: bool) -> None:
        """A death while the camera rests, like an orderly stop, costs no frame."""
        begins = is_observing and not self._memory.get("observing")
        self._memory.set(observing=int(is_observing), **({"since_time": time.time()} if begins else {}))

    def frames_before(self, first_time: float) -> int:
        if not self._frame_period_s:
            return 0
        # The last process may have died before it recorded a frame. A simulation's frames have a clock of their own.
        has_no_frame = 0 <= first_time - self._since_time < LONGEST_RESTART_S and self._last_time < self._since_time
        gap_s = first_time - (self._since_time - self._frame_period_s if has_no_frame else self._last_time)
        return max(0, round(gap_s / self._frame_period_s) - 1) if 0 < gap_s < LONGEST_RESTART_S else 0


def _last_frame_time(plan: StationPlan) -> float:
    """Of the last frame recorded, or else of the last that health told of."""
    recorded_time = told_time = 0.0
    with suppress(OSError):
        for file in RecordedRuns(plan.folder.recordings, plan.camera).files()[-1:]:
            recorded_time = max((frame.time for _, frame in file.read(file.indexes[-1:])), default=0.0)
    with suppress(UserError):
        snapshot = read_snapshot(plan.folder, "acquisition")
        told_time = snapshot.health.last_frame_time or 0.0 if snapshot else 0.0
    return told_time if told_time > recorded_time + _LONGEST_UNWRITTEN_S else recorded_time
