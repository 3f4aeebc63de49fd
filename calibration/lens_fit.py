"""Fits a wide lens to stars. A failing search fits hundreds, so the misses and their slopes come from a kernel."""

import math

import numpy as np

from calibration.plate import MAX_ANGLE
from calibration.sky import Array
from kernels.allocation import new_array
from kernels.arrays import F64_1D, F64_2D, I64_1D
from kernels.decorators import rare_kernel

_NUDGE = 1e-7
_MOST_STEPS = 40
_SETTLED = 1e-7  # of the sum of squares


def fitted_unknowns(start: Array, free: list[int], prior: tuple[Array, Array], stars: Array) -> tuple[Array, float]:
    """The unknowns of `WidePlate`, and the stars' sum of squared misses, by Levenberg and Marquardt's method.

    `prior` is each unknown's usual value and spread. Each row of `stars` has a place from the frame's middle in halves
    of its longer side, 1 or -1 for mirrored, the direction in the plate's axes, and one over the error in radians.
    """
    which = np.array(free, np.int64)
    usual, weights = prior[0][which], prior[1][which] ** -2.0
    misses = np.empty((len(which) + 1, 3 * len(stars)))

    def measured(unknowns: Array) -> tuple[float, float, Array, Array]:
        lens_misses(unknowns, which, stars, misses)
        slopes, off = (misses[1:] - misses[0]) / _NUDGE, unknowns[which] - usual
        squares = float(misses[0] @ misses[0])
        curvature = slopes @ slopes.T + np.diag(weights)
        return squares + float(weights @ off**2), squares, slopes @ misses[0] + weights * off, curvature

    unknowns, damping = np.zeros(len(start)), 1e-6
    unknowns[which] = start[which]
    cost, squares, slope, curvature = measured(unknowns)
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(curvature + damping * np.diag(curvature.diagonal()), -slope)
        if not -float(step @ slope) > _SETTLED * cost:
            break
        tried = unknowns.copy()
        tried[which] += step
        if (found := measured(tried))[0] < cost:
            unknowns, (cost, squares, slope, curvature), damping = tried, found, damping / 10
        else:
            damping = max(10 * damping, 1e-5)
    return unknowns, squares


@rare_kernel
def lens_misses(unknowns: F64_1D, free: I64_1D, stars: F64_2D, misses: F64_2D) -> None:
    """Its first row is for these unknowns, and each other has one of the free ones nudged."""
    u = new_array(len(unknowns), np.float64)
    for row in range(len(free) + 1):
        for index in range(len(u)):
            u[index] = unknowns[index] + (_NUDGE if row and index == free[row - 1] else 0.0)
        length = math.sqrt(1 + u[0] * u[0] + u[1] * u[1])
        ahead = u[0] / length, u[1] / length, 1 / length
        length = math.sqrt(1 - ahead[0] * ahead[0])
        right = length, -ahead[0] * ahead[1] / length, -ahead[0] * ahead[2] / length
        down = 0.0, ahead[2] / length, -ahead[1] / length
        size, stretch = math.exp(u[2]), complex(u[9], u[10])
        turn = size * complex(math.cos(u[3]), math.sin(u[3]))
        unit = min(size * math.sqrt(abs(1 - u[9] * u[9] - u[10] * u[10])), math.pi / 2)
        k = max(math.sqrt(abs(u[6])), 1e-6)
        for star in range(len(stars)):
            s, t = stars[star, 0] - u[4], stars[star, 1] - u[5]
            plane = turn * ((1 + stretch) * (stars[star, 2] * s) + 1j * (1 - stretch) * t) * (1 + u[11] * s + u[12] * t)
            radius = max(math.sqrt(plane.real * plane.real + plane.imag * plane.imag), 1e-12)
            squared = min(radius / unit, 1.4) ** 2
            bent = k * radius * (1 + squared * squared * (u[7] + u[8] * squared))
            angle = min((math.atan(bent) if u[6] >= 0 else math.atanh(min(max(bent, -0.999), 0.999))) / k, MAX_ANGLE)
            aside, along = math.sin(angle) / radius, math.cos(angle)
            for axis in range(3):
                ray = aside * (plane.real * right[axis] + plane.imag * down[axis]) + along * ahead[axis]
                misses[row, 3 * star + axis] = (ray - stars[star, 3 + axis]) * stars[star, 6]
