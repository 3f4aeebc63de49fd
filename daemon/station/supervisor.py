"""Runs acquisition and detection, restarts detection if it dies, and stops the two in order."""

import math
import time
from contextlib import ExitStack, closing

from daemon.errors import UserError, tell
from daemon.station.child import Child
from daemon.station.console import Console
from daemon.station.plan import Plan
from daemon.stopping import StopRequest

TICK_S = 0.05
MAX_RESTART_DELAY_S = 30
SLOW_STOP_S = 3  # earlier signals count as one: a terminal and a wrapper such as make may both send it
MAX_FAILURES_WITHOUT_CAMERA = 3  # while the camera runs there is no limit: giving up would end the recording


def supervise(plan: Plan, lock_descriptor: int, stop: StopRequest) -> bool:
    """Returns when both processes are gone: True if all went well. What did not has been told."""
    plan.folder.run_end.unlink(missing_ok=True)
    with ExitStack() as stack:
        console = stack.enter_context(closing(Console(plan)))
        supervisor = stack.enter_context(closing(Supervisor(plan, lock_descriptor, console, stop)))
        succeeded = supervisor.run()
        console.show_news(2 * TICK_S)
        console.show_summary()
    return succeeded


class Supervisor:
    def __init__(self, plan: Plan, lock_descriptor: int, console: Console, stop: StopRequest) -> None:
        self._plan = plan
        self._lock_descriptor = lock_descriptor
        self._console = console
        self._stop = stop
        self._failures = 0
        self._furthest_frame = 0
        self._stop_is_slow_at = math.inf
        self._signals_before_offer: int | None = None
        self._detection = Child("detection", plan, lock_descriptor)
        self._acquisition = Child("acquisition", plan, lock_descriptor)

    def run(self) -> bool:
        while True:
            self._tick()
            if self._acquisition.status is not None:
                if not self._console.detection_was_ready and not self._plan.folder.run_end.exists():
                    self._detection.kill()  # there was no frame, and compiling may take a minute more
                    break
                if self._detection.status is None:
                    self._detection.ask_to_stop()
                    if self._user_gives_up():
                        self._detection.kill()
                        tell(f"the search is unfinished. Search {self._plan.folder.recordings} with `meteord process`.")
                        return False
            if self._detection.status is None:
                continue
            if self._detection.status == 0 and self._detection.asked_to_stop:
                break
            if not self._restart_detection():
                return False
        if (status := self._acquisition.status) and status < 0:
            tell(f"acquisition {_ending(status)}. Start the station again; what is stored is unharmed.")
        return status == 0

    def close(self) -> None:
        self._acquisition.close()
        self._detection.close()

    def _tick(self) -> None:
        self._console.show_news(TICK_S)
        if self._stop.requested() and not self._acquisition.asked_to_stop:
            tell("finishing the work in hand.")
            self._acquisition.ask_to_stop()
            self._stop_is_slow_at = time.monotonic() + SLOW_STOP_S

    def _user_gives_up(self) -> bool:
        """Detection that is far behind may need minutes to finish, so a slow stop offers a way out."""
        if self._signals_before_offer is None and time.monotonic() > self._stop_is_slow_at:
            self._signals_before_offer = self._stop.count
            tell("detection is still at work. Ctrl-C again leaves the rest unsearched.")
        return self._signals_before_offer is not None and self._stop.count > self._signals_before_offer

    def _restart_detection(self) -> bool:
        status = self._detection.status or 0
        if status > 0 and not self._console.detection_was_ready:
            return False  # it could not start, and has said why
        if self._console.frames_handled > self._furthest_frame:
            self._furthest_frame, self._failures = self._console.frames_handled, 0
        self._failures += 1
        camera_runs = self._console.detection_was_ready and self._acquisition.status is None
        if self._failures > MAX_FAILURES_WITHOUT_CAMERA and not camera_runs:
            raise UserError(
                f"detection {_ending(status)}, {self._failures} times running. "
                f"Search {self._plan.folder.recordings} later, with `meteord process`."
            )
        tell(f"detection {_ending(status)}. It restarts, and catches up from the recordings.")
        restart_at = time.monotonic() + min(MAX_RESTART_DELAY_S, 2 ** (self._failures - 1) - 1)
        while time.monotonic() < restart_at and self._acquisition.status is None:
            self._tick()
        self._detection.close()
        self._detection = Child("detection", self._plan, self._lock_descriptor)
        return True


def _ending(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
