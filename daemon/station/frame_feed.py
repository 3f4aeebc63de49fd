"""A run's frames in order: from the socket, and from the recordings where the socket missed some."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from acquisition import Frame
from daemon.messaging.frames import RunPosition
from daemon.pipeline.snippets import ReadStored

RECORDER_PATIENCE_S = 2.5  # rides out a stalled disk, and is shorter than the socket's queue
LOOK_AHEAD_S = 1.0
TIME_TOLERANCE_S = 1e-5  # files hold microseconds
LEAD_IN_FRAMES = 64  # searched again after a restart, so that the background is learnt by the time it matters
BOOKMARK_EVERY_FRAMES = 16


@dataclass(frozen=True)
class Bookmark:
    """The last frame that was handed on, and what became of the run's frames up to it."""

    run: str
    index: int
    time: float
    received: int = 0
    filled: int = 0
    lost_in_camera: int = 0
    lost_unrecorded: int = 0


class FrameFeed:
    """`read_recorded` is None where nothing is recorded. `resume` is a safe bookmark of an earlier feed."""

    def __init__(self, read_recorded: ReadStored | None, resume: Bookmark | None) -> None:
        self._read_recorded = read_recorded
        self._resume = resume
        self._bookmarks: deque[Bookmark] = deque(maxlen=10_000)
        self.at: Bookmark | None = None

    def frames_up_to(self, position: RunPosition, frame: Frame | None) -> Iterator[Frame | None]:
        """Any missed frames, then the one at `position`, which is looked for in the recordings if not given.

        Yields None while it waits for the recorder.
        """
        at = self.at
        if at is None or at.run != position.run:
            start = Bookmark(position.run, -1, position.first_time - 10 * TIME_TOLERANCE_S)
            at = self.at = self._resume if self._resume and self._resume.run == position.run else start
            self._bookmarks.clear()
        if position.index <= at.index:
            return
        last_missed = position.index - 1 if frame else position.index
        if last_missed > at.index:
            before_time = position.time + (-TIME_TOLERANCE_S if frame else TIME_TOLERANCE_S)
            for found in self._recorded(last_missed - at.index, at.time, before_time):
                if found:
                    at = self._advance(replace(at, index=at.index + 1, time=found.time, filled=at.filled + 1))
                yield found
        self._advance(
            replace(
                at,
                index=position.index,
                time=position.time,
                received=at.received + (frame is not None),
                lost_in_camera=position.skipped,
                lost_unrecorded=at.lost_unrecorded + last_missed - at.index,
            )
        )
        if frame:
            yield frame

    def safe_bookmark(self, settled_time: float) -> Bookmark | None:
        """Where a new feed would have to resume, for no meteor that began after `settled_time` to be lost."""
        settled = [bookmark for bookmark in self._bookmarks if bookmark.time < settled_time]
        safe = None
        while settled and self._bookmarks[0].index <= settled[-1].index - LEAD_IN_FRAMES:
            safe = self._bookmarks.popleft()
        return safe

    def _advance(self, bookmark: Bookmark) -> Bookmark:
        self.at = bookmark
        if not self._bookmarks or bookmark.index >= self._bookmarks[-1].index + BOOKMARK_EVERY_FRAMES:
            self._bookmarks.append(bookmark)
        return bookmark

    def _recorded(self, count: int, after_time: float, before_time: float) -> Iterator[Frame | None]:
        if self._read_recorded is None:
            return
        give_up_at = time.monotonic() + RECORDER_PATIENCE_S
        while time.monotonic() < give_up_at:
            for frame in self._read_recorded(after_time, before_time + LOOK_AHEAD_S):
                if frame.time >= before_time:
                    return  # the recorder has moved on, so the rest will never come
                yield frame
                count -= 1
                if count == 0:
                    return
                after_time, give_up_at = frame.time, time.monotonic() + RECORDER_PATIENCE_S
            yield None
            time.sleep(0.02)
