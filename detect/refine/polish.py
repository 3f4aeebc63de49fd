"""Least squares on the pixels: one motion, width and wake for the track, and a height for each frame."""

from dataclasses import dataclass, replace

import numpy as np

from detect.model.motion import ACROSS, AHEAD, JERK, TURN, Motion
from detect.refine.shape import Shape, streak_shape
from detect.refine.streaks import Streaks
from kernels.allocation import new_array, new_zeros
from kernels.arrays import F64_1D
from kernels.decorators import Array, kernel

# The unknowns are those of `Motion.nudged`, then the width and the wake.
_WIDTH, _WAKE = JERK + 1, JERK + 2
_WIDTH_PRIOR, _WAKE_PRIOR = 0.15, 0.05  # one sigma, as shares of the PSF's width and of the streak's height
_MAX_SLOPE = 0.8
_MODEL_ERROR = 0.03  # of a pixel's light: no real streak is exactly Gaussian
_OUTLIER_SIGMA = 5.0


@dataclass(frozen=True)
class Fit:
    motion: Motion
    sigma_px: float
    wake: float = 0.0  # the height of the light behind a streak, over that of the frame before


@dataclass(frozen=True)
class StreakModel:
    """A fit laid over some streaks, which carry its weights. Heights are in counts, for each frame."""

    streaks: Streaks
    shape: Shape
    heights: Array
    slopes: Array
    wake_light: Array  # for each pixel, at a wake of 1
    residuals: Array
    information: Array  # 1 / variance of each height


def lay(fit: Fit, streaks: Streaks, before: StreakModel | None = None, sloping: bool = True) -> StreakModel:
    """Solves for the heights. An earlier model of the same streaks lends its light curve for slopes and wake."""
    motion, frame = fit.motion, streaks.frame
    slopes, earlier = np.zeros(len(streaks.seqs)), np.zeros(len(streaks.seqs))
    if before is not None:
        streaks, earlier = before.streaks, np.maximum(np.concatenate((before.heights[:1], before.heights[:-1])), 0)
        slopes = _slopes(before) if sloping else slopes
    tails, heads = motion.distance(streaks.seqs + 0.0), motion.distance(streaks.seqs + 1.0)
    shape = streak_shape(motion.local(streaks.places), frame, tails, heads, slopes, fit.sigma_px)
    wake_light = earlier[frame] * shape.wake
    heights, information, residuals, weight = _solve_heights(streaks, shape.streak, fit.wake * wake_light)
    return StreakModel(streaks._replace(weight=weight), shape, heights, slopes, wake_light, residuals, information)


@kernel
def _solve_heights(streaks: Streaks, streak: F64_1D, wake: F64_1D) -> tuple[Array, Array, Array, Array]:
    """Each frame's height and its information, and each pixel's residual and new weight.

    That weight has the shot noise of the model's light, and gives little say to what lies far from it.
    """
    seqs, frame, _, light, sky_variance, variance_per_count, saturated, old_weight = streaks
    heights, norms, information = (
        new_zeros(len(seqs), np.float64),
        new_zeros(len(seqs), np.float64),
        new_zeros(len(seqs), np.float64),
    )
    residuals, weight, largest = new_array(len(light), np.float64), new_array(len(light), np.float64), 0.0
    for i in range(len(light)):
        heights[frame[i]] += old_weight[i] * streak[i] * (light[i] - wake[i])
        norms[frame[i]] += old_weight[i] * streak[i] * streak[i]
        largest = max(largest, norms[frame[i]])
    for each in range(len(seqs)):
        heights[each] /= max(norms[each], 1e-3 * largest + 1e-30)
        information[each] = 1e-30
    for i in range(len(light)):
        residual = residuals[i] = light[i] - wake[i] - heights[frame[i]] * streak[i]
        lit = max(light[i] - residual, 0.0)
        variance = sky_variance[i] + variance_per_count * lit + (_MODEL_ERROR * lit) ** 2
        outlying = max(residual * residual / (variance * _OUTLIER_SIGMA**2), 1.0)
        weight[i] = 0.0 if saturated[i] else 1 / (variance * outlying * outlying)
        information[frame[i]] += weight[i] * streak[i] * streak[i]
    return heights, information, residuals, weight


def _slopes(model: StreakModel) -> Array:
    """From the neighbouring frames: within one frame, a slope is hard to tell from a shift."""
    if len(model.heights) < 3:
        return np.zeros(len(model.heights))
    heights, seqs, rows = np.maximum(model.heights, 0), model.streaks.seqs, np.arange(len(model.heights))
    before, after = np.maximum(rows - 1, 0), np.minimum(rows + 1, rows[-1])
    rise = (heights[after] - heights[before]) / (seqs[after] - seqs[before])
    return np.asarray((rise * heights / (heights**2 + 25 / model.information)).clip(-_MAX_SLOPE, _MAX_SLOPE))


