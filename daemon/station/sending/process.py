"""A sender's process. Each of its jobs has a thread, so that a server that hangs holds up no other."""

import fcntl
import json
import os
import pickle
import sys
import threading
import time
import warnings
from contextlib import suppress

from daemon.station.sending.command import kill_commands
from daemon.station.sending.job import Job

NICENESS = {"notices": 5, "upload": 19}
LAST_CHANCE_S = {"notices": 3.0, "upload": 0.0}
REPORT_S = 0.25


def _main(name: str) -> None:
    os.nice(NICENESS[name])
    warnings.simplefilter("ignore")  # those of the libraries name hosts
    with open(0, "rb", buffering=0, closefd=False) as pipe:
        try:
            plan, started_time = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            return
    leaving = threading.Event()
    threading.Thread(target=_follow_station, args=[leaving, LAST_CHANCE_S[name]], daemon=True).start()
    # An earlier sender may still be having its last chance.
    fcntl.flock(os.open(plan.folder.root / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o644), fcntl.LOCK_EX)
    if name == "notices":
        from daemon.station.sending.notices import notice_jobs

        jobs = notice_jobs(plan, started_time)
    else:
        from daemon.station.sending.upload import upload_jobs

        jobs = upload_jobs(plan)
    threads = [threading.Thread(target=job.repeat, args=[leaving], daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    _report(jobs, leaving)
    for thread in threads:
        thread.join()
    _leave()


def _report(jobs: list[Job], leaving: threading.Event) -> None:
    told = None
    while not leaving.wait(REPORT_S):
        if (troubles := [trouble for job in jobs if (trouble := job.trouble)]) != told:
            with suppress(OSError):
                print(json.dumps(told := troubles), flush=True)


def _follow_station(leaving: threading.Event, last_chance_s: float) -> None:
    os.read(0, 1)
    leaving.set()
    time.sleep(last_chance_s)
    _leave()


def _leave() -> None:
    """What was in hand is on the disk, for the next start."""
    kill_commands()
    os._exit(0)


if __name__ == "__main__":
    _main(sys.argv[1])
