import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from sim_camera.noise import Amplifier, read_out
from sim_camera.psf import Psf

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def counts(electrons, counter=0, gain=7, bias=500, read_noise=8, top=65_535):
    out = np.empty(len(electrons), np.uint16)
    read_out(
        np.asarray(electrons, np.float32),
        np.uint64(counter),
        Amplifier(*np.float32([gain, bias, read_noise, top])),
        out,
    )
    return out


def plain_counts(electrons, counter, gain, bias, read_noise, top):
    word = (np.uint64(counter) + np.arange(2 * len(electrons), dtype=np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> 27)) * np.uint64(0x94D049BB133111EB)
    first, second = (word ^ (word >> 31)).reshape(-1, 2).T

    def uniform(words, lowest, bits):
        return ((words >> lowest) % 2**bits + 0.5) / 2**bits

    left, burst = electrons + np.log(uniform(first, 0, 24)), -np.log(uniform(first, 24, 40))
    charge = left + burst - 2 * np.sqrt(np.abs(left * burst)) * np.cos(np.pi * uniform(second, 0, 16))
    gaussian = -np.sqrt(-2 * np.log(uniform(second, 33, 31))) * np.cos(np.pi * uniform(second, 16, 16))
    return np.clip(bias + gain * charge * (left > 0) + read_noise * gaussian, 0, top)


@quick
@given(st.integers(1, 999), st.integers(0, 2**64 - 1), st.floats(0.1, 50), st.floats(0, 900), st.floats(0, 99))
def test_noise_kernel_equals_plain_numpy(size, counter, gain, bias, read_noise):
    electrons = 10 ** np.random.default_rng(size).uniform(-2, 5, size)
    arguments = (electrons, counter, gain, bias, read_noise, 38_000)
    assert np.abs(counts(*arguments) - plain_counts(*arguments)).max() < 0.6


@pytest.mark.parametrize("mean_electrons", [0.05, 1, 12, 300])
def test_noise_follows_the_exact_distribution_into_both_tails(mean_electrons):
    size, gain, read_noise = 4_000_000, 7, 8
    sample = np.sort(counts(np.full(size, mean_electrons), counter=12345))
    variance = 2 * mean_electrons * gain**2 + read_noise**2 + 1 / 12
    assert sample.mean() == pytest.approx(500 + gain * mean_electrons, abs=4 * np.sqrt(variance / size))
    assert sample.var() == pytest.approx(variance, rel=0.005)
    assert stats.skew(sample.astype(float)) == pytest.approx(6 * mean_electrons * gain**3 / variance**1.5, abs=0.02)

    electrons = np.arange(1, 500)[:, None]
    offsets = np.linspace(-7, 7, 701)
    for level in sample[[20, 1000, size // 10, size // 2, -size // 10, -10_000, -300, -20]]:
        edge = int(level) + 0.5 - 500
        above = stats.gamma.sf(edge - read_noise * offsets, electrons, scale=gain) @ stats.norm.pdf(offsets) * 0.02
        share = stats.poisson.pmf(electrons[:, 0], mean_electrons) @ above
        share += np.exp(-mean_electrons) * stats.norm.sf(edge / read_noise)
        assert (sample > level).sum() == pytest.approx(size * share, abs=4.5 * np.sqrt(size * share * (1 - share)))


@quick
@given(st.integers(1, 41), st.integers(1, 41), st.floats(0.3, 4), st.integers(0, 12))
def test_psf_kernel_equals_plain_numpy(width, height, sigma, points):
    rng = np.random.default_rng(width * height)
    x, y = rng.uniform(-8, width + 8, points), rng.uniform(-8, height + 8, points)
    light = rng.uniform(0, 1, points)
    image = np.ones((height, width), np.float32)
    Psf(sigma).draw(image, x, y, light)

    def shares(centres, size):
        return np.diff(special.ndtr((np.arange(size + 1) - 0.5 - centres[:, None]) / sigma))

    assert image == pytest.approx(1 + (light * shares(y, height).T) @ shares(x, width), abs=3e-4)
