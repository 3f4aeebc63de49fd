"""The process that looks for cues. It runs only on a core that has nothing else to do."""

import os
import pickle
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from acquisition import VidError, recordings
from acquisition.stored import open_stored
from daemon.config.settings import Settings
from daemon.errors import described
from daemon.pipeline.lookout import Looked, look_for, unanswered
from daemon.pipeline.wiring import FrameSource
from daemon.records import Event
from daemon.records.cues import SiteCue
from daemon.records.events import MAX_TEXT
from detect.detector import compile_kernels

NICENESS = 19
_TAIL_S = 0.4  # after a cue's end, that a look needs
_RECORDER_PATIENCE_S, _RECORDER_LAG_S = 5, 30


class LookJob(NamedTuple):
    cues: list[SiteCue]
    source: FrameSource
    settings: Settings
    recordings: Path
    calibrations: Path
    known: list[Event]

    def failed(self, why: str) -> Looked:
        looks = (unanswered(cue, str(self.source.camera), f"the look failed ({why})"[:MAX_TEXT]) for cue in self.cues)
        return Looked([look.changed(has_failed=True) for look in looks])


class Looker:
    """A process of its own, since a thread would keep the search waiting for Python's lock."""

    def __init__(self) -> None:
        self._process = _started()

    def look(self, job: LookJob) -> Looked:
        """A process that has died is replaced. Another thread may close it meanwhile."""
        if self._process.poll() is not None:
            self.close()
            self._process = _started()
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(job, self._process.stdin)
            self._process.stdin.flush()
            looked: Looked = pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.stop()
            return job.failed("its process has ended")
        return looked

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


def _started() -> "subprocess.Popen[bytes]":
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
    return process


def _wait_for_the_recorder(job: LookJob) -> None:
    """Only for frames that can still be on their way to the disk."""
    needed_time = max(cue.track.end_time + cue.offset_s for cue in job.cues) + _TAIL_S
    give_up_at = time.monotonic() + _RECORDER_PATIENCE_S
    while time.monotonic() < give_up_at and (newest := recordings(job.recordings, job.source.camera)[-1:]):
        with suppress(OSError, VidError):  # a new file has no frame yet
            if not 0 < needed_time - open_stored(newest[0]).extent().last_time < _RECORDER_LAG_S:
                return
        time.sleep(0.05)


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that is printed can get among the answers
    compile_kernels()
    with suppress(EOFError, BrokenPipeError):
        while job := pickle.load(sys.stdin.buffer):
            try:
                _wait_for_the_recorder(job)
                looked = look_for(job.cues, job.source, job.settings, (job.calibrations, job.known))
            except Exception as error:  # one odd cue or recording must not cost the others their looks
                looked = job.failed(described(error))
            pickle.dump(looked, answers)
            answers.flush()
