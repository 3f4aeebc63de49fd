"""Least squares on the pixels: one motion, width and wake for the track, and a height for each frame."""

from dataclasses import dataclass, replace

import numpy as np

from detect.compiled import Array
from detect.refine.shape import Shape, streak_shape
from detect.refine.streaks import Streaks
from detect.tracks.motion import JERK, Motion

# The unknowns are those of `Motion.nudged`, then the width and the wake.
_WIDTH, _WAKE = JERK + 1, JERK + 2
_WIDTH_PRIOR, _WAKE_PRIOR = 0.15, 0.05  # one sigma, as shares of the PSF's width and of the streak's height
_MAX_SLOPE = 0.8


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

    @property
    def information(self) -> Array:
        """1 / variance of each height."""
        return np.maximum(self.streaks.total(self.streaks.weight * self.shape.streak**2), 1e-30)


def lay(fit: Fit, streaks: Streaks, before: StreakModel | None = None, sloping: bool = True) -> StreakModel:
    """Solves for the heights. An earlier model of the same streaks lends its light curve for slopes and wake."""
    motion, frame = fit.motion, streaks.frame
    slopes, earlier = np.zeros(len(streaks.seqs)), np.zeros(len(streaks.seqs))
    if before is not None:
        streaks, earlier = before.streaks, np.maximum(np.r_[before.heights[0], before.heights[:-1]], 0)
        slopes = _slopes(before) if sloping else slopes
    tails, heads = motion.distance(streaks.seqs + 0.0), motion.distance(streaks.seqs + 1.0)
    shape = streak_shape((streaks.places - motion.place) / motion.heading, frame, tails, heads, slopes, fit.sigma_px)
    wake_light = earlier[frame] * shape.wake
    light, weighted = streaks.light - fit.wake * wake_light, streaks.weight * shape.streak
    norms = streaks.total(weighted * shape.streak)
    heights = streaks.total(weighted * light) / np.maximum(norms, 1e-3 * norms.max(initial=0) + 1e-30)
    residuals = light - heights[frame] * shape.streak
    return StreakModel(streaks.reweighted(streaks.light - residuals), shape, heights, slopes, wake_light, residuals)


def _slopes(model: StreakModel) -> Array:
    """From the neighbouring frames: within one frame, a slope is hard to tell from a shift."""
    if len(model.heights) < 3:
        return np.zeros(len(model.heights))
    heights = np.maximum(model.heights, 0)
    slopes = np.gradient(heights, model.streaks.seqs) * heights / (heights**2 + 25 / model.information)
    return np.asarray(np.clip(slopes, -_MAX_SLOPE, _MAX_SLOPE))


def _normal_equations(fit: Fit, model: StreakModel, psf_sigma_px: float) -> tuple[Array, Array]:
    streaks, shape, motion = model.streaks, model.shape, fit.motion
    # A faint frame's own height is mostly noise, so the track's mean stands in for a part of it.
    trust = 1 / (1 + 4 / (model.information * max(float(model.heights.mean()), 1e-9) ** 2))
    heights = np.maximum(trust * model.heights + (1 - trust) * model.heights.mean(), 0)[streaks.frame]
    begin = (streaks.seqs - motion.time)[streaks.frame]
    end, along = begin + 1, ((streaks.places - motion.place) / motion.heading).real
    columns = [shape.by_across, shape.by_across * along]
    columns += [(shape.by_tail * begin**n + shape.by_head * end**n) / scale for n, scale in enumerate((1, 1, 2, 6))]
    jacobian = np.array([*(heights * column for column in (*columns, shape.by_width)), model.wake_light])
    weighted = jacobian * streaks.weight
    # The heights are solved anew at each step, so what they can absorb is taken out.
    shared = np.array([streaks.total(row * shape.streak) for row in weighted])
    absorbed = shared / model.information
    matrix = np.einsum("ik,jk->ij", weighted, jacobian) - absorbed @ shared.T
    gradient = np.einsum("ik,k->i", weighted, model.residuals)
    gradient -= absorbed @ streaks.total(streaks.weight * shape.streak * model.residuals)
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
    local = (streaks.places - motion.place) / motion.heading
    tails, heads = motion.distance(streaks.seqs + 0.0), motion.distance(streaks.seqs + 1.0)
    light, offsets = streaks.light - fit.wake * model.wake_light, np.zeros(len(streaks.seqs), complex)
    errors: list[Array] = []
    for _ in range(6):
        shape = streak_shape(local - offsets[frame], frame, tails, heads, model.slopes, fit.sigma_px)
        weighted = streaks.weight * shape.streak
        norms = np.maximum(streaks.total(weighted * shape.streak), 1e-30)
        heights = np.maximum(streaks.total(weighted * light) / norms, 1e-6)
        residuals, errors = light - heights[frame] * shape.streak, []
        for direction, column in ((1, shape.by_tail + shape.by_head), (1j, shape.by_across)):
            power = streaks.total(streaks.weight * column**2) - streaks.total(weighted * column) ** 2 / norms
            power = np.maximum(power, 1e-30)
            shift = streaks.total(streaks.weight * column * residuals) / (heights * power)
            offsets += direction * np.clip(shift, -0.7 * fit.sigma_px, 0.7 * fit.sigma_px)
            errors.append(np.sqrt(max(misfit(model), 1) / power) / heights)
    return offsets, errors[0], errors[1]
