"""The matched filter on the whitened frames: gathers a track's pixels, tunes its motion and scores it."""

import math
from typing import NamedTuple

import numpy as np

from detect.model.claims import FREE, has_claims, owner_at
from detect.model.history import FrameRings
from detect.model.motion import SPEED, ZIGZAG_PX, Motion
from detect.model.sky_maps import SkyMaps
from detect.model.white_codes import CODE_SIGMA, EVEN_CODES, SIGMAS_OF_CODES, ZERO_CODE
from detect.tracks.template import (
    Swath,
    columns_within,
    merit,
    padded,
    padded_with_curve,
    rows_within,
    shape_of,
    template_at,
)
from kernels.allocation import new_array, new_zeros
from kernels.arrays import C128_1D, F64_1D, I64_1D
from kernels.decorators import Array, clip, f32, inlined, kernel
from kernels.float_lanes import FLOATS, above, any_above, lane_sum, put, take, zeros

MAX_TUNING_ROUNDS = 12
# Guesses. Light is unexplained beyond a floor and so many sigma of its chi squared. A pixel counts up to so many times
# the streak's height there, and so many sigma more. A frame counts up to so many sigma more than the third best.
_UNEXPLAINED_POWER, _UNEXPLAINED_SIGMA, _SPIKE_HEIGHTS, _SPIKE_SIGMA, _LEAD_SIGMA = 25, 5, 1.5, 3.0, 2.0
_SHAPES, _HUMP = 3, 0.7  # light curves, and the share by which two of them fall at their ends
_USUAL_FRAMES, _SHORT_FRAMES = 10, 5  # shorter runs gain no more, as cosmic rays make them
BRIGHT_SNR = 10.0  # no noise lifts one frame so far
_LANES = np.arange(FLOATS, dtype=np.float32)


class Corridor(NamedTuple):
    """The pixels near each streak of the frames first <= f < stop."""

    first: int
    stop: int
    reach_px: float
    slack_px: float = 0.0  # more along the streak
    lag: int = 0  # they are read from so many frames earlier


@kernel
def gather(frames: FrameRings, me: int, motion: Motion, corridor: Corridor, maps: SkyMaps) -> Swath:
    """The corridor's pixels, without those that are masked or that a track other than `me` has claimed.

    On a star's noisy, damped pixels a meteor stands fewer sigma high, so they weigh less.
    """
    (white, claims, came, shifts, sign), (_, _, variance, twinkle) = frames, maps
    (first, stop, reach, slack, lag), (ring, height, width) = corridor, white.shape
    fastest = abs(motion.speed) + abs(motion.acceleration) * max(abs(first - motion.time), abs(stop - motion.time))
    room = (stop - first) * int((fastest + 2 * (reach + slack) + 3) * (2 * reach + 3))
    columns = new_array((6, room + FLOATS), f32)
    along, across, elapsed, value, weight, calm = columns[0], columns[1], columns[2], columns[3], columns[4], columns[5]
    starts, count, lanes = new_zeros(stop - first + 1, np.int64), 0, take(_LANES, 0)
    ux, uy = motion.heading.real, motion.heading.imag
    for frame in range(first, stop):
        slot, begin, end = (frame - lag) % ring, frame - motion.time, frame + 1 - motion.time
        tail = begin * (motion.speed + begin * motion.acceleration / 2) - reach - slack
        head = end * (motion.speed + end * motion.acceleration / 2) + reach + slack
        shift = shifts[(frame - lag) % len(shifts)] + motion.zigzag * ZIGZAG_PX[frame % len(ZIGZAG_PX)]
        moved = Motion(motion.place + shift, motion.heading, 0.0, 0.0, 0.0, 0.0, 0j)
        top, bottom = rows_within(moved, tail, head, reach, height)
        for y in range(top, bottom if came[(frame - lag) % len(came)] else top):
            left, right = columns_within(moved, y, tail, head, reach, width)
            dy = y - moved.place.imag
            for x in range(left, right, FLOATS):
                pixels, at = min(right - x, FLOATS, room - count), y * width + x
                # Most runs of pixels are all free and faint, and are then taken at once.
                if at + FLOATS <= height * width and not has_claims(claims, slot, y, x, x + pixels - 1):
                    codes = take(white, slot * height * width + at)
                    if not any_above(above(pixels, lanes, max(codes - EVEN_CODES, take(claims.mask, at)), 0), 0):
                        offsets = lanes + (x - moved.place.real)
                        put(along, count, offsets * ux + dy * uy, 0)
                        put(across, count, dy * ux - offsets * uy, 0)
                        put(elapsed, count, zeros() + begin, 0)
                        put(value, count, (codes - ZERO_CODE) * (sign * CODE_SIGMA), 0)
                        put(weight, count, take(variance, at), 0)
                        put(calm, count, 256 - take(twinkle, at), 0)
                        count += pixels
                        continue
                for column in range(x, x + pixels):
                    owner, dx = owner_at(claims, slot, y, column), column - moved.place.real
                    along[count], across[count] = dx * ux + dy * uy, dy * ux - dx * uy
                    elapsed[count], value[count] = begin, SIGMAS_OF_CODES[white[slot, y, column]] * sign
                    weight[count], calm[count] = variance[y, column], 256 - twinkle[y, column]
                    count += (owner == FREE) | (owner == me)
        starts[frame - first + 1] = count
    _weigh(weight[:count], calm)
    return Swath(along[:count], across[:count], elapsed[:count], value[:count], weight[:count], starts)


