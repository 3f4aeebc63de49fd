"""Starting one of the station's processes, and the pipe that ties it to its supervisor.

The supervisor writes the plan to the child's standard input, and later a byte for each piece of news. If the pipe
closes, the supervisor is dead, and the child ends too.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress

from daemon.base.stopping import StopRequest
from daemon.errors import refusals_as_lines
from daemon.station.common.library import camera_environment
from daemon.station.common.plan import StationPlan
from daemon.station.common.service_manager import ServiceManager
from daemon.station.sending.beside import senders_beside

ORPHAN_GRACE_S = 5
STOP, CAMERA_IS_GONE = b".", b"-"


class Child:
    """The supervisor's handle on `acquisition`, `detection` or `safe-stop`. The child shares the folder's lock."""

    def __init__(self, process: str, plan: StationPlan, lock_descriptor: int) -> None:
        opens_camera = process != "detection" and not plan.replay
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, process],  # -P: files in the working folder must not shadow ours
            stdin=subprocess.PIPE,
            bufsize=0,
            pass_fds=[lock_descriptor],
            process_group=0,  # Ctrl-C reaches only the supervisor, which stops the two in order
            env=os.environ | (camera_environment(plan.settings) if opens_camera else {}),
        )
        self._told: set[bytes] = set()
        self._send(pickle.dumps(plan))

    @property
    def status(self) -> int | None:
        """None while it runs; minus the signal's number if one killed it."""
        return self._process.poll()

    @property
    def has_finished(self) -> bool:
        return self.status == 0 and CAMERA_IS_GONE in self._told

    def ask_to_stop(self) -> None:
        self._tell(STOP)

    def ask_to_finish(self) -> None:
        """Tells detection that no more frames will come. It ends when it has searched all that are recorded."""
        self._tell(CAMERA_IS_GONE)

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

    def _tell(self, news: bytes) -> None:
        if news not in self._told:
            self._told.add(news)
            self._send(news)

    def _send(self, data: bytes) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.write(data)


def _follow_supervisor(stop: StopRequest, camera_is_gone: threading.Event) -> None:
    while news := os.read(0, 1):
        if news == CAMERA_IS_GONE:
            camera_is_gone.set()
        else:
            stop.request()
    stop.request()
    time.sleep(ORPHAN_GRACE_S)
    os._exit(1)  # what is stored survives a crash, so this harms nothing


def _main(process: str) -> None:
    stop, camera_is_gone = StopRequest(), threading.Event()
    with open(0, "rb", buffering=0, closefd=False) as pipe:
        try:
            plan = pickle.load(pipe)
        except EOFError:
            return
    threading.Thread(target=_follow_supervisor, args=[stop, camera_is_gone], name="supervisor", daemon=True).start()
    with refusals_as_lines():
        if process == "acquisition":
            from daemon.station.acquiring.process import run_acquisition

            run_acquisition(plan, stop, ServiceManager())
        elif process == "detection":
            from daemon.station.detecting.process import run_detection

            with senders_beside(plan):
                run_detection(plan, stop, camera_is_gone, ServiceManager())
        else:
            from daemon.station.acquiring.assembly import make_camera_safe

            make_camera_safe(plan.settings, plan.folder)


if __name__ == "__main__":
    _main(sys.argv[1])
