"""Decides whether a front end's cue is a real track."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np

from calibration.psf import streak_area_px
from detect.background.model import TWINKLINGS, Background
from detect.background.streak_noise import BIN_PX
from detect.model.history import FREE, History
from detect.model.motion import Cue, Motion
from detect.model.optics import Optics
from detect.model.settings import DetectionSettings
from detect.tracks.matching import Corridor, best_span, frame_scores, gather, tune
from detect.tracks.spots import Spot
from detect.tracks.template import Swath
from kernels.decorators import Array

# A value is a guess, tried on simulated skies and a few real clips, unless its comment derives it.
MIN_SPEED_PX_PER_FRAME = 0.08  # anything slower cannot be told from a star that brightens
MAX_SPEED_SHARE = 1.5  # of the fastest that is searched for, which a fit may overshoot
_REACH_FRAMES, _MAX_FRAMES = 8, 48  # tried before and after a track, and judged at once; the history holds 64
_TUNINGS, _HOPELESS_SIGMA = 3, 1.3  # more tuning rarely gains this much
_TEMPLATE_PSFS = 2.5  # a Gaussian keeps over 99.9% of its squared light within it
_CLEAR_PSFS = 4  # from a streak, where its light is under a thousandth; a shorter path cannot be told from a star
_BRIGHT_SNR = 10.0  # no noise lifts one frame so far
_FIRST_LOOK_SHARE, _FIRST_LOOK_SNR = 0.55, 8  # of the threshold, that a cue shows untuned; and the most a frame counts
_STEERING_SNR = 3  # a frame that is brighter than this, and than the third best, weighs less in tuning
_DARK_SHARE, _BLINKING_SHARE = 0.1, 0.25  # of the bright frames' SNR, and of the frames between them that are so dark
_MAX_SKEWNESS = 0.2  # the series that corrects for it holds no farther
_SLOW_TRIALS_PX_PER_FRAME, _USUAL_PX_PER_FRAME = 5, 10  # slower motions are no fewer; the threshold is for the second

# Controls score the track where a meteor gives nothing: in earlier frames, beside it and ahead of it.
_CONTROLS, _QUIET_SIGMA = 5, 0.8  # the median of five has a sigma of 0.54
_MAX_BEFORE_SHARE, _MAX_BESIDE_SHARE = 0.4, 0.7  # of the track's own score; more makes it a star or a cloud
_FLANK_SIGMA, _AHEAD_FACTOR = 2.0, 1.5  # what a flank may score for free; ahead is a mean of three, and so quieter
_SCATTER_SIGMA = 1.4  # the rms of eleven controls exceeds it in one track of thirty, in plain noise
_PLAIN_SIGMA, _PLAIN_SCATTER_SIGMA = 1.1, 0.35  # more that is free under a plain sky, where chance explains it best

# Deductions from the significance, for what decoys cannot count.
_DAMPED_SIGMA = 9.0  # at no trust: what is left of cloud after damping still has longer tails than noise
_BORDER_SIGMA, _BORDER_SHARE = 2.5, 0.8  # along the border, half of the controls lie outside the image
_RAY_SIGMA = 0.6  # a straight track can follow an edge or a ray, and the decoys that set the threshold cannot
_WISP_SIGMA, _WISP_PX_PER_FRAME = 8.0, 1.8  # a wisp of cloud can be as small as a star, but it is slow
_STAR_SIGMA, _SHORT_PATH_PSFS = 2.0, (6, 17)  # in full for a path that two stars can make, and none for a long one
_CLUSTER_TWINKLES = 24, 80  # the mean damping under a track, in 256ths, from which it lies among bright stars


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


class MatchedFilter:
    """The matched filter, on the recent frames."""

    def __init__(self, settings: DetectionSettings, history: History, background: Background, optics: Optics) -> None:
        self._settings, self._history, self._background, self._optics = settings, history, background, optics
        self._tile_trust = background.tile_trust

    def whitened(self, height_sigma: float) -> float:
        """What whitening makes of light that stands so high."""
        return 2 * height_sigma / (1 + math.sqrt(1 + self._background.skew() * max(height_sigma, 0)))

    def scores(
        self, motion: Motion, first: int, stop: int, me: int = FREE, lag: int = 0, sigma_px: float | None = None
    ) -> tuple[Array, Array, Array]:
        """As `frame_scores` gives them; but three bright frames are no cosmic rays, however odd their shape."""
        sigma_px = sigma_px or self._psf_px(motion)
        swath = self._swath(motion, range(first, stop), me, lag, _TEMPLATE_PSFS * sigma_px)
        snr, norms, fits = frame_scores(swath, motion, sigma_px, self._background.streak_noise.pixel_variance)
        if len(snr) >= 3 and np.count_nonzero(bright := snr > _BRIGHT_SNR) >= 3:
            fits |= bright
        return snr, norms, fits

    def tuned(self, motion: Motion, first: int, weights: Array, me: int = FREE, finest: float = 0.25) -> Motion:
        motion = motion.about(first + len(weights) / 2)
        psf_px = self._psf_px(motion)
        swath = self._swath(
            motion, range(first, first + len(weights)), me, 0, _TEMPLATE_PSFS * psf_px, 1 + motion.speed / 4
        )
        return motion.nudged(tune(swath, motion, weights, psf_px, finest))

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
        if significance < threshold_sigma or not self._moves(motion, stop - first) or _blinks(snr[a:b][norms[a:b] > 0]):
            return None
        height = float(np.median(snr[a:b] / np.maximum(norms[a:b], 1)))
        before, beside = self._scores_before(motion, first, stop), self._scores_beside(motion, first, stop, height)
        ahead = self._score_ahead(motion, first, stop)
        if (
            not before
            or max(median(before), ahead) > _MAX_BEFORE_SHARE * total
            or max(beside) > _MAX_BESIDE_SHARE * total
        ):
            return None
        # In plain noise these controls are standard normal. Where they are not, the track's own score is worth less.
        flank = max(*beside[:2], _AHEAD_FACTOR * ahead)
        places = motion.at(np.arange(first, stop) + 0.5)
        if cloudiness := self._background.cloudiness:
            flank = max(flank, cloudiness * before[0])  # a drifting edge has begun to light the path just before
            significance -= cloudiness * (_RAY_SIGMA + _WISP_SIGMA / (1 + (motion.speed / _WISP_PX_PER_FRAME) ** 3))
        if self._tile_trust.on_border(places).mean() > _BORDER_SHARE:
            significance -= _BORDER_SIGMA
        plainness = self._background.plainness
        significance -= max(max(median(before) - _QUIET_SIGMA, flank - _FLANK_SIGMA) - plainness * _PLAIN_SIGMA, 0)
        significance -= self._star_doubt_sigma(motion, places)
        significance -= _DAMPED_SIGMA * (1 - self._tile_trust.trust_at(places)) ** 2
        scatter = math.sqrt(fmean(score * score for score in before + beside))
        significance /= max(scatter / (_SCATTER_SIGMA + plainness * _PLAIN_SCATTER_SIGMA), 1)
        if significance < threshold_sigma:
            return None
        return Sighting(motion, first, stop, cue.detector, significance, snr[a:b], snr[a:b] / np.maximum(norms[a:b], 1))

    def _unskewed(self, total: float, motion: Motion, frames: int) -> float:
        """Under a sky of a few electrons the noise keeps a long tail, which a short track does not average away."""
        pixels = frames * streak_area_px(self._psf_px(motion), motion.speed)
        skewness = max(self._background.streak_noise.skewness, 0) * BIN_PX * math.sqrt(4 / 3 / pixels)
        # The first term of Cornish and Fisher's series, which holds only for a slight skew.
        return total - min(skewness, _MAX_SKEWNESS) * min(total, _BRIGHT_SNR) ** 2 / 6

    def _star_doubt_sigma(self, motion: Motion, places: Array) -> float:
        """Two or three stars that twinkle in turn make a short track. A decoy jumps off them, and does not count it."""
        shortness = np.interp(motion.speed * len(places) / self._psf_px(motion), _SHORT_PATH_PSFS, (1, 0))
        twinkle = self._background.maps.twinkle
        rows, columns = (
            np.clip(part.round(), 0, side - 1).astype(int)
            for part, side in zip((places.imag, places.real), twinkle.shape, strict=True)
        )
        in_cluster = np.interp(twinkle[rows, columns].mean(), _CLUSTER_TWINKLES, (0, 1))
        return float(_STAR_SIGMA * (shortness + in_cluster) * np.interp(self._background.twinkling, TWINKLINGS, (0, 1)))

    def _moves(self, motion: Motion, frames: int) -> bool:
        plausible = MIN_SPEED_PX_PER_FRAME <= motion.speed <= MAX_SPEED_SHARE * self._settings.max_speed_px_per_frame
        return plausible and motion.speed * frames >= _CLEAR_PSFS * self._psf_px(motion)

    def _scores_before(self, motion: Motion, first: int, stop: int) -> list[float]:
        """The track's scores on slightly earlier frames. A meteor's path was dark; a star or a cloud lit it already."""
        shortest, oldest = 1 + math.ceil(_CLEAR_PSFS * self._psf_px(motion) / motion.speed), self._history.oldest_recent
        lags = range(shortest, min(shortest + _CONTROLS, stop - oldest))
        return [self._flat_score(motion, max(first, oldest + lag), stop, lag) for lag in lags]

    def _scores_beside(self, motion: Motion, first: int, stop: int, height: float) -> list[float]:
        """Its scores when moved aside, the nearest two first. A meteor is as thin as a star; cloud is broad."""
        aside = 1j * motion.heading * self._psf_px(motion) * (_CLEAR_PSFS + math.log1p(max(height, 0)))
        moved = (motion._replace(place=motion.place + steps * aside) for steps in (1, -1, 2, -2, 3, -3))
        return [self._flat_score(beside, first, stop) for beside in moved]

    def _score_ahead(self, motion: Motion, first: int, stop: int) -> float:
        """Its score when moved ahead, which the drifting edge of a cloud would light in the same frame."""
        onwards = motion.heading * (motion.speed + _CLEAR_PSFS * self._psf_px(motion))
        return fmean(
            self._flat_score(motion._replace(place=motion.place + n * onwards), first, stop) for n in (1, 2, 3)
        )

    def _flat_score(self, motion: Motion, first: int, stop: int, lag: int = 0) -> float:
        snr, norms, fits = self.scores(motion, first, stop, lag=lag)
        return float(np.where(fits, snr, 0) @ norms) / max(float(np.linalg.norm(norms)), 1e-9)

    def _psf_px(self, motion: Motion) -> float:
        return self._optics.psf.sigma_px(motion.place)

    def _swath(self, motion: Motion, frames: range, me: int, lag: int, reach_px: float, slack_px: float = 0.0) -> Swath:
        reach_px = float(max(self._settings.psf_reach_px, reach_px) + (slack_px > 0))
        rings, maps = self._history.frames, self._background.maps
        return gather(rings, me, motion, Corridor(frames.start, frames.stop, reach_px, slack_px, lag), maps)


def _blinks(snr: Array) -> bool:
    """A row of lamps or letters that light up at once is bright in some frames of a track, and dark in between."""
    bright = np.flatnonzero(snr > _BRIGHT_SNR)
    if len(bright) == 2 and np.sort(np.r_[snr, 0])[-3] < _DARK_SHARE * snr[bright].min():
        return True
    between = snr[bright[0] : bright[-1] + 1] if len(bright) else snr[:0]
    return bool(len(between) and np.mean(between < _DARK_SHARE * np.median(snr[bright])) >= _BLINKING_SHARE)


def _after_trials(total: float, speed_px_per_frame: float) -> float:
    """A fast track is one of more that noise could have made than a slow one."""
    trials = max(speed_px_per_frame, _SLOW_TRIALS_PX_PER_FRAME) / _USUAL_PX_PER_FRAME
    return math.sqrt(max(total * total - math.log(trials), 0))
