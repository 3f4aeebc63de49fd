"""EMCCD noise: Poisson photons, gamma multiplication, Gaussian read noise.

The first two are drawn together, exactly, with no loop or table. Let photons arrive at rate 1 for a time equal to
their mean number. The first comes after an exponential wait; if that is too long, the pixel is empty. Otherwise
1 + Poisson(m) electrons enter the register, where m is the time left, and the sum of that many exponential gains
is half a noncentral chi-squared with two degrees of freedom. In polar form that is

    m + e + 2 sqrt(m e) cos(angle),  with e exponential and the angle uniform.

Every pixel takes the same steps, so the loop vectorises. Logarithm and cosine are written out for that reason.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.cache import cached_kernel

f32 = np.float32
i32 = np.int32
u64 = np.uint64

WORDS_PER_PIXEL = 2

_inline = cached_kernel(fastmath=True, error_model="numpy", inline="always")


class Amplifier(NamedTuple):
    """In counts. `top` is the highest that a pixel can read."""

    gain: f32
    bias: f32
    read_noise: f32
    top: f32


@cached_kernel(fastmath=True, error_model="numpy")
def read_out(electrons: NDArray[f32], counter: u64, amplifier: Amplifier, out: NDArray[np.uint16]) -> None:
    """Turn mean electrons into noisy counts. Both arrays are flat.

    Uses WORDS_PER_PIXEL random words a pixel, numbered from `counter`.
    """
    gain, bias, read_noise, top = amplifier
    for k in range(len(out)):
        first = _random_word(counter + u64(WORDS_PER_PIXEL * k))
        second = _random_word(counter + u64(WORDS_PER_PIXEL * k + 1))
        counts = bias + gain * _charge(electrons[k], first, second) + _read_noise(read_noise, second)
        out[k] = _rounded(counts, top)


@cached_kernel(fastmath=True, error_model="numpy")
def multiply(electrons: NDArray[f32], counter: u64, gain: f32, out: NDArray[f32]) -> None:
    """The first half of `read_out`, with the same random words: counts above the bias, before read noise."""
    for k in range(len(out)):
        first = _random_word(counter + u64(WORDS_PER_PIXEL * k))
        second = _random_word(counter + u64(WORDS_PER_PIXEL * k + 1))
        out[k] = gain * _charge(electrons[k], first, second)


@cached_kernel(fastmath=True, error_model="numpy")
def digitise(counts: NDArray[f32], counter: u64, bias: f32, read_noise: f32, top: f32, out: NDArray[np.uint16]) -> None:
    """The second half of `read_out`."""
    for k in range(len(out)):
        second = _random_word(counter + u64(WORDS_PER_PIXEL * k + 1))
        out[k] = _rounded(bias + counts[k] + _read_noise(read_noise, second), top)


@_inline
def _charge(electrons: f32, first: u64, second: u64) -> f32:
    left = electrons - _exponential(_bits(first, 0, 24) + f32(0.5), 24)
    # This draw makes the bright tail, so it gets 40 bits: the rarest value comes once in 10^12 pixels.
    burst = _exponential(_bits(first, 40, 24) * f32(65536) + (_bits(first, 24, 16) + f32(0.5)), 40)
    multiplied = left + burst + f32(2) * np.sqrt(max(left * burst, f32(0))) * _cosine(_bits(second, 0, 16))
    return multiplied if left > 0 else f32(0)


@_inline
def _read_noise(sigma: f32, second: u64) -> f32:
    radius = np.sqrt(f32(2) * _exponential(_bits(second, 33, 31) + f32(0.5), 31))
    return sigma * radius * _cosine(_bits(second, 16, 16))


@_inline
def _rounded(counts: f32, top: f32) -> i32:
    return i32(min(max(counts + f32(0.5), f32(0)), top))


@_inline
def _random_word(counter: u64) -> u64:
    """SplitMix64, which gives each of the 2^64 counters a different word."""
    word = counter * u64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


@_inline
def _bits(word: u64, lowest: int, count: int) -> f32:
    return f32(i32((word >> u64(lowest)) & u64((1 << count) - 1)))


@_inline
def _exponential(uniform: f32, bits: int) -> f32:
    """-ln(uniform / 2^bits), from the float's exponent and the series of artanh."""
    pattern = f32(uniform).view(i32)
    power = i32((pattern - 0x3F3504F3) >> 23)  # The constant is sqrt(1/2), which centres the mantissa on 1.
    mantissa = i32(pattern - (power << 23)).view(f32)
    t = (mantissa - f32(1)) / (mantissa + f32(1))
    s = t * t
    logarithm = t * (f32(2) + s * (f32(2 / 3) + s * (f32(2 / 5) + s * f32(2 / 7))))
    return max(f32(i32(bits - power)) * f32(math.log(2)) - logarithm, f32(0))


@_inline
def _cosine(uniform: f32) -> f32:
    """The cosine of a uniform angle, from 16 bits: by symmetry, the sine over a half turn, from its series."""
    a = (uniform - f32(32767.5)) * f32(math.pi / 65536)
    s = a * a
    tail = f32(-1 / 5040) + s * (f32(1 / 362880) + s * f32(-1 / 39916800))
    return a * (f32(1) + s * (f32(-1 / 6) + s * (f32(1 / 120) + s * tail)))
