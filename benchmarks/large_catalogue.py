"""How long a review and a night's listing take in a catalogue of a million events."""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from daemon.records import Event, Pick
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder

START_TIME, EVERY_S = 1.6e9, 120


def fill(folder: StationFolder, events: int) -> None:
    picks = [Pick(seq=seq, time=START_TIME + seq / 32, x=9.0 * seq, y=50.0, sum=900.0) for seq in range(10)]
    with closing(Catalogue(folder)) as catalogue:
        catalogue.add_event(Event(id="0", name="ev_20200913_0_02F", camera="02F", picks=picks))
        catalogue._run(
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?1 - 1) "
            "INSERT INTO events (id, name, camera, kind, begin_time, end_time, announced, measurements) "
            "SELECT i, 'ev_20200913_' || i || '_02F', camera, kind, begin_time + ?2 * i, end_time + ?2 * i, 1, "
            "measurements FROM n, (SELECT * FROM events WHERE number = 1)",
            events,
            EVERY_S,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    with tempfile.TemporaryDirectory() as scratch:
        fill(StationFolder(Path(scratch)), events := parser.parse_args().events)
        for command in (
            ["review", scratch, str(events // 2), "--kind", "bird"],
            ["review", scratch, str(events // 2), "--undo"],
            ["events", scratch, "--since", "2020-10-01T12:00", "--until", "2020-10-02T12:00", "--kind", "meteor"],
        ):
            began = time.perf_counter()
            lines = subprocess.check_output([sys.executable, "-m", "daemon", *command]).count(b"\n")
            print(f"{command[0]} {' '.join(command[3:])}: {lines} line(s) in {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    main()
