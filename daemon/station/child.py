"""Starting one of the station's processes, and the pipe that ties it to its supervisor.

The supervisor writes the plan to the child's standard input, and later one byte to ask it to stop. If the pipe
closes, the supervisor is dead, and the child ends too.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress

from daemon.camera.library import camera_environment
from daemon.errors import refusals_as_lines
from daemon.station.plan import Plan
from daemon.stopping import StopRequest

ORPHAN_GRACE_S = 5


class Child:
    """The supervisor's handle on `acquisition` or `detection`. The child shares the folder's lock."""

    def __init__(self, process: str, plan: Plan, lock_descriptor: int) -> None:
        opens_camera = process == "acquisition" and not plan.replay
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, process],  # -P: files in the working folder must not shadow ours
            stdin=subprocess.PIPE,
            bufsize=0,
            env=os.environ | (camera_environment(plan.settings) if opens_camera else {}),
            pass_fds=[lock_descriptor],
            start_new_session=True,  # Ctrl-C reaches only the supervisor, which stops the two in order
        )
        self.asked_to_stop = False
        self._send(pickle.dumps(plan))

    @property
    def status(self) -> int | None:
        """None while it runs; minus the signal's number if one killed it."""
        return self._process.poll()

    def ask_to_stop(self) -> None:
        if not self.asked_to_stop:
            self.asked_to_stop = True
            self._send(b".")

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        """Returns when the process is gone, which takes a few seconds at most."""
        assert self._process.stdin
        self._process.stdin.close()
        try:
            self._process.wait(ORPHAN_GRACE_S + 1)
        except subprocess.TimeoutExpired:
            self.kill()
            self._process.wait()

    def _send(self, data: bytes) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.write(data)


def _follow_supervisor(stop: StopRequest) -> None:
    while os.read(0, 1):
        stop.request()
    stop.request()
    time.sleep(ORPHAN_GRACE_S)
    os._exit(1)  # what is stored survives a crash, so this harms nothing


def _main(process: str) -> None:
    stop = StopRequest()
    with open(0, "rb", buffering=0, closefd=False) as pipe:
        try:
            plan = pickle.load(pipe)
        except EOFError:
            return
    threading.Thread(target=_follow_supervisor, args=[stop], name="supervisor", daemon=True).start()
    with refusals_as_lines():
        if process == "acquisition":
            from daemon.station.acquisition_process import run_acquisition

            run_acquisition(plan, stop)
        else:
            from daemon.station.detection_process import run_detection

            run_detection(plan, stop)


if __name__ == "__main__":
    _main(sys.argv[1])
