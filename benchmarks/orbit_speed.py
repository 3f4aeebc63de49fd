"""The CPU time of pairing and solving, with errors: python benchmarks/orbit_speed.py

The simulator's meteors are seen through imperfect plates and clocks. Those of two sites are solved as `meteord orbit`
does it, and those of many cameras as the hub does, catalogue and all.
"""

import argparse
import os
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import orbits
from acquisition import SITES, Site
from daemon.hub.revising import revise
from daemon.storage.hub_catalogue import HubCatalogue
from daemon.storage.hub_listing import stored_orbits
from orbits.earth import to_angles, unit
from orbits.shower_tables import established_showers
from sim_camera.network import shared_meteoroid
from sim_camera.network_flight import fly

START_TIME = 1_791_356_400
PERIOD_S, NOISE_DEG, PLATE_DEG, CLOCK_ERROR_S = 0.04, 0.01, 0.02, 0.02


def views(seed: int, per_minute: float, number: int, sites: Sequence[Site]) -> Iterator[orbits.Observation]:
    """Of the part of the flight that is within 2.5 magnitudes of its peak."""
    path = fly(shared_meteoroid(seed, per_minute, int(START_TIME * per_minute / 60) + number))
    rng, lit = np.random.default_rng([seed, number]), path.time[path.abs_mag < path.abs_mag.min() + 2.5]
    for camera, site in enumerate(sites):
        times = np.arange(lit[0] + rng.uniform(0, PERIOD_S), lit[-1], PERIOD_S)
        directions, mag = path.seen_from(site)
        sight = np.column_stack([np.interp(times, path.time, directions[:, axis]) for axis in (1, 0, 2)])
        sight += np.radians(rng.normal(0, NOISE_DEG, sight.shape) + rng.normal(0, PLATE_DEG, 3))
        azimuth_deg, altitude_deg = to_angles(unit(sight))
        yield orbits.Observation(
            name=f"{number}_{camera}",
            camera=str(camera),
            site=orbits.Site(site.latitude_deg, site.longitude_deg, site.height_m),
            time=times + rng.normal(0, CLOCK_ERROR_S),
            azimuth_deg=azimuth_deg,
            altitude_deg=altitude_deg,
            mag=np.interp(times, path.time, mag),
        )


def scattered_sites(seed: int, count: int) -> list[Site]:
    """Within some 130 km of the meteors."""
    places = np.random.default_rng(seed).uniform((42.7, -82.6), (44.5, -80.0), (count, 2))
    return [Site(str(number), latitude, longitude, 300) for number, (latitude, longitude) in enumerate(places.tolist())]


def two_sites(seed: int, meteors: int, per_minute: float) -> str:
    seen = [view for number in range(meteors) for view in views(seed, per_minute, number, [SITES[1], SITES[2]])]
    start_s = time.process_time()
    grouped = orbits.group(seen).meteors
    paired_s = time.process_time()
    for members in grouped:
        orbits.solve(members)
    pairing_s, solving_s = (paired_s - start_s) / len(grouped), (time.process_time() - paired_s) / len(grouped)
    return f"{pairing_s + solving_s:.3f} CPU s an orbit, of which {pairing_s:.3f} pair it ({len(grouped)} orbits)"


def in_the_hub(seen: Sequence[orbits.Observation], over_s: float) -> float:
    """CPU seconds, if the reports come evenly over that time, and the hub takes all that wait whenever it is free."""
    settings, showers = orbits.OrbitSettings(), established_showers()
    coming = deque(zip(np.linspace(0, over_s, len(seen)).tolist(), seen, strict=True))
    with tempfile.TemporaryDirectory() as folder, closing(HubCatalogue(Path(folder))) as catalogue:
        start_s, spent_s, idle_s = time.process_time(), 0.0, 0.0
        while coming or catalogue.pending_count():
            if not catalogue.pending_count():
                idle_s = max(idle_s, coming[0][0] - spent_s + 1e-9)
            with catalogue.transaction():
                while coming and coming[0][0] <= spent_s + idle_s:
                    catalogue.add(coming.popleft()[1])
                if newcomer := catalogue.next_pending():
                    revise(catalogue, newcomer, settings, showers)
            spent_s = time.process_time() - start_s
        if (counts := [len(orbit.observations) for orbit in stored_orbits(Path(folder))]) != [len(seen)]:
            print(f"  not one orbit of all the cameras, but orbits of {counts}")
    return spent_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--meteors", type=int, default=100, help="of two sites")
    parser.add_argument("--cameras", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=5, help="meteors of many cameras")
    options = parser.parse_args()
    two_sites(options.seed + 1, 2, 1)  # loads the solver
    for per_minute in (1, 200):
        print(f"two sites, {per_minute} a minute: {two_sites(options.seed, options.meteors, per_minute)}")
    sites = scattered_sites(options.seed, options.cameras)
    for order, over_s in enumerate((0, 2, 60)):
        # Each way has meteors of its own, since pairing remembers its fits.
        numbers = range(order * options.repeats, (order + 1) * options.repeats)
        spent_s = [in_the_hub(list(views(options.seed, 1, number, sites)), over_s) for number in numbers]
        print(
            f"{options.cameras} cameras whose reports reach the hub over {over_s} s: "
            f"{np.mean(spent_s):.2f} CPU s a meteor, and {max(spent_s):.2f} at most"
        )


if __name__ == "__main__":
    main()
