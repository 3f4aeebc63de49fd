"""Speed of the simulator and of VID files, and the far tail of the noise: python benchmarks/simulator.py"""

import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import stats

from acquisition import Frame, VidReader
from sim_camera import SimulationSettings, Simulator, write_recording
from sim_camera.hostile_settings import typical


def report_speed(name: str, frames: Iterable[Frame]) -> None:
    stamps = [time.thread_time(), *(time.thread_time() for _ in frames)]
    ms = 1e3 * np.diff(stamps)
    print(f"{name}: mean {ms.mean():.2f} CPU ms a frame, 99% under {np.percentile(ms, 99):.2f}, most {ms.max():.1f}")


def report_tail(frames: int) -> None:
    """Pixels of a blank sky above each level, beside the number that the exact distribution gives."""
    settings = SimulationSettings(
        seed=1, star_limit_mag=-5, vignetting=0, hot_pixel_fraction=0, cosmic_rays_per_s=0, meteors_per_minute=0
    )
    sky, gain, read_noise = settings.sky_electrons, settings.gain_counts_per_electron, settings.read_noise_counts
    histogram = sum(np.bincount(f.pixels.ravel(), minlength=2048) for f in Simulator(settings).frames(frames))
    electrons = np.arange(1, 200)[:, None]
    offsets, weights = np.polynomial.hermite_e.hermegauss(40)
    for sigmas in range(3, 12):
        level = round(sky * gain + sigmas * np.sqrt(2 * sky * gain**2 + read_noise**2))
        above = stats.gamma.sf(level - 0.5 - read_noise * offsets, electrons, scale=gain) @ weights / weights.sum()
        expected = stats.poisson.pmf(electrons[:, 0], sky) @ above * histogram.sum()
        print(f"above {sigmas} sigma: {histogram[round(settings.bias_counts) + level :].sum()}, exact {expected:.1f}")


def main() -> None:
    for side, frames in ((512, 2000), (1024, 500)):
        simulator = Simulator(SimulationSettings(seed=1, width=side, height=side))
        simulator.frame(0)
        report_speed(f"render {side} x {side}", simulator.frames(frames))
    simulator = Simulator(SimulationSettings.model_validate({"seed": 1, "hostile": typical("all")}))
    sum(1 for _ in simulator.frames(500))  # Loads every kernel.
    report_speed("render 512 x 512 with all of the hostile sky", simulator.frames(2000))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "benchmark.vid"
        write_recording(SimulationSettings(seed=1), path, 500, 1.7e9)
        with VidReader(path) as reader:
            report_speed("read a cached VID file", reader)
    report_tail(10_000)


if __name__ == "__main__":
    main()
