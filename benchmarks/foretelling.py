"""How far the places that a station foretells lie from the truth, and whether their errors say so.

    python benchmarks/foretelling.py [SKY ...] [--seed N]
    python benchmarks/foretelling.py --recording FILE.vid

It feeds a live pipeline in this process, so the figures do not depend on the computer's load. Only places that the
meteor lived to reach are counted. Honest errors hold about 95% of the misses within twice their size.
"""

import argparse
import json
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from acquisition import VidReader
from acquisition.readers import open_vid
from calibration.sky import angle_deg, from_horizontal
from daemon.config.settings import Settings
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.tools.studies.matching import Flown, PathPoint, match_events
from sim_camera import SimulationSettings, Simulator

USUAL = {"meteors_per_minute": 120, "min_peak_db": 8, "max_peak_db": 20, "lead_in_frames": 128}
SKIES = {
    "bright": {},
    "faint": {"min_peak_db": 0, "max_peak_db": 7},
    "slowing": {"max_slowing": 0.4, "distortion": -0.03, "min_duration_frames": 15, "max_duration_frames": 45},
    "wide": {
        **{"projection": "equidistant", "pixel_scale_arcmin": 8, "distortion": 0.03, "star_limit_mag": 6.5},
        **{"min_speed_px_per_frame": 1.5, "max_speed_px_per_frame": 8, "max_duration_frames": 45},
        **{"zero_point_mag": 14.5},
    },
    # Meteoroids that fly through the air, with its drag and their perspective.
    "flown": {"meteors_per_minute": 0, "network_seed": 1, "network_meteors_per_minute": 120, "network_faintest_mag": 4},
}


def messages(frames, camera, size, settings):
    """The alerts and tracks, and the CPU seconds that each took to make."""
    heard, costs_s = [], []
    with tempfile.TemporaryDirectory() as folder, closing(Catalogue(StationFolder(Path(folder)))) as catalogue:
        outputs = Outputs(catalogue, lambda topic, body: heard.append((topic, body)), writes_event_files=False)
        with closing(Pipeline(FrameSource(camera, size), outputs, settings, live=True)) as pipeline:
            in_flight = pipeline._pointer.in_flight

            def timed(*arguments):
                began_s = time.thread_time()
                made = in_flight(*arguments)
                costs_s.append(time.thread_time() - began_s)
                return made

            pipeline._pointer.in_flight = timed
            for frame in frames:
                pipeline.push(frame)
                pipeline._sky._collect()  # at the camera's pace, a plate is fitted within a few frames
    return [body for topic, body in heard if topic in ("alert", "track")], costs_s


def misses(heard, truth):
    """For each lead, rows of the miss and the stated error; and the errors of the magnitudes."""
    period_s, start = truth["period"], truth["scene"]["start"]
    picks = {}
    for body in heard:
        picks.setdefault(body.id, []).extend(body.picks)
    known = [Flown([PathPoint(p["seq"], p["x"], p["y"]) for p in m["picks"]], m["speed"]) for m in truth["meteors"]]
    matches = match_events(known, (Flown([PathPoint(p.seq, p.x, p.y) for p in its]) for its in picks.values()))
    meteors = {name: truth["meteors"][match.meteor] for name, match in zip(picks, matches, strict=True) if match}
    rows, mags = ([], [], []), []
    for body in (body for body in heard if body.id in meteors):
        true = meteors[body.id]["picks"]
        times = [start + (pick["seq"] + 1) * period_s for pick in true]
        path = from_horizontal(*np.array([(pick["ra"], pick["dec"]) for pick in true]).T)
        for lead, place in zip(rows, body.ahead, strict=False):
            if place.ra is not None and place.time <= times[-1]:
                there = np.array([np.interp(place.time, times, axis) for axis in path.T])
                miss_deg = angle_deg(there / np.linalg.norm(there), from_horizontal(place.ra, place.dec))
                lead.append((miss_deg, place.error_deg))
        whole = {pick["seq"]: pick["mag"] for pick in true if pick["whole"]}
        mags += [pick.mag - whole[pick.seq] for pick in body.picks if pick.mag is not None and pick.seq in whole]
    return rows, mags


def show(name, heard, costs_s, truth):
    rows, mags = misses(heard, truth)
    print(f"{name}: {len(heard)} messages of {1e3 * np.median(costs_s):.2f} ms each", end="")
    print(", magnitudes off by {1:+.2f} ({0:+.2f} to {2:+.2f})".format(*np.percentile(mags or [np.nan], [16, 50, 84])))
    for lead_s, lead in zip((0.1, 0.2, 0.5), rows, strict=True):
        if lead:
            missed, stated = np.transpose(lead)
            print(
                f"  {lead_s} s: {len(lead):4} places, median {np.median(missed):.3f} deg, 95% within "
                f"{np.percentile(missed, 95):.3f}; stated {np.median(stated):.3f}, "
                f"{np.mean(missed <= stated):.0%} within it and {np.mean(missed <= 2 * stated):.1%} within twice"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("skies", nargs="*", metavar="SKY", help=", ".join(SKIES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--frames", type=int, default=1280)
    parser.add_argument("--recording", type=Path, help="with its truth beside it, as FILE.truth.json")
    options, tables = parser.parse_args(), {"snippets": {"enabled": False}}
    if path := options.recording:
        with VidReader(path) as frames:
            found = messages(frames, open_vid(path).camera, open_vid(path).format.size, Settings(**tables))
        return show(path.name, *found, json.loads(path.with_suffix(".truth.json").read_text()))
    for name in options.skies or SKIES:
        sky = SimulationSettings(**USUAL | SKIES[name], seed=options.seed)
        sky = sky.model_copy(update={"network_seed": options.seed}) if sky.network_seed else sky
        settings = Settings(**tables, calibration={"field_width_deg": sky.width / sky.px_per_deg})
        simulator = Simulator(sky)
        found = messages(simulator.frames(options.frames), sky.camera_code, (sky.width, sky.height), settings)
        show(name, *found, simulator.truth(options.frames))
    return None


if __name__ == "__main__":
    main()
