"""Keeps the senders running beside detection. Each is a process, so that none can take time from the search."""

import json
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from daemon.errors import cause
from daemon.records import Alarm
from daemon.station.common.plan import StationPlan
from daemon.station.common.sender_alarms import set_sender_alarms

RESTART_S = 10.0
PATIENCE_S = 4.0


@contextmanager
def senders_beside(plan: StationPlan) -> Iterator[None]:
    with ExitStack() as stack:
        if plan.settings.notices.is_on:
            stack.enter_context(closing(_SenderProcess("notices", plan)))
        if plan.settings.upload.is_on and not plan.replay:
            stack.enter_context(closing(_SenderProcess("upload", plan)))
        yield


class _SenderProcess:
    """It reads its orders from a pipe, and ends when that closes. Each line that it writes is a list of troubles."""

    def __init__(self, name: str, plan: StationPlan) -> None:
        self._name, self._orders = name, pickle.dumps((plan, time.time()))
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._tend, name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._lock:
            self._closing.set()
            process = self._process
        if process and process.stdin:
            process.stdin.close()
            self._thread.join(PATIENCE_S)
            process.kill()
        self._thread.join(PATIENCE_S)

    def _tend(self) -> None:
        while not self._closing.is_set():
            try:
                self._report([f"the sender ended with status {self._run()}, and restarts"])
            except OSError as error:
                self._report([f"the sender cannot run ({cause(error)})"])
            self._closing.wait(RESTART_S)
        self._report([])

    def _run(self) -> int:
        command = [sys.executable, "-P", "-m", f"{__package__}.process", self._name]
        with self._lock:
            if self._closing.is_set():
                return 0
            process = subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)
            self._process = process
        assert process.stdin and process.stdout
        with process:
            with suppress(BrokenPipeError, ValueError):  # it has died, or is being closed
                process.stdin.write(self._orders)
            for line in process.stdout:
                with suppress(ValueError):
                    self._report(json.loads(line))
        return process.returncode

    def _report(self, troubles: list[str]) -> None:
        text = "; ".join(troubles)
        alarm = Alarm("notices_failing", text) if self._name == "notices" else Alarm("upload_failing", text)
        set_sender_alarms(self._name, [alarm] if troubles else [])
