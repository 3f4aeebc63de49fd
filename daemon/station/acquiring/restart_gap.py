"""Counts the frames that were missed because acquisition died."""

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
        self._last_time = _last_frame_time(plan) if self._memory.get("observing") and not plan.replay else 0.0

    def note_observing(self, is_observing: bool) -> None:
        """A death while the camera rests, like an orderly stop, costs no frame."""
        self._memory.set(observing=int(is_observing))

    def frames_before(self, first_time: float) -> int:
        gap_s = first_time - self._last_time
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
