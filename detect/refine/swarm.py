"""The paper's two matched-filter fits by particle swarm: a thin line on blurred frames, then a blurred line."""

from typing import NamedTuple

import numpy as np

from detect.model.motion import ACCELERATION, ACROSS, AHEAD, SPEED, TURN, Motion
from detect.tracks.template import Swath, bell, merit, padded_with_curve
from kernels.allocation import new_array, new_zeros
from kernels.arrays import F64_1D, F64_4D
from kernels.decorators import Array, clip, inlined, inlined_owner, kernel

_GENERATIONS = 12
_INERTIA, _PULL = 0.6, 1.5
_BLUR_REACH = 2


@inlined_owner
def _blurred_frames(swath: Swath, motion: Motion, psf_sigma: float) -> tuple[Array, float]:
    """The swath blurred by the PSF, on a grid [frame, along, across] about each streak's tail, and the grid's lead."""
    frames, lead, side, length = len(swath.starts) - 1, 0.0, 0.0, 0.0
    behind = new_array(len(swath.along), np.float64)
    for i in range(len(behind)):
        t = swath.elapsed[i]
        behind[i] = swath.along[i] - t * (motion.speed + t * (motion.acceleration / 2 + t * motion.jerk / 6))
        lead, length, side = max(lead, -behind[i]), max(length, behind[i]), max(side, abs(swath.across[i]))
    lead, half = lead + _BLUR_REACH + 1, int(side) + _BLUR_REACH + 2
    grid = new_zeros((frames, int(lead + length) + _BLUR_REACH + 3, 2 * half + 1), np.float64)
    for frame in range(frames):
        for i in range(swath.starts[frame], swath.starts[frame + 1]):
            u, v = behind[i] + lead, swath.across[i] + half
            for row in range(int(u + 0.5) - _BLUR_REACH, int(u + 0.5) + _BLUR_REACH + 1):
                value = swath.value[i] * swath.weight[i] * bell(np.float32((row - u) / psf_sigma))
                for column in range(int(v + 0.5) - _BLUR_REACH, int(v + 0.5) + _BLUR_REACH + 1):
                    grid[frame, row, column] += value * bell(np.float32((column - v) / psf_sigma))
    return grid, lead


@inlined
def _thin_merit(grid: Array, lead: float, elapsed: Array, motion: Motion, change: Array, weights: Array) -> float:
    _, rows, columns = grid.shape
    samples, total = int(motion.speed / 1.5) + 2, 0.0
    for frame in range(len(weights)):
        t = elapsed[frame]
        tail = t * (motion.speed + t * (motion.acceleration / 2 + t * motion.jerk / 6))
        for sample in range(samples):
            at = t + (sample + 0.5) / samples
            along = at * (
                motion.speed
                + change[SPEED]
                + at * ((motion.acceleration + change[ACCELERATION]) / 2 + at * motion.jerk / 6)
            )
            u = clip(along + change[AHEAD] - tail + lead, 0.0, rows - 1.001)
            v = clip(change[ACROSS] + change[TURN] * along + columns // 2, 0.0, columns - 1.001)
            row, column = int(u), int(v)
            near = grid[frame, row, column] + (v - column) * (grid[frame, row, column + 1] - grid[frame, row, column])
            far = grid[frame, row + 1, column]
            far += (v - column) * (grid[frame, row + 1, column + 1] - far)
            total += weights[frame] * (near + (u - row) * (far - near))
    return total


class Swarm(NamedTuple):
    spread: F64_1D  # the largest change to each part of the motion
    draws: F64_4D  # uniform numbers [generation, 2, particle, 6]
    thin: bool  # whether it fits a thin line to blurred frames


@kernel
def swarm_fit(swath: Swath, motion: Motion, elapsed: F64_1D, weights: F64_1D, psf_sigma: float, swarm: Swarm) -> Array:
    """The best change to a motion. `weights` is the light curve, and `elapsed` each frame's start."""
    (spread, draws, thin), particles = swarm, swarm.draws.shape[2]
    grid, lead = _blurred_frames(swath, motion, psf_sigma) if thin else (new_zeros((0, 0, 0), np.float64), 0.0)
    pixels = padded_with_curve(swath, weights)
    places, speeds, own_best = (
        new_zeros((particles, 6), np.float64),
        new_zeros((particles, 6), np.float64),
        new_zeros((particles, 6), np.float64),
    )
    own_merit, leader = new_zeros(particles, np.float64), 0
    for generation in range(len(draws)):
        for p in range(particles):
            for axis in range(6):
                a, b, place = draws[generation, 0, p, axis], draws[generation, 1, p, axis], places[p, axis]
                if generation:
                    pull = a * (own_best[p, axis] - place) + b * (own_best[leader, axis] - place)
                    speeds[p, axis] = _INERTIA * speeds[p, axis] + _PULL * pull
                    places[p, axis] = clip(place + speeds[p, axis], -spread[axis], spread[axis])
                elif p:  # the first particle starts on the motion itself
                    places[p, axis] = (2 * a - 1) * spread[axis]
            if thin:
                score = _thin_merit(grid, lead, elapsed, motion, places[p], weights)
            else:
                score = merit(pixels, motion, places[p], psf_sigma)
            if score > own_merit[p] or not generation:
                own_merit[p] = score
                for axis in range(6):
                    own_best[p, axis] = places[p, axis]
                leader = p if score > own_merit[leader] else leader
    return own_best[leader]


def swarm_draws(particles: int) -> Array:
    """The same for every fit, so that a search can be repeated exactly."""
    return np.random.default_rng(particles).random((_GENERATIONS, 2, particles, 6))
