"""Where the depth goes: python benchmarks/depth_budget.py [--meteors 2400]

Simulated meteors near the limit are scored again and again, each time with one more of the detector's handicaps
taken away. The camera has no hot pixels, since the true background would have to know them.
"""

import argparse
import cmath
import math
from contextlib import closing
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy import optimize, special

from calibration.psf import HALF_WIDTH_PER_SIGMA, PsfMap
from daemon.base.stopping import StopRequest
from daemon.tools.studies.completeness import half_point
from daemon.tools.studies.matching import Flown, PathPoint, match_events
from daemon.tools.studies.population import LEAD_IN_FRAMES, meteor_in_view
from daemon.tools.studies.sky import study_sky
from daemon.tools.studies.workers import in_order
from detect import DetectionSettings
from detect.background.first_frames import LEARNING_FRAMES
from detect.background.model import Background
from detect.detector import Detector
from detect.model.history import RECENT_FRAMES, History
from detect.model.motion import Cue, Motion
from detect.model.optics import Optics
from detect.model.reports import MeasuredEvent
from detect.model.white_codes import SIGMAS_OF_CODES
from detect.sensor.correct import Correction
from detect.tracks.matched_filter import MatchedFilter
from kernels.cores import usable_cores
from sim_camera import SimulationSettings, Simulator
from sim_camera.scene import Scene

BATCH_METEORS, SPACING_FRAMES, WAIT_FRAMES = 150, 6, 8
IDEAL_SNRS = 6.0, 13.0
START_TIME = 1_659_074_400.0
LOW_SIGMA = 5.0  # scores are taken down to here
ROWS = (
    *("the whole detector", "the true cue, for the blind search", "no vetoes", "the true track"),
    *("the true light curve", "the true PSF", "the true background", "the exact Poisson-gamma likelihood"),
    *("Gaussian noise, of the background alone", "no stars"),
)


class Unvetoed(MatchedFilter):
    def _flat_score(self, *_, **__):
        return 0.0


class Untuned(Unvetoed):
    def tuned(self, motion, *_, **__):
        return motion


class Ablation:
    """The detector's background and matched filter without its search, beside the scene's truth."""

    def __init__(self, sky, settings, scene, start_time, first_frames):
        size, self.sky, self.scene = (sky.width, sky.height), sky, scene
        self.empty = Scene(sky, sky.seed, start_time, [], ())
        self.history = History(*size, np.arange(sky.height)[:, None].repeat(sky.width, 1) == 0, 35)
        self.background = Background(settings.background, Correction(*size, None, None), self.history)
        self.background.start(first_frames)
        optics = Optics(PsfMap(size, sky.psf_sigma_px), sky.frame_period_s)
        self.matchers = [
            kind(settings, self.history, self.background, optics) for kind in (MatchedFilter, Unvetoed, Untuned)
        ]
        self.raw, self.mean = np.zeros((2, RECENT_FRAMES, sky.height, sky.width), np.float32)
        self.rng = np.random.default_rng(sky.seed)

    def push(self, frame):
        self.history.advance(frame.time)
        self.background.push(frame.pixels)
        self.raw[frame.seq % RECENT_FRAMES] = frame.pixels
        self.empty.illuminate(frame.seq, self.mean[frame.seq % RECENT_FRAMES], 0)

    def scores(self, meteor):
        streaks, motion = self.scene.streaks(meteor)[0], true_motion(meteor)
        cue = Cue(motion, streaks[0].seq, streaks[-1].seq + 1, "blind")
        scores = []
        for matcher in self.matchers:
            weights = matcher.first_look(cue, LOW_SIGMA)
            sighting = weights is not None and matcher.confirm(cue, weights, LOW_SIGMA)
            scores.append(sighting.significance if sighting else 0.0)
        snr, norms, _ = self.matchers[0].scores(motion, cue.first, cue.stop)
        curve = np.zeros(len(snr))
        curve[[streak.seq - cue.first for streak in streaks]] = frame_snrs(self.scene, streaks)
        scores.append(along(curve * (norms > 0), snr))
        return scores + self.scores_with_true_light(streaks)

    def scores_with_true_light(self, streaks):
        def pixels(ring):
            return np.concatenate([ring[streak.seq % RECENT_FRAMES][streak.window].ravel() for streak in streaks])

        # In electrons. Read noise counts as more sky of the same variance.
        gain = self.sky.gain_counts_per_electron
        read = (self.sky.read_noise_counts / gain) ** 2 / 2
        light = np.concatenate([(streak.electrons * self.scene.flat[streak.window]).ravel() for streak in streaks])
        mean, seen = pixels(self.mean) + read, np.maximum((pixels(self.raw) - self.sky.bias_counts) / gain + read, 0.01)
        light = light * (np.concatenate([self.history.mask[streak.window].ravel() for streak in streaks]) == 0)
        sigmas, noise = light / np.sqrt(2 * mean), self.rng.normal()
        return [
            along(sigmas, SIGMAS_OF_CODES[pixels(self.history.white)]),
            along(sigmas, np.sqrt(2 * seen) - np.sqrt(2 * mean) * (1 - 1 / (4 * mean))),
            likelihood_sigma(seen, mean, light),
            np.linalg.norm(sigmas) + noise,
            np.linalg.norm(frame_snrs(self.scene, streaks)) + noise,
        ]


