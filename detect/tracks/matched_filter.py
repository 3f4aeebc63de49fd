"""Measures how significant a front end's cue is, against the noise that controls around it show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np

from calibration.psf import streak_area_px
from detect.background.model import Background
from detect.background.streak_noise import BIN_PX
from detect.model.claims import FREE
from detect.model.history import History
from detect.model.motion import Cue, Motion, SingleStreak
from detect.model.optics import Optics
from detect.model.settings import DetectionSettings
from detect.tracks.matching import BRIGHT_SNR, Corridor, Moves, Scoring, best_span, moved_scores, tune_within
from detect.tracks.spots import Spot
from kernels.decorators import Array

# A value is a guess, tried on simulated skies and a few real clips, unless its comment derives it.
_MIN_SPEED_PX_PER_FRAME = 0.08  # anything slower cannot be told from a star that brightens
_MAX_SPEED_SHARE = 1.5  # of the fastest that is searched for, which a fit may overshoot
_REACH_FRAMES, _MAX_FRAMES = 8, 48  # tried before and after a track, and judged at once; the history holds 64
_TUNINGS, _HOPELESS_SIGMA = 3, 1.3  # more tuning rarely gains this much
_TEMPLATE_PSFS = 2.5  # a Gaussian keeps over 99.9% of its squared light within it
_CLEAR_PSFS = 4  # from a streak, where its light is under a thousandth; a shorter path cannot be told from a star
_FIRST_LOOK_SHARE, _FIRST_LOOK_SNR = 0.55, 8  # of the threshold, that a cue shows untuned; and the most a frame counts
_STEERING_SNR = 3  # a frame that is brighter than this, and than the third best, weighs less in tuning
_MAX_SKEWNESS = 0.2  # the series that corrects for it holds no farther
_SLOW_TRIALS_PX_PER_FRAME, _USUAL_PX_PER_FRAME = 5, 10  # slower motions are no fewer; the threshold is for the second

# Controls score the track where a meteor gives nothing: in earlier frames, beside it and ahead of it.
_CONTROLS, _QUIET_SIGMA = 5, 0.8  # the median of five has a sigma of 0.54
_FLANK_SIGMA, _AHEAD_FACTOR = 2.0, 1.5  # what a flank may score for free; ahead is a mean of three, and so quieter
_SCATTER_SIGMA = 1.4  # the rms of eleven controls exceeds it in one track of thirty, in plain noise
_PLAIN_SIGMA, _PLAIN_SCATTER_SIGMA = 1.1, 0.35  # more that is free under a plain sky, where chance explains it best
_DAMPED_SIGMA = 9.0  # at no trust: what is left of cloud after damping still has longer tails than noise
_IN_PLACE = Moves(np.zeros(1, complex), np.zeros(1, int), 0)


@dataclass(frozen=True)
class Sighting:
    """A confirmed track in the frames first <= f < stop, with each frame's SNR and the streak's height in sigma."""

    motion: Motion
    first: int
    stop: int
    detector: str
    significance: float
    snr: Array
    heights: Array
    spots: Sequence[Spot] = ()
    streaks: Sequence[SingleStreak] = ()


class MatchedFilter:
    """The matched filter, on the recent frames. With a `sign` of -1 it sees them mirrored about the sky."""

    def __init__(
        self, settings: DetectionSettings, history: History, background: Background, optics: Optics, sign: float = 1.0
    ) -> None:
        self._settings, self._history, self._background, self._optics = settings, history, background, optics
        self._tile_trust, self._rings = background.tile_trust, history.frames._replace(sign=sign)

    def whitened(self, height_sigma: float) -> float:
        """What whitening makes of light that stands so high."""
        return 2 * height_sigma / (1 + math.sqrt(1 + self._background.skew() * max(height_sigma, 0)))

    def scores(
        self, motion: Motion, first: int, stop: int, me: int = FREE, sigma_px: float | None = None
    ) -> tuple[Array, Array, Array]:
        """Each frame's SNR, the length of its template, and whether the streak explains the light there."""
        snr, norms, fits = self._moved_scores(motion, (first, stop), _IN_PLACE, me, sigma_px)[1]
        return snr, norms, fits > 0

    def tuned(self, motion: Motion, first: int, weights: Array, me: int = FREE, finest: float = 0.25) -> Motion:
        motion = motion.about(first + len(weights) / 2)
        psf_px = self._psf_px(motion)
        corridor = Corridor(first, first + len(weights), self._reach_px(psf_px) + 1, 1 + motion.speed / 4)
        return motion.nudged(tune_within(self._scoring(me, psf_px), motion, corridor, weights, finest))

    def first_look(self, cue: Cue, threshold_sigma: float) -> Array | None:
        """Weights for the cue's latest frames; None if it is hopeless, as when a track has claimed its pixels."""
        first = max(cue.first, cue.stop - _MAX_FRAMES, self._history.oldest_recent)
        if cue.stop - first < self._settings.min_frames:
            return None
        snr, _, fits = self.scores(cue.motion, first, cue.stop)
        if np.minimum(snr, _FIRST_LOOK_SNR).sum() < _FIRST_LOOK_SHARE * threshold_sigma * math.sqrt(cue.stop - first):
            return None
        # A cosmic ray must not steer the track.
        return np.asarray(1 / np.maximum(snr / max(np.sort(snr)[-3], _STEERING_SNR), 1) ** np.where(fits, 1, 3))

    def confirm(self, cue: Cue, weights: Array, threshold_sigma: float) -> Sighting | None:
        history, settings = self._history, self._settings
        motion, first, stop = cue.motion, cue.stop - len(weights), cue.stop
        for attempt in range(_TUNINGS):
            motion = self.tuned(motion, first, weights)
            reach = min(_REACH_FRAMES, max((_MAX_FRAMES - stop + first) // 2, 0))
            low, high = max(first - reach, history.oldest_recent), min(stop + reach, history.newest + 1)
            snr, norms, fits = self.scores(motion, low, high)
            snr = np.where(fits, snr, np.minimum(snr, 0))
            total, a, b, weights = best_span(snr, norms, settings.min_frames, first - low, stop - low)
            settled = attempt and (low + a, low + b) == (first, stop)
            first, stop, weights = low + a, low + b, weights * fits[a:b]
            significance = _after_trials(self._unskewed(total, motion, stop - first), motion.speed)
            if significance < threshold_sigma - _HOPELESS_SIGMA:
                return None
            if settled:
                break
        if significance < threshold_sigma or not self.moves(motion, stop - first, self._psf_px(motion)):
            return None
        height = float(np.median(snr[a:b] / np.maximum(norms[a:b], 1)))
        if (significance := self.worth(significance, motion, first, stop, height)) < threshold_sigma:
            return None
        return Sighting(motion, first, stop, cue.detector, significance, snr[a:b], snr[a:b] / np.maximum(norms[a:b], 1))

    def worth(self, significance: float, motion: Motion, first: int, stop: int, height: float) -> float:
        """In plain noise the controls are standard normal. Where they are not, the track's own score is worth less."""
        before, beside, ahead = self._controls(motion, first, stop, height)
        if not before:
            return 0.0
        flank = max(*beside[:2], _AHEAD_FACTOR * ahead)
        places = motion.at(np.arange(first, stop) + 0.5)
        flank = max(flank, self._background.cloudiness * before[0])  # a drifting edge lights the path just before
        plainness = self._background.plainness
        significance -= max(max(median(before) - _QUIET_SIGMA, flank - _FLANK_SIGMA) - plainness * _PLAIN_SIGMA, 0)
        significance -= _DAMPED_SIGMA * (1 - self._tile_trust.trust_at(places)) ** 2
        scatter = math.sqrt(fmean(score * score for score in before + beside))
        return significance / max(scatter / (_SCATTER_SIGMA + plainness * _PLAIN_SCATTER_SIGMA), 1)

    def _unskewed(self, total: float, motion: Motion, frames: int) -> float:
        """Under a sky of a few electrons the noise keeps a long tail, which a short track does not average away."""
        pixels = frames * streak_area_px(self._psf_px(motion), motion.speed)
        skewness = max(self._background.streak_noise.skewness, 0) * BIN_PX * math.sqrt(4 / 3 / pixels)
        # The first term of Cornish and Fisher's series, which holds only for a slight skew.
        return total - min(skewness, _MAX_SKEWNESS) * min(total, BRIGHT_SNR) ** 2 / 6

    def moves(self, motion: Motion, frames: float, width_px: float) -> bool:
        """Whether it can be followed: it clears its own place, and is not far faster than what is searched for."""
        is_plausible = (
            _MIN_SPEED_PX_PER_FRAME <= motion.speed <= _MAX_SPEED_SHARE * self._settings.max_speed_px_per_frame
        )
        return is_plausible and motion.speed * frames >= (_CLEAR_PSFS - 1) * self._psf_px(motion) + width_px

    def aside_sigma(self, motion: Motion, first: int, stop: int, width_px: float) -> float | None:
        """The rms score of the same track well to either side, which a key frame or a flash lifts too."""
        first = max(first, stop - _MAX_FRAMES // 4, self._history.oldest_recent)
        if first >= stop:
            return None
        aside = 1j * motion.heading * _CLEAR_PSFS * width_px
        moves = Moves(aside * np.array([2, -2, 4, -4, 7, -7, 11, -11]), np.zeros(8, int), 0)
        return math.sqrt(float((self._moved_scores(motion, (first, stop), moves)[0] ** 2).mean()))

    def _controls(self, motion: Motion, first: int, stop: int, height: float) -> tuple[list[float], list[float], float]:
        """The track's scores on slightly earlier frames, beside it with the nearest two first, and ahead of it.

        A meteor's path was dark, where a star or a cloud lit it already. A meteor is as thin as a star, and cloud is
        broad. The drifting edge of a cloud lights what lies ahead in the same frame.
        """
        psf_px, oldest = self._psf_px(motion), self._history.oldest_recent
        shortest = 1 + math.ceil(_CLEAR_PSFS * psf_px / motion.speed)
        lags = range(shortest, min(shortest + _CONTROLS, stop - oldest))
        aside = 1j * motion.heading * psf_px * (_CLEAR_PSFS + math.log1p(max(height, 0)))
        onwards = motion.heading * (motion.speed + _CLEAR_PSFS * psf_px)
        offsets = [steps * aside for steps in (1, -1, 2, -2, 3, -3)] + [steps * onwards for steps in (1, 2, 3)]
        moves = Moves(np.array(offsets + [0] * len(lags)), np.array([0] * len(offsets) + [*lags]), oldest)
        scores = self._moved_scores(motion, (first, stop), moves)[0].tolist()
        return scores[9:], scores[:6], fmean(scores[6:9])

    def _moved_scores(
        self, motion: Motion, frames: tuple[int, int], moves: Moves, me: int = FREE, sigma_px: float | None = None
    ) -> tuple[Array, Array]:
        sigma_px = sigma_px or self._psf_px(motion)
        return moved_scores(self._scoring(me, sigma_px), motion, Corridor(*frames, self._reach_px(sigma_px)), moves)

    def _scoring(self, me: int, sigma_px: float) -> Scoring:
        return Scoring(self._rings, me, self._background.maps, sigma_px, self._background.streak_noise.pixel_variance)

    def _psf_px(self, motion: Motion) -> float:
        return self._optics.psf.sigma_px(motion.place)

    def _reach_px(self, sigma_px: float) -> float:
        return float(max(self._settings.psf_reach_px, _TEMPLATE_PSFS * sigma_px))


def _after_trials(total: float, speed_px_per_frame: float) -> float:
    """A fast track is one of more that noise could have made than a slow one."""
    trials = max(speed_px_per_frame, _SLOW_TRIALS_PX_PER_FRAME) / _USUAL_PX_PER_FRAME
    return math.sqrt(max(total * total - math.log(trials), 0))
