"""Simulated meteors, from pixels at two sites through the detector, the plates and the solver, against their truth.

    python benchmarks/orbit_accuracy.py --out FOLDER [--meteors 200] [--seed 1]

The stations' catalogues stay in FOLDER, and a second run with the same options only solves them again.
"""

import argparse
import math
import os
from contextlib import closing
from pathlib import Path

from daemon.pipeline.wiring import FrameSource, Outputs

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import orbits
from daemon.config.settings import Settings
from daemon.formats.solver_input import from_event, may_be_meteor
from daemon.pipeline.pipeline import Pipeline
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from orbits.earth import angle_deg, from_angles
from sim_camera import SimulationSettings, Simulator
from sim_camera.network import POINTINGS_DEG, shared_meteoroid, slots_between
from sim_camera.network_flight import fly

START_TIME = 1_791_356_400  # 2026-10-07 07:00 UTC, three in the morning in Ontario
LEAD_IN_S = 6  # the detector learns the background, and the plate is solved
MATCH_DEG = 0.15


def detect(folder, camera, options, duration_s):
    azimuth_deg, altitude_deg = POINTINGS_DEG[camera]
    simulation = SimulationSettings(
        camera=camera,
        azimuth_deg=azimuth_deg,
        altitude_deg=altitude_deg,
        seed=1000 * options.seed + int(camera[:2]),
        meteors_per_minute=0,
        network_seed=options.seed,
        network_meteors_per_minute=options.per_minute,
    )
    settings = Settings.model_validate({"snippets": {"enabled": False}})
    size = (simulation.width, simulation.height)
    with folder.claimed(), closing(Catalogue(folder)) as catalogue:
        pipeline = Pipeline(FrameSource(simulation.camera_code, size), Outputs(catalogue), settings, live=False)
        with closing(pipeline):
            for frame in Simulator(simulation, START_TIME).frames(round(duration_s / simulation.frame_period_s)):
                pipeline.push(frame)
            pipeline.end_stream()
    (folder.root / "searched").touch()


def observations_in(folder):
    for event in stored_events(folder):
        try:
            if may_be_meteor(event):
                yield from_event(event)
        except orbits.OrbitError as error:
            print(f"{event.id}: {error}")


def true_slot(seen, paths):
    """Of the meteor that an observation follows, if any."""
    time = seen.time[seen.usable]
    sight = from_angles(90 - seen.azimuth_deg[seen.usable], seen.altitude_deg[seen.usable])
    misses = {None: MATCH_DEG}
    for slot, path in paths.items():
        if path.time[0] < np.median(time) < path.time[-1]:
            true = np.column_stack([np.interp(time, path.time, axis) for axis in path.seen_from(seen.site)[0].T])
            misses[slot] = np.median(angle_deg(sight, true))
    return min(misses, key=misses.get)


def errors_of(solution, meteoroid, path):
    """Each figure's error and its stated sigma."""
    true = meteoroid.orbit() | {"v_init_km_s": np.interp(solution["time"], path.time, path.speed_km_s)}
    errors = {name: (solution[name] or math.nan) - value for name, value in true.items()}
    errors["ra_g"] = (errors["ra_g"] + 180) % 360 - 180
    found = from_angles(true["ra_g"] + errors["ra_g"], true["dec_g"] + errors["dec_g"])
    errors["radiant_deg"] = angle_deg(found, from_angles(true["ra_g"], true["dec_g"]))
    sigmas = {name: solution["errors"][name] or math.nan for name in errors}
    return true, errors, sigmas


def summarise(rows):
    for name in ("radiant_deg", "ra_g", "dec_g", "v_init_km_s", "v_g_km_s", "e", "q_au", "i_deg"):
        sizes = np.nan_to_num([abs(errors[name]) for _, errors, _ in rows], nan=math.inf)
        in_sigmas = sizes / [sigmas[name] for _, _, sigmas in rows]
        inside = f"{np.mean(in_sigmas <= 2):.1%}, and the median at {np.nanmedian(in_sigmas):.2f}"
        share = f"{np.median(sizes / [true[name] for true, _, _ in rows]):.2%}" if "km_s" in name else ""
        print(f"  {name:12} median error {np.median(sizes):7.4f} {share:6}  inside 2 sigma {inside}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--meteors", type=int, default=200)
    parser.add_argument("--per-minute", type=float, default=90)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--clock-off", type=float, default=0, help="seconds added to Tavistock's times")
    options = parser.parse_args()

    duration_s = LEAD_IN_S + options.meteors * 60 / options.per_minute + 3
    observations = []
    for camera in POINTINGS_DEG:
        name = f"{camera}-{options.seed}-{options.meteors}-{options.per_minute:g}"
        folder = StationFolder(options.out / name)
        if not (folder.root / "searched").exists():
            detect(folder, camera, options, duration_s)
        observations += observations_in(folder)

    slots = slots_between(options.per_minute, START_TIME - 2, START_TIME + duration_s + 4)
    meteoroids = {slot: shared_meteoroid(options.seed, options.per_minute, slot) for slot in slots}
    paths = {slot: fly(meteoroid) for slot, meteoroid in meteoroids.items()}
    counted = slots_between(options.per_minute, START_TIME + LEAD_IN_S, START_TIME + duration_s)[: options.meteors]
    slot_of = {seen: true_slot(seen, paths) for seen in observations}
    for seen in observations:
        seen.time[:] += options.clock_off * (seen.camera == "01F")
    at_both = set(counted).intersection(
        *({slot for seen, slot in slot_of.items() if seen.camera == camera} for camera in POINTINGS_DEG)
    )

    wrong, rows, solved = 0, [], []
    for meteor in orbits.group(observations).meteors:
        slot, *others = {slot_of[seen] for seen in meteor}
        if others or slot is None:
            wrong += 1
            print("wrong pair:", {seen.name: slot_of[seen] for seen in meteor})
        elif slot in counted:
            solution = orbits.solve(meteor)
            solved.append(slot)
            if solution["convergence_deg"] > 10:
                rows.append(errors_of(solution, meteoroids[slot], paths[slot]))
    print(f"{len(counted)} meteors, {len(at_both)} detected at both sites, {len(set(solved))} solved")
    print(f"{wrong} wrong pairs, {len(solved) - len(set(solved))} meteors solved twice")
    print(f"{len(rows)} with a convergence over 10 degrees:")
    summarise(rows)


if __name__ == "__main__":
    main()