@inlined
def _weigh(variances: Array, calm: Array) -> None:
    """Turns variances into weights whose mean square is 1."""
    power = f32(1e-30)
    for i in range(len(variances)):
        variances[i] = calm[i] / np.sqrt(variances[i])
        power += variances[i] * variances[i]
    factor = np.sqrt(f32(len(variances)) / power)
    for i in range(len(variances)):
        variances[i] *= factor


@kernel
def frame_scores(swath: Swath, motion: Motion, psf_sigma: float, pixel_variance: float) -> tuple[Array, Array, Array]:
    """Each frame's SNR, the length of its template as a vector, and whether the streak explains the light there.

    A cosmic ray or a flaring pixel that lies on the track leaves most of its light unexplained.
    """
    frames, pixels, lanes = len(swath.starts) - 1, padded(swath), take(_LANES, 0)
    streak, template = shape_of(motion, new_zeros(6, np.float64), psf_sigma), new_array(len(pixels.value), f32)
    snr, norms, fits = new_zeros(frames, np.float64), new_array(frames, np.float64), new_array(frames, np.bool_)
    for frame in range(frames):
        start, stop = swath.starts[frame], swath.starts[frame + 1]
        products = squares = powers = surplus = zeros()
        for at in range(start, stop, FLOATS):
            is_own = above(stop - at, lanes, 1, 0)
            part, values = is_own * template_at(pixels, streak, at), is_own * take(pixels.value, at)
            products, squares, powers = products + part * values, squares + part * part, powers + values * values
            put(template, at, part, 0)
        norms[frame] = math.sqrt(lane_sum(squares)) if lane_sum(squares) > 0.05 * min(motion.speed, 1.0) ** 2 else 0.0
        snr[frame] = lane_sum(products) / norms[frame] if norms[frame] else 0.0
        unexplained = lane_sum(powers) - pixel_variance * (stop - start) - snr[frame] ** 2
        noise = _UNEXPLAINED_POWER + _UNEXPLAINED_SIGMA * math.sqrt(2 * (stop - start))
        fits[frame] = unexplained < pixel_variance * noise + snr[frame] ** 2
        if norms[frame]:  # and no pixel counts for much more than the streak would give it
            height, spike = _SPIKE_HEIGHTS * max(snr[frame], 0) / norms[frame], _SPIKE_SIGMA * math.sqrt(pixel_variance)
            for at in range(start, stop, FLOATS):
                part = take(template, at)
                surplus = surplus + part * max(take(pixels.value, at) - height * part - spike, 0)
            snr[frame] -= lane_sum(surplus) / norms[frame]
    return snr, norms, fits


class Moves(NamedTuple):
    """Copies of a track: each lies so far aside, and is read from so many frames earlier, but none before `oldest`."""

    offsets: C128_1D
    lags: I64_1D
    oldest: int


class Scoring(NamedTuple):
    frames: FrameRings
    me: int
    maps: SkyMaps
    psf_sigma: float
    pixel_variance: float


@kernel
def moved_scores(scoring: Scoring, motion: Motion, corridor: Corridor, moves: Moves) -> tuple[Array, Array]:
    """Each copy's score with a flat light curve, and the last one's `frame_scores` as three rows.

    Three bright frames are no cosmic rays, however odd their shape.
    """
    (first, stop, reach, slack, _), (_, heading, time, speed, acceleration, jerk, zigzag) = corridor, motion
    flat, last = new_array(len(moves.lags), np.float64), new_zeros((3, stop - first), np.float64)
    for copy in range(len(flat)):
        lag, moved = (
            moves.lags[copy],
            Motion(motion.place + moves.offsets[copy], heading, time, speed, acceleration, jerk, zigzag),
        )
        begin = max(first, moves.oldest + lag) if lag else first
        swath = gather(scoring.frames, scoring.me, moved, Corridor(begin, stop, reach, slack, lag), scoring.maps)
        snr, norms, fits = frame_scores(swath, moved, scoring.psf_sigma, scoring.pixel_variance)
        bright, total, power = 0, 0.0, 0.0
        for frame in range(len(snr)):
            bright += snr[frame] > BRIGHT_SNR
        for frame in range(len(snr)):
            is_fit = fits[frame] or (bright >= 3 and snr[frame] > BRIGHT_SNR)
            total, power = total + is_fit * snr[frame] * norms[frame], power + norms[frame] ** 2
            last[0, frame], last[1, frame], last[2, frame] = snr[frame], norms[frame], is_fit
        flat[copy] = total / max(math.sqrt(power), 1e-9)
    return flat, last