def along(template, values):
    return float(template @ values / max(np.linalg.norm(template), 1e-9))


def likelihood_sigma(seen, mean, light):
    """The root of twice the log of the likelihood ratio, at the best brightness."""

    def surprise(brightness):
        rate = (mean + brightness * light).astype(float)
        root = 2 * np.sqrt(rate * seen)
        return float((rate - np.log(rate) / 2 - np.log(special.i1e(root)) - root).sum())

    best = optimize.minimize_scalar(surprise, bounds=(0, 3), options={"xatol": 0.01})
    return math.sqrt(max(2 * (surprise(0) - best.fun), 0))


def frame_snrs(scene, streaks):
    return np.array([np.linalg.norm(streak.electrons * scene.snr_per_electron[streak.window]) for streak in streaks])


def true_motion(meteor):
    heading, speed = cmath.exp(1j * math.radians(meteor.direction_deg)), meteor.speed_px_per_frame
    slowing = -speed * meteor.slowing / meteor.duration_frames
    start = Motion(complex(meteor.x, meteor.y), heading, meteor.start_frame, speed, slowing)
    return start.about(meteor.start_frame + meteor.duration_frames / 2)


def batch(seed, number):
    """For each meteor: its ideal SNR, the threshold, and its score in each row. Found counts as an infinite one."""
    rng, start_time = np.random.default_rng([seed, number]), START_TIME + number * 600 % 7200
    sky = study_sky(SimulationSettings(seed=int(rng.integers(2**53)), hot_pixel_fraction=0))
    scene, meteors = Scene(sky, sky.seed, start_time, [], ()), []
    ideals = np.exp(rng.uniform(*np.log(IDEAL_SNRS), BATCH_METEORS))
    for index, ideal in enumerate(ideals):
        meteor = meteor_in_view(sky, rng, LEAD_IN_FRAMES + index * SPACING_FRAMES)
        drawn = np.linalg.norm(frame_snrs(scene, scene.streaks(meteor)[0]))
        meteors.append(replace(meteor, peak_db=meteor.peak_db + 10 * math.log10(ideal / drawn)))
    simulator, settings = Simulator(sky, start_time, meteors), DetectionSettings()
    ablation = Ablation(sky, settings, scene, start_time, [each.pixels for each in simulator.frames(LEARNING_FRAMES)])
    rows, reports = np.zeros((BATCH_METEORS, 2 + len(ROWS))), []
    due = np.array([math.ceil(meteor.end_frame) + WAIT_FRAMES for meteor in meteors])
    with closing(Detector(settings, sky.width, sky.height)) as detector:
        detector.set_psf(HALF_WIDTH_PER_SIGMA * sky.psf_sigma_px)
        for frame in simulator.frames(due.max() + 2 * WAIT_FRAMES):
            reports += detector.push(frame.pixels, frame.seq, frame.time)
            ablation.push(frame)
            for index in np.flatnonzero(due == frame.seq):
                rows[index] = ideals[index], detector.readings().threshold_sigma, 0, *ablation.scores(meteors[index])
        reports += detector.finish()
    events = (each for each in reports if isinstance(each, MeasuredEvent) and each.kind == "meteor")
    flown = [Flown([PathPoint(pick.seq, pick.x, pick.y) for pick in event.picks]) for event in events]
    for match in filter(None, match_events([path_of(meteor) for meteor in meteors], flown)):
        rows[match.meteor, 2] = math.inf
    return rows


def path_of(meteor):
    seqs = range(math.floor(meteor.start_frame), math.ceil(meteor.end_frame))
    return Flown([PathPoint(seq, *map(float, meteor.position(seq + 1))) for seq in seqs], meteor.speed_px_per_frame)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--meteors", type=int, default=2400)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    tasks = [partial(batch, options.seed, number) for number in range(math.ceil(options.meteors / BATCH_METEORS))]
    ideals, thresholds, *scores = np.concatenate(list(in_order(tasks, usable_cores(), StopRequest()))).T
    # Fitting the track and the light curve lifts a meteor's score, as it lifts that of noise.
    fitted, unfitted = (scores[ROWS.index(name)] for name in ("no vetoes", "the true light curve"))
    lift = np.median((fitted - unfitted)[np.abs(fitted + unfitted - 2 * thresholds) < 1])
    print(f"{len(ideals)} meteors. The threshold is {thresholds.mean():.2f} sigma, of which fitting gives {lift:.2f}.")
    for name, score in zip(ROWS, scores, strict=True):
        found = score >= thresholds
        rows = [SimpleNamespace(snr=snr, found=each) for snr, each in zip(ideals, found, strict=True)]
        depth, error = half_point(rows, "snr", logarithmic=True).values()
        print(f"{depth:5.2f} ± {error:.2f}  {name}")


if __name__ == "__main__":
    main()
