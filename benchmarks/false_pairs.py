"""Two simulated skies that share no meteor, searched as one: the false pairs, against the rate that was asked for.

python benchmarks/false_pairs.py --out FOLDER [--minutes 60] [--false-per-hour 120]

Frames are drawn when they are read, so it needs no disk. An hour takes about 50 CPU minutes.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from acquisition.readers import Recording
from acquisition.readers.finding import Found
from acquisition.readers.labels import Labels
from daemon.base.stopping import StopRequest
from daemon.config.loading import overruled
from daemon.config.settings import Settings
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from daemon.tools.process import search
from daemon.tools.process.inputs import ChosenSettings
from sim_camera import SimulationSettings, Simulator
from sim_camera.network import POINTINGS_DEG

START_TIME = 1_659_074_400.0
_simulators = {}


@dataclass(frozen=True, kw_only=True)
class SimulatedRecording(Recording):
    sky: SimulationSettings

    def _read(self, start):
        if self.path not in _simulators:
            _simulators[self.path] = Simulator(self.sky, START_TIME)
        return ((seq, _simulators[self.path].frame(seq)) for seq in range(start, self.frames))


def recording(camera, seed, options):
    azimuth_deg, altitude_deg = POINTINGS_DEG[camera]
    pointing = {"azimuth_deg": azimuth_deg, "altitude_deg": altitude_deg}
    sky = SimulationSettings(camera=camera, seed=seed, meteors_per_minute=options.meteors_per_minute, **pointing)
    frames, period_s = round(60 * options.minutes / sky.frame_period_s), sky.frame_period_s
    times = {"first_time": START_TIME, "last_time": START_TIME + (frames - 1) * period_s, "frame_period_s": period_s}
    pixels = {"size": (sky.width, sky.height), "saturation_counts": None}
    path = Path(f"{camera}-{seed}.vid")
    return SimulatedRecording(
        path=path, kind="emccd", camera=sky.camera_code, frames=frames, sky=sky, **times, **pixels
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--false-per-hour", type=float, default=120)
    parser.add_argument("--meteors-per-minute", type=float, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()

    recordings = [recording(camera, 2 * options.seed + n, options) for n, camera in enumerate(POINTINGS_DEG)]
    settings = overruled(Settings(), "together", false_per_hour=options.false_per_hour)
    chosen, folder = ChosenSettings(overruled(settings, "snippets", enabled=False), {}), StationFolder(options.out)
    with patch.object(search, "find_inputs", return_value=Found(recordings, [], [])):
        search.process_files(
            [], Labels(), folder, chosen, search.Sharing(options.workers), StopRequest(), together=True
        )
    rates = [event.false_per_hour for event in stored_events(folder) if event.cued_by and event.detector == "cued"]
    for asked in (options.false_per_hour / share for share in (1, 2, 4, 12, 40, 120)):
        pairs = sum(rate <= asked for rate in rates)
        print(f"at {asked:g} an hour: {pairs} false pairs, for {asked * options.minutes / 60:g}")


if __name__ == "__main__":
    main()