@kernel
def tune(swath: Swath, motion: Motion, weights: F64_1D, psf_sigma: float, finest: float) -> Array:
    """The change, as in `Motion.nudged`, that best fits frames of the given relative brightness.

    A compass search; its steps halve until they are `finest` times the first ones.
    """
    frames, pixels = len(weights), padded_with_curve(swath, weights)
    lever, lead = max(frames / 2, 1.0), max(motion.speed / 8, 0.8)
    steps = 0.6, 0.9 / max(lever * motion.speed, 3.0), lead, 1.4 * lead / lever
    change, size = new_zeros(6, np.float64), 1.0
    best = merit(pixels, motion, change, psf_sigma)
    for _ in range(MAX_TUNING_ROUNDS):
        moved = False
        for axis in range(4):
            for sign in (1.0, -1.0):
                before = change[axis]
                change[axis] += sign * size * steps[axis]
                score = merit(pixels, motion, change, psf_sigma)
                if score > best and motion.speed + change[SPEED] > 0.05:
                    best, moved = score, True
                    break
                change[axis] = before
        if not moved:
            size /= 2
            if size < finest:
                break
    return change


@kernel
def tune_within(scoring: Scoring, motion: Motion, corridor: Corridor, weights: F64_1D, finest: float) -> Array:
    """Handing the pixels to Python and back would take as long as gathering them."""
    swath = gather(scoring.frames, scoring.me, motion, corridor, scoring.maps)
    return tune(swath, motion, weights, scoring.psf_sigma, finest)


@inlined
def _light_curve(shape: int, phase: float) -> float:
    """The paper's three: constant, parabolic, and peaking late. The phase runs from 0 to 1."""
    return 1 - _HUMP * min(shape, 1) * (2 * (phase * phase if shape == 2 else phase) - 1) ** 2


@kernel
def best_span(snr: F64_1D, norms: F64_1D, min_frames: int, low: int, high: int) -> tuple[float, int, int, Array]:
    """The significance, first frame, stop and light curve of the best run of frames that meets low <= f < high.

    The significance adds up the likelihoods of all runs and light curves, since noise tends to fit only one of them.
    No frame counts for much more than the third best, because two cosmic-ray hits always form a line.
    """
    count = len(snr)
    capped, highest, second, third = new_array(count, np.float64), 0.0, 0.0, 0.0
    for value in snr:
        highest, second, third = max(highest, value), clip(value, second, highest), clip(value, third, second)
    for frame in range(count):
        capped[frame] = min(snr[frame], third + _LEAD_SIGMA) * norms[frame]
    best, first, stop, best_shape = 0.0, low, high, 0
    likelihoods = 0.0  # in units of the best
    for a in range(min(high, count - min_frames + 1)):
        for b in range(max(a + min_frames, low + 1), count + 1):
            if not (norms[a] and norms[b - 1]):  # outside the image, or masked
                continue
            # Of runs of n frames there are n times as many, and noise has n squared as many motions to choose from.
            prior = (_USUAL_FRAMES / max(b - a, _SHORT_FRAMES)) ** 3 / _SHAPES
            for shape in range(_SHAPES):
                total, variance, step = 0.0, 1e-9, 1 / (b - a)
                for frame in range(a, b):
                    weight = _light_curve(shape, (frame - a + 0.5) * step)
                    total += weight * capped[frame]
                    variance += (weight * norms[frame]) ** 2
                power = max(total, 0.0) ** 2 / variance
                if power > best:
                    likelihoods *= math.exp(max(best - power, -100.0) / 2)
                    best, first, stop, best_shape = power, a, b, shape
                if power > best - 30:
                    likelihoods += prior * math.exp((power - best) / 2)
    weights = new_array(stop - first, np.float64)
    for frame in range(len(weights)):
        weights[frame] = _light_curve(best_shape, (frame + 0.5) / len(weights))
    return math.sqrt(max(best + 2 * math.log(likelihoods + 1e-9), 0.0)) if best else 0.0, first, stop, weights
