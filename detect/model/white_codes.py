"""A whitened pixel in one byte: in even steps as far as noise reaches, and in steps of 4% above.

The rounding adds a two-thousandth to the variance of the noise.
"""

import math

import numpy as np

from kernels.decorators import Array, inlined

WHITE_UNIT = 64  # counts a sigma, in 16 bits
HIGHEST_SIGMA, EVEN_SIGMA = 500, 5
ZERO_CODE, EVEN_CODES = 64, 128
CODE_SIGMA = EVEN_SIGMA / ZERO_CODE
_CODES_PER_LOG = (255 - EVEN_CODES) / math.log(HIGHEST_SIGMA / EVEN_SIGMA)

SIGMAS_OF_CODES = np.r_[
    (np.arange(EVEN_CODES) - ZERO_CODE) * CODE_SIGMA,
    np.geomspace(EVEN_SIGMA, HIGHEST_SIGMA, 256 - EVEN_CODES),
].astype(np.float32)


@inlined
def high_code(counts: float) -> int:
    """Of a pixel above EVEN_SIGMA."""
    return min(int(EVEN_CODES + 0.5 + _CODES_PER_LOG * math.log(counts / (EVEN_SIGMA * WHITE_UNIT))), 255)


def codes_of(sigmas: Array) -> Array:
    return np.searchsorted((SIGMAS_OF_CODES[1:] + SIGMAS_OF_CODES[:-1]) / 2, sigmas).astype(np.uint8)
