"""Runs acquisition and detection, restarts either if it dies, and stops the two in order."""

import math
import signal
import time
from contextlib import ExitStack, closing
from dataclasses import replace

from daemon.base.stopping import StopRequest
from daemon.errors import UserError, tell
from daemon.station.child import Child
from daemon.station.common.library import camera_environment
from daemon.station.common.plan import StationPlan
from daemon.station.console import Console
from daemon.storage.salvage import VANISHED
from daemon.storage.set_aside import things_set_aside

TICK_S = 0.05
MAX_RESTART_DELAY_S = 30
LONG_LIFE_S = 60
SLOW_STOP_S = 3  # earlier signals count as one: a terminal and a wrapper such as make may both send it
MAX_FAILURES_WITHOUT_CAMERA = 3  # while the camera runs there is no limit: giving up would end the recording


def supervise(plan: StationPlan, lock_descriptor: int, stop: StopRequest) -> bool:
    """Returns when both processes are gone: True if all went well. What did not has been told."""
    plan.folder.run_end.unlink(missing_ok=True)
    vanished_before = things_set_aside(plan.folder, VANISHED)
    with ExitStack() as stack:
        console = stack.enter_context(closing(Console(plan)))
        detection = stack.enter_context(closing(_Supervised("detection", plan, lock_descriptor)))
        acquisition = stack.enter_context(closing(_Supervised("acquisition", plan, lock_descriptor)))
        succeeded = _Supervisor(plan, lock_descriptor, console, stop, acquisition, detection).run()
        console.show_news(2 * TICK_S)
        console.show_summary()
    succeeded &= not plan.has_lost_its_disk() and things_set_aside(plan.folder, VANISHED) <= vanished_before
    return succeeded and (stop.requested() or not console.backlog_frames)


class _Supervised:
    """One of the two processes, through its restarts."""

    def __init__(self, process: str, plan: StationPlan, lock_descriptor: int) -> None:
        self.child = Child(process, plan, lock_descriptor)
        self.restart_at: float | None = None
        self._process, self._lock_descriptor = process, lock_descriptor
        self._started_at = time.monotonic()
        self._short_lives = 0

    @property
    def has_just_ended(self) -> bool:
        return self.restart_at is None and self.child.status is not None

    def plan_restart(self) -> float:
        """Returns the pause. A kill comes from outside, and is no sign that the next process will fail too."""
        now = time.monotonic()
        if now - self._started_at > LONG_LIFE_S or self.child.status == -signal.SIGKILL:
            self._short_lives = 0
        pause_s = min(MAX_RESTART_DELAY_S, 2**self._short_lives - 1)
        self.restart_at, self._short_lives = now + pause_s, min(10, self._short_lives + 1)
        return pause_s

    def restart(self, plan: StationPlan) -> None:
        self.child.close()
        self.child = Child(self._process, plan, self._lock_descriptor)
        self.restart_at, self._started_at = None, time.monotonic()

    def ending(self) -> str:
        status = self.child.status or 0
        return f"{self._process} " + (
            f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        )

    def close(self) -> None:
        self.child.close()


class _Supervisor:
    def __init__(
        self,
        plan: StationPlan,
        lock_descriptor: int,
        console: Console,
        stop: StopRequest,
        acquisition: _Supervised,
        detection: _Supervised,
    ) -> None:
        self._plan, self._lock_descriptor, self._console, self._stop = plan, lock_descriptor, console, stop
        self._acquisition, self._detection = acquisition, detection
        self._camera_is_gone = False
        self._failures_without_camera = 0
        self._stop_is_slow_at = math.inf
        self._signals_before_offer: int | None = None

    def run(self) -> bool:
        while True:
            self._tick()
            if not self._camera_is_gone:
                self._tend_acquisition()
            detection = self._detection.child
            if self._camera_is_gone:
                if not self._console.detection_was_ready and not self._plan.folder.run_end.exists():
                    detection.kill()  # there was no frame, and compiling may take a minute more
                    break
                if detection.has_finished:
                    break
                if detection.status is None:
                    detection.ask_to_finish()
                    if self._stop.requested():
                        detection.ask_to_stop()
                if self._user_gives_up():
                    detection.kill()
                    tell("the search is unfinished. The next start in this folder finishes it.")
                    return False
            if not self._tend_detection():
                return False
        return self._acquisition.child.status == 0

    def _tick(self) -> None:
        self._console.show_news(TICK_S)
        if self._stop.requested() and self._stop_is_slow_at == math.inf:
            tell("finishing the work in hand.")
            self._acquisition.child.ask_to_stop()
            self._stop_is_slow_at = time.monotonic() + SLOW_STOP_S

    def _tend_acquisition(self) -> None:
        acquisition, seconds_left = self._acquisition, self._seconds_left()
        is_wanted = not (self._plan.replay or self._stop.requested()) and (seconds_left is None or seconds_left > 0)
        if acquisition.has_just_ended:
            status = acquisition.child.status or 0
            could_not_start = status > 0 and not self._console.acquisition_was_ready  # and has said why
            if status == 0 or could_not_start:
                self._camera_is_gone = True
            elif is_wanted:
                tell(f"{acquisition.ending()}. It restarts.")
                if acquisition.plan_restart() > 0:
                    self._make_camera_safe()
            else:
                tell(f"{acquisition.ending()}. What is stored is unharmed.")
                self._make_camera_safe()
                self._camera_is_gone = True
        elif acquisition.restart_at is not None:
            if not is_wanted:
                self._make_camera_safe()
                self._camera_is_gone = True
            elif time.monotonic() >= acquisition.restart_at:
                waits = not self._console.detection_was_ready
                acquisition.restart(replace(self._plan, duration_s=seconds_left, waits_for_detection=waits))

    def _seconds_left(self) -> float | None:
        if self._plan.duration_s is None or self._console.first_frame_at is None:
            return self._plan.duration_s
        return self._plan.duration_s - (time.monotonic() - self._console.first_frame_at)

    def _make_camera_safe(self) -> None:
        if not self._plan.replay and camera_environment(self._plan.settings):
            with closing(Child("safe-stop", self._plan, self._lock_descriptor)) as child:
                while child.status is None:
                    self._tick()

    def _tend_detection(self) -> bool:
        """False if it could not start, and has said why."""
        detection = self._detection
        if detection.has_just_ended and not detection.child.has_finished:
            if (detection.child.status or 0) > 0 and not self._console.detection_was_ready:
                return False
            self._failures_without_camera += self._camera_is_gone or not self._console.acquisition_was_ready
            if self._failures_without_camera > MAX_FAILURES_WITHOUT_CAMERA:
                raise UserError(
                    f"{detection.ending()}, {self._failures_without_camera} times running. "
                    f"Search {self._plan.folder.recordings} later, with `meteord process`."
                )
            tell(f"{detection.ending()}. It restarts, and catches up from the recordings.")
            detection.plan_restart()
        if detection.restart_at is not None and (self._camera_is_gone or time.monotonic() >= detection.restart_at):
            detection.restart(self._plan)
        return True

    def _user_gives_up(self) -> bool:
        """Detection may hang, or be slow to load, so a slow stop offers a way out."""
        if self._signals_before_offer is None and time.monotonic() > self._stop_is_slow_at:
            self._signals_before_offer = self._stop.count
            tell("detection is still at work. Ctrl-C again leaves the rest unsearched.")
        return self._signals_before_offer is not None and self._stop.count > self._signals_before_offer