def _normal_equations(fit: Fit, model: StreakModel, psf_sigma_px: float) -> tuple[Array, Array]:
    streaks, shape, motion = model.streaks, model.shape, fit.motion
    # A faint frame's own height is mostly noise, so the track's mean stands in for a part of it.
    trust = 1 / (1 + 4 / (model.information * max(float(model.heights.mean()), 1e-9) ** 2))
    heights = np.maximum(trust * model.heights + (1 - trust) * model.heights.mean(), 0)
    turning = shape.by_across * motion.local(streaks.places).real
    moving = shape.by_across, turning, shape.by_tail, shape.by_head, shape.by_width
    products = streaks.products(np.array([*moving, model.wake_light, shape.streak, model.residuals]))
    # Within a frame, the derivative by each unknown is a mixture of those columns. The last two pass through.
    mixtures, begin = np.zeros((len(heights), _WAKE + 3, 8)), (streaks.seqs - motion.time)[:, None]
    mixtures[:, ACROSS, 0] = mixtures[:, TURN, 1] = mixtures[:, _WIDTH, 4] = heights
    for column, time in ((2, begin), (3, begin + 1)):
        mixtures[:, AHEAD:_WIDTH, column] = heights[:, None] * time ** np.arange(4) / (1, 1, 2, 6)
    mixtures[:, _WAKE:, 5:] = np.eye(3)
    products = mixtures @ products @ mixtures.transpose(0, 2, 1)
    # The heights are solved anew at each step, so what they can absorb is taken out.
    shared = products[:, -2]
    reduced = products.sum(axis=0) - (shared.T / model.information) @ shared
    matrix, gradient = reduced[:-2, :-2], reduced[:-2, -1]
    for index, offset, prior in (
        (_WIDTH, fit.sigma_px - psf_sigma_px, _WIDTH_PRIOR * psf_sigma_px),
        (_WAKE, fit.wake, _WAKE_PRIOR),
    ):
        matrix[index, index] += prior**-2
        gradient[index] -= offset * prior**-2
    return matrix, gradient


def _step(matrix: Array, gradient: Array, terms: int, limits: Array) -> Array:
    free, step = [*range(terms), _WIDTH, _WAKE], np.zeros(len(gradient))
    damped = matrix + np.diag(limits**-2)
    step[free] = np.linalg.solve(damped[np.ix_(free, free)], gradient[free])
    return np.asarray(step / max(np.abs(step / limits).max(), 1))


def polish(
    fit: Fit, streaks: Streaks, psf_sigma_px: float, terms: int, needed: dict[int, float]
) -> tuple[Fit, StreakModel]:
    """Fits the first `terms` unknowns of the motion, and each further one that lowers chi squared as `needed`."""
    lever, lead = max((streaks.seqs[-1] - streaks.seqs[0] + 1) / 2, 1), max(fit.motion.speed / 4, 1.5)
    turn = 1 / max(lever * fit.motion.speed, 2)
    limits = np.array([1, turn, lead, lead / lever, 4 * lead / lever**2, 24 * lead / lever**3, 0.3 * psf_sigma_px, 0.1])
    model = lay(fit, streaks, lay(fit, streaks))
    for _ in range(16):
        matrix, gradient = _normal_equations(fit, model, psf_sigma_px)
        step = _step(matrix, gradient, terms, limits)
        if step @ gradient < 0.2:
            bolder = _step(matrix, gradient, terms + 1, limits) if terms in needed else step
            if (bolder - step) @ gradient <= needed.get(terms, 0) * max(misfit(model), 1):
                break
            step, terms = bolder, terms + 1
        sigma_px = float(np.clip(fit.sigma_px + step[_WIDTH], 0.5 * psf_sigma_px, 4 * psf_sigma_px))
        wake = float(np.clip(fit.wake + step[_WAKE], 0, 0.9))
        fit = replace(fit, motion=fit.motion.nudged(step[:_WIDTH]), sigma_px=sigma_px, wake=wake)
        model = lay(fit, streaks, model)
    return fit, model


def misfit(model: StreakModel) -> float:
    """Chi squared for each pixel, where the streaks are."""
    on_streak = np.maximum(model.shape.streak, 0)
    return float((on_streak * model.streaks.weight * model.residuals**2).sum() / max(on_streak.sum(), 1e-9))


def own_offsets(fit: Fit, model: StreakModel) -> tuple[Array, Array, Array]:
    """Each frame's own offset from the motion, as along + i across, and its errors along and across."""
    streaks, motion, frame = model.streaks, fit.motion, model.streaks.frame
    local = motion.local(streaks.places)
    tails, heads = motion.distance(streaks.seqs + 0.0), motion.distance(streaks.seqs + 1.0)
    light, offsets = streaks.light - fit.wake * model.wake_light, np.zeros(len(streaks.seqs), complex)
    for _ in range(6):
        shape = streak_shape(local - offsets[frame], frame, tails, heads, model.slopes, fit.sigma_px)
        products = streaks.products(np.array([shape.by_tail + shape.by_head, shape.by_across, shape.streak, light]))
        norms, shared = np.maximum(products[:, 2, 2:3], 1e-30), products[:, 2, :2]
        heights = np.maximum(products[:, 2, 3:] / norms, 1e-6)
        powers = np.maximum(products[:, (0, 1), (0, 1)] - shared**2 / norms, 1e-30)
        shifts = (products[:, 3, :2] - heights * shared) / (heights * powers)
        offsets += shifts.clip(-0.7 * fit.sigma_px, 0.7 * fit.sigma_px) @ (1, 1j)
    along_errors, across_errors = (np.sqrt(max(misfit(model), 1) / powers) / heights).T
    return offsets, along_errors, across_errors
