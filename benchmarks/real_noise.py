"""Depth on real noise, from meteors injected into recordings: python benchmarks/real_noise.py CLIP_OR_STACK ...

A gain-calibration stack of a few pixels is laid out as a mosaic, each tile with frames of its own drawn at random.
The ideal SNR is that of the best filter along the known track. It is measured on the recording itself, so it counts
the noise's correlation between neighbouring pixels and frames.
"""

import argparse
import gzip
import io
import math
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence

from acquisition import Frame
from acquisition.readers import Labels, find_recordings
from daemon.tools.studies.completeness import half_point
from daemon.tools.studies.injector import CameraResponse, Injector
from daemon.tools.studies.population import meteor_in_view
from daemon.tools.studies.scoring import MeteorRow, Score, events_in, score
from detect import DetectionSettings
from detect.detector import Detector
from sim_camera import Meteor, SimulationSettings
from sim_camera.psf import Psf
from sim_camera.streaks import streaks

PSF_SIGMA_PX, PERIOD_S = 1.0, 0.04
IDEAL_SNRS = 5, 40
MAX_FRAMES, MOSAIC_TILES, SPACING_FRAMES = 300, 86, 6
TRIALS, TRIAL_REACH_PX = 400, 8


def frames_of(path: Path, rng: np.random.Generator) -> NDArray[np.uint16]:
    if not path.name.endswith(".tif.gz"):
        (recording,) = find_recordings([path], Labels()).recordings
        return np.array([frame.pixels for _, frame in islice(recording.read(), MAX_FRAMES) if frame])
    with Image.open(io.BytesIO(gzip.decompress(path.read_bytes()))) as picture:
        stack = np.array([np.array(page) for page in ImageSequence.Iterator(picture)], np.uint16)
    tiles = stack[rng.integers(len(stack), size=(MAX_FRAMES, MOSAIC_TILES, MOSAIC_TILES))]
    return tiles.transpose(0, 1, 3, 2, 4).reshape(MAX_FRAMES, MOSAIC_TILES * stack.shape[1], -1)


def ideal_snr(meteor: Meteor, noise: NDArray[np.float32], rng: np.random.Generator) -> float:
    """The filter is the best mix of the track's light, and that light moved to its neighbours along each axis."""
    own = streaks(meteor, Psf(PSF_SIGMA_PX), np.ones(noise.shape[1:], np.float32), 1)[0]
    top, left = (min(streak.window[axis].start for streak in own) - 1 for axis in range(2))
    bottom, right = (max(streak.window[axis].stop for streak in own) + 1 for axis in range(2))
    light = np.zeros((len(own) + 2, bottom - top, right - left), np.float32)
    for index, (rows, columns) in enumerate(streak.window for streak in own):
        place = np.s_[rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
        light[index + 1][place] = own[index].electrons
    parts = [light, *(np.roll(light, 1, axis) + np.roll(light, -1, axis) for axis in range(3))]
    lit = np.nonzero(sum(parts) > 0.01 * light.max())
    filters = np.array([part[lit] for part in parts])
    lit = lit[0], lit[1] + top, lit[2] + left
    moves = rng.integers(len(noise), size=(TRIALS, 1)), *rng.integers(2 * TRIAL_REACH_PX, size=(2, TRIALS, 1))
    moved = ((at + move - TRIAL_REACH_PX) % side for at, move, side in zip(lit, moves, noise.shape, strict=True))
    scores = noise[tuple(moved)] @ filters.T
    misses = np.abs(scores[:, 0] - np.median(scores[:, 0]))
    covariance = np.cov(scores[misses <= 6 * np.median(misses)].T)  # the recording's own meteor is no noise
    signal = filters @ filters[0]
    return math.sqrt(signal @ np.linalg.pinv(covariance) @ signal)


def one_search(pixels: NDArray[np.uint16], rng: np.random.Generator) -> Score:
    count, height, width = pixels.shape
    noise = pixels - np.median(pixels, axis=0).astype(np.float32)
    noise -= np.median(noise[:, ::4, ::4], axis=(1, 2), keepdims=True)
    speeds = {"min_speed_px_per_frame": 2.5, "max_speed_px_per_frame": min(35, width / 16)}
    sky = SimulationSettings(width=width, height=height, min_duration_frames=5, max_duration_frames=20, **speeds)
    known = []
    for seq in range(0, count - 22, SPACING_FRAMES):
        meteor = replace(meteor_in_view(sky, rng, seq), peak_db=None, peak_mag=0.0)
        wanted = math.exp(rng.uniform(*np.log(IDEAL_SNRS)))
        if snr := ideal_snr(meteor, noise, rng):  # none where the sky is clipped to one value
            known.append((replace(meteor, peak_mag=2.5 * math.log10(snr / wanted)), MeteorRow(ideal_snr=wanted)))
    saturation = 255 if pixels.max() <= 255 else 65_000
    response = CameraResponse(0, PSF_SIGMA_PX, 0, saturation, np.ones((height, width), np.float32))
    frames = (Frame(seq, seq * PERIOD_S, frame) for seq, frame in enumerate(pixels))
    frames = Injector(response, [meteor for meteor, _ in known], rng).into_frames(frames)
    settings = {"frame_period_s": PERIOD_S, "background": {"saturation_counts": saturation}}
    return score(known, events_in(frames, Detector(DetectionSettings(**settings), width, height)), count * PERIOD_S)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--meteors", type=int, default=200, help="at least so many in each recording")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for path in options.recordings:
        rng, total, searches = np.random.default_rng(options.seed), Score(), 0
        pixels = frames_of(path, rng)
        while len(total.meteors) < options.meteors:
            total.add(one_search(pixels, rng))
            searches += 1
        half, error = half_point(total.meteors, "ideal_snr", logarithmic=True).values()
        strong = [row.found for row in total.meteors if row.ideal_snr > 20]
        print(
            f"{path.name}: half of {len(total.meteors)} found at an ideal SNR of {half or math.nan:.1f} "
            f"± {error or math.nan:.1f}, and {np.mean(strong):.0%} above 20. "
            f"{len(total.strays)} other meteors in {searches} searches, counting the recording's own.",
            flush=True,
        )


if __name__ == "__main__":
    main()
