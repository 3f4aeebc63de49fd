"""How quickly the dashboard answers with a large catalogue: python benchmarks/pages.py [--events N] [--nights N]"""

import argparse
import json
import random
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from urllib.request import urlopen

from daemon.monitoring.tally import tally
from daemon.records import Health, StationSite
from daemon.storage.calendar import DAY_S, Calendar
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.history import SLOT_S, HistoryWriter
from daemon.storage.snapshots import Handover, HealthSnapshot, health_folder, write_snapshot

SITE = {"name": "Elginfield", "latitude_deg": 43.19, "longitude_deg": -81.32, "height_m": 324}
PICK_FIELDS = "x y sum snr mag ra dec az alt measured_x measured_y measured_ra measured_dec measured_az measured_alt"
ADD = (
    "INSERT INTO events (id, name, camera, kind, begin_time, end_time, announced, detector, mle_db, peak_mag, "
    "speed_px_per_frame, measurements) VALUES (?1, 'ev_' || ?1, '02F', ?2, ?3, ?3 + 0.6, 1, 'blind', ?4, ?5, ?6, ?7)"
)


def fill_catalogue(folder: StationFolder, events: int, begin_time: float, end_time: float) -> None:
    rng = random.Random(1)
    picks = [
        {"seq": seq, "time": begin_time + seq / 32}
        | {name: round(rng.uniform(1, 90), 4) for name in PICK_FIELDS.split()}
        for seq in range(20)
    ]
    measurements = json.dumps({"detector": "blind", "mle_db": 9.0, "site": SITE, "picks": picks})
    Catalogue(folder).close()
    with closing(sqlite3.connect(folder.catalogue)) as database, database:
        for number in range(events):
            kind = "meteor" if number % 10 else "satellite"
            at = begin_time + (end_time - begin_time) * number / events
            database.execute(ADD, (f"e{number}", kind, at, *(rng.uniform(0, 20) for _ in range(3)), measurements))


def fill_health(folder: StationFolder, begin_time: int, end_time: int) -> None:
    health_folder(folder).mkdir()
    readings = {"frames_received": 320, "frames_searched": 320, "limiting_mag": 8.0, "area_searched_share": 0.9}
    readings |= {f"reading_{number}": 1.5 for number in range(30)}
    station = {"camera": "02F", "site": SITE, "width": 512, "height": 512}
    for process in ("acquisition", "detection"):
        health = Health(process=process, status="ok", time=time.time(), **readings)
        totals = dict.fromkeys(range(begin_time, end_time, SLOT_S), tally(Health(), health, 1 / 32))
        with closing(HistoryWriter(folder, process, DAY_S)) as history:
            history.add(0, Health(), totals, [])
            for age_s in range(3600, 0, -5):
                history.add(time.time() - age_s, health, {}, [])
        write_snapshot(
            folder, HealthSnapshot(station=station, health=health, kept=Handover(), started_time=time.time())
        )


def answer_ms(url: str) -> float:
    began = time.perf_counter()
    with urlopen(url) as answer:
        answer.read()
    return 1e3 * (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000, help="each takes 8 kB of temporary disk")
    parser.add_argument("--nights", type=int, default=200, help="1 is the hardest case")
    parser.add_argument("--repeats", type=int, default=10)
    options = parser.parse_args()
    calendar = Calendar.at(StationSite(**SITE))
    night = calendar.night_of(time.time() - DAY_S)
    end_time = calendar.span(night)[1]
    paths = [
        *("/", "/events", "/events/e0", "/nights", f"/nights/{night}", "/metrics", "/api/v1/events", "/api/v1/nights"),
        "/events?all_nights=on&order=brightest&kind=meteor&min_mle_db=1",
        "/events?all_nights=on&kind=aircraft",
        f"/events?all_nights=on&offset={options.events - 36}",
        f"/events?all_nights=on&order=brightest&offset={options.events // 2}",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder = StationFolder(Path(scratch))
        fill_catalogue(folder, options.events, end_time - options.nights * DAY_S, end_time)
        fill_health(folder, end_time - options.nights * DAY_S, end_time)
        command = [sys.executable, "-m", "daemon", "dashboard", scratch, "--listen", "127.0.0.1:0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                assert server.stderr
                url = server.stderr.readline().split()[-1].rstrip("/")
                answer_ms(f"{url}/static/style.css")  # waits until it has started
                print(f"{options.events:,} events in {options.nights} nights; ms: first, median, most of the rest")
                for path in paths:
                    first, *rest = (answer_ms(url + path) for _ in range(1 + options.repeats))
                    print(f"{first:6.0f} {statistics.median(rest):6.0f} {max(rest):6.0f}  {path}", flush=True)
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
