"""False meteors in an empty sky that is denoised and compressed until it freezes: python benchmarks/frozen_sky.py"""

import argparse
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from detect import DetectionSettings, Event
from detect.detector import Detector
from sim_camera import SimulationSettings, Simulator
from sim_camera.clips.video import Processing, compressed
from sim_camera.ip_camera.camera import wide_sky

GROUP_FRAMES = 500  # are compressed at once


def frozen_video(sky: SimulationSettings, frames: int, crf: int, denoising: float) -> Iterator[NDArray[np.uint8]]:
    sky_counts = sky.sky_electrons * sky.gain_counts_per_electron
    lights = (
        (frame.pixels - np.float32(sky.bias_counts)) / sky_counts for frame in Simulator(sky, meteors=[]).frames(frames)
    )
    levels = Processing(50, 0.45, denoising=denoising, motion_levels=6, sharpening=0.4).levels(lights)
    while group := list(islice(levels, GROUP_FRAMES)):
        yield from compressed(
            np.array(group), "libx264", 0, {"crf": str(crf), "g": "50", "bf": "0", "preset": "veryfast"}
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--false-per-hour", type=float, default=60)
    parser.add_argument("--crf", type=int, default=21, help="x264's quality; a higher one freezes more")
    parser.add_argument("--denoising", type=float, default=0.8)
    parser.add_argument("--size", default="480x270")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    width, height = map(int, options.size.split("x"))
    given = {
        "width": width,
        "height": height,
        "pixel_scale_arcmin": 8,
        "seed": options.seed,
        "hostile": {"twinkling": 0.15},
    }
    sky = wide_sky(SimulationSettings.model_validate(given))
    frames, period_s = round(60 * options.minutes / sky.frame_period_s), sky.frame_period_s
    asked = {
        "frame_period_s": period_s,
        "false_per_hour": options.false_per_hour,
        "background": {"saturation_counts": 255},
    }
    reports, frozen, before = [], 0.0, None
    with closing(Detector(DetectionSettings.model_validate(asked), width, height)) as detector:
        for seq, pixels in enumerate(frozen_video(sky, frames, options.crf, options.denoising)):
            reports += detector.push(pixels, seq, seq * period_s)
            frozen, before = frozen + np.mean(pixels == before), pixels
            if (seq + 1) % round(120 / period_s) == 0 or seq + 1 == frames:
                kinds = Counter(report.kind for report in reports if isinstance(report, Event))
                minutes, readings = (seq + 1) * period_s / 60, detector.readings()
                print(
                    f"{minutes:.1f} min, {frozen / seq:.0%} frozen: {kinds['meteor']} false meteors, "
                    f"{60 * kinds.pop('meteor', 0) / minutes:.0f} an hour where health says {readings.false_per_hour}. "
                    f"Threshold {readings.threshold_sigma}, {readings.tracks_dismissed} tracks dismissed, "
                    f"other events: {dict(kinds) or 'none'}.",
                    flush=True,
                )


if __name__ == "__main__":
    main()
