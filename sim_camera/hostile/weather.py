"""Light that is spread over the sky: moonlight, aurora and lightning, and the cloud that hides what lies behind it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.cache import cached_kernel
from sim_camera.hostile.episodes import Episode, Episodes, Standing
from sim_camera.meteors import Floats
from sim_camera.randomness import Stream, generator, log_uniform
from sim_camera.settings import SimulationSettings

Image = NDArray[np.float32]

_CELL_PX = 4  # All of this is smooth, so it is worked out on a coarse grid and interpolated.
_FINEST_PX = 4 * _CELL_PX
_WAVES = 48
_CLOUD_LIFE_S = 40  # The largest clouds change shape in about this time, and the smaller ones sooner.
_CLOUD_EDGE_SIGMAS = 1.2  # The rise of the random field over which a cloud thickens.
_MOON_FALL = 1.2  # Moonlight falls by this many factors of e across the frame.
_RAY_SPACING_DEG = (0.6, 4.0)
_RAY_SPEED_DEG_PER_S = 1.0
_CURTAIN_SIZE_DEG = 20
_LONGEST_FLASH_S = 0.5
_STROKE_FADE_S = 0.03


@dataclass(frozen=True)
class Flash(Episode):
    """Lightning beyond the edge towards `direction_deg`. Its strokes are given in frames from its start."""

    kind = "flash"
    electrons: float
    direction_deg: float
    strokes: tuple[float, ...]


class Weather:
    def __init__(self, settings: SimulationSettings, seed: int) -> None:
        self._settings, self._hostile = settings, settings.hostile
        self._x = np.arange((settings.width - 1) // _CELL_PX + 2.0) * _CELL_PX
        self._y = np.arange((settings.height - 1) // _CELL_PX + 2.0) * _CELL_PX
        rng = generator(seed, Stream.WEATHER)
        self._wind_deg, self._moon_deg, self._rays_deg = (float(angle) for angle in rng.uniform(0, 360, 3))
        self._moonlight = self._hostile.moon_electrons * np.exp(-_MOON_FALL * self._away_from(self._moon_deg))
        self._cloud = self._turbulence(rng, self._hostile.cloud_size_px, self._hostile.cloud_speed_px_per_frame)
        self._curtains = self._turbulence(rng, _CURTAIN_SIZE_DEG * settings.px_per_deg, 0)
        self._rays = self._auroral_rays(rng)
        self._pulse_s = float(rng.uniform(2, 8))
        per_s, period_s = self._hostile.flashes_per_minute / 60, settings.frame_period_s
        self._flashes = Episodes(seed, Stream.FLASHES, per_s, period_s, _LONGEST_FLASH_S / period_s, self._draw_flash)

    def veil(self, seq: int, electrons: Image) -> None:
        """Turn the light of a clear, dark sky into what is seen through the weather."""
        if (layers := self._layers(seq)) is not None:
            _blend(electrons, *layers, 0, 0)

    def over(self, seq: int, window: tuple[slice, slice]) -> tuple[Image, Image]:
        """The share of light that passes, and the electrons that the weather adds, in part of a frame."""
        rows, columns = window
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        passed, added = np.ones(shape, np.float32), np.zeros(shape, np.float32)
        if (layers := self._layers(seq)) is not None:
            _blend(passed, layers[0], np.zeros_like(layers[1]), rows.start, columns.start)
            _blend(added, *layers, rows.start, columns.start)
        return passed, added

    def nuisances(self, frames: int) -> Iterator[Episode]:
        hostile = self._hostile
        for kind, strength, angle in (
            ("cloud", hostile.cloud_cover, self._wind_deg),
            ("moon", hostile.moon_electrons, self._moon_deg),
            ("aurora", hostile.aurora_electrons, self._rays_deg),
        ):
            if strength:
                yield Standing(0, frames, kind, {"direction_deg": angle})
        yield from self._flashes.during(0, frames)

    def _layers(self, seq: int) -> tuple[Image, Image] | None:
        hostile, flashes = self._hostile, list(self._flashes.in_frame(seq))
        if not (hostile.cloud_cover or hostile.moon_electrons or hostile.aurora_electrons or flashes):
            return None
        passed = self._transmission(seq + 0.5)
        # Cloud scatters back the light of towns, the Moon and lightning. The aurora is far above it.
        brightening = passed + (1 - passed) * hostile.cloud_brightness
        low_light = self._moonlight + sum(self._flash_light(flash, seq) for flash in flashes)
        added = (brightening - passed) * self._settings.sky_electrons + brightening * low_light
        if hostile.aurora_electrons:
            added += passed * self._aurora(seq + 0.5)
        return passed.astype(np.float32), added.astype(np.float32)

    def _transmission(self, frame: float) -> Floats:
        cover = self._hostile.cloud_cover
        if cover == 0:
            return np.ones_like(self._moonlight)
        clear_below = -NormalDist().inv_cdf(min(cover, 1 - 1e-9))
        excess = np.maximum(self._cloud.at(frame) - clear_below, 0)
        return np.exp(-0.4 * math.log(10) * self._hostile.cloud_depth_mag * np.tanh(excess / _CLOUD_EDGE_SIGMAS))

    def _aurora(self, frame: float) -> Floats:
        """Curtains of drifting rays. Patches pulsate out of step, with the 3 Hz flicker of pulsating aurora."""
        turns = 2 * math.pi * frame * self._settings.frame_period_s
        curtains = self._curtains.at(frame)
        pulse = np.maximum(np.sin(turns / self._pulse_s + 2 * curtains), 0) * (1 + 0.3 * math.sin(3 * turns))
        rays = np.exp(0.5 * (self._rays.at(frame) - 1))
        return self._hostile.aurora_electrons * (0.5 + 0.5 * np.tanh(curtains)) * (0.7 * rays + 0.3 * pulse)

    def _flash_light(self, flash: Flash, seq: int) -> Floats:
        ages = np.maximum(np.array([[seq], [seq + 1]]) - flash.start_frame - flash.strokes, 0)
        left_before, left_after = np.exp(-ages * self._settings.frame_period_s / _STROKE_FADE_S).sum(axis=1)
        return flash.electrons * (left_before - left_after) * np.exp(-self._away_from(flash.direction_deg))

    def _draw_flash(self, rng: np.random.Generator, start: float) -> Flash:
        period_s, strongest = self._settings.frame_period_s, self._hostile.flash_electrons
        strokes_s = [0.0, *np.cumsum(rng.uniform(0.04, 0.1, rng.integers(4)))]
        duration = (strokes_s[-1] + 6 * _STROKE_FADE_S) / period_s
        strokes = tuple(float(moment / period_s) for moment in strokes_s)
        return Flash(start, float(duration), log_uniform(rng, strongest / 50, strongest), rng.uniform(0, 360), strokes)

    def _away_from(self, direction_deg: float) -> Floats:
        """0 at the corner that lies furthest in a direction, and 1 at the opposite one."""
        angle = math.radians(direction_deg)
        along = self._x * math.cos(angle) + self._y[:, None] * math.sin(angle)
        return (along.max() - along) / np.ptp(along)

    def _turbulence(self, rng: np.random.Generator, size_px: float, drift_px_per_frame: float) -> "_Waves":
        """Waves with Kolmogorov's spectrum, carried by the wind."""
        longest_px = max(2 * size_px, _FINEST_PX)
        lengths_px = np.geomspace(_FINEST_PX, longest_px, _WAVES)
        angles = rng.uniform(0, 2 * math.pi, _WAVES)
        carried = drift_px_per_frame * np.cos(angles - math.radians(self._wind_deg)) / lengths_px
        churned = rng.normal(0, self._settings.frame_period_s / _CLOUD_LIFE_S / 4, _WAVES)
        cycles = carried + churned * (longest_px / lengths_px) ** (2 / 3)
        # Density goes as the cube root of size; the line of sight averages out the small eddies further.
        return _Waves(rng, self._x, self._y, _Spectrum(lengths_px, angles, cycles, lengths_px ** (5 / 6)))

    def _auroral_rays(self, rng: np.random.Generator) -> "_Waves":
        settings = self._settings
        lengths_px = np.maximum(np.geomspace(*_RAY_SPACING_DEG, _WAVES) * settings.px_per_deg, _FINEST_PX)
        angles = math.radians(self._rays_deg + 90) + rng.normal(0, 0.06, _WAVES)
        speeds = rng.normal(1, 0.6, _WAVES) * _RAY_SPEED_DEG_PER_S * settings.px_per_deg * settings.frame_period_s
        return _Waves(rng, self._x, self._y, _Spectrum(lengths_px, angles, speeds / lengths_px, np.sqrt(lengths_px)))


class _Spectrum(NamedTuple):
    lengths_px: Floats
    angles_rad: Floats
    cycles_per_frame: Floats
    weights: Floats


class _Waves:
    """A sum of travelling plane waves: a smooth random field of unit variance, known at any moment."""

    def __init__(self, rng: np.random.Generator, x: Floats, y: Floats, spectrum: _Spectrum) -> None:
        lengths_px, angles_rad, cycles_per_frame, weights = spectrum
        self._across = np.exp(2j * math.pi * np.outer(np.cos(angles_rad) / lengths_px, x)).astype(np.complex64)
        self._down = np.exp(2j * math.pi * np.outer(y, np.sin(angles_rad) / lengths_px))
        self._cycles_per_frame = cycles_per_frame
        self._first = math.sqrt(2) * weights / np.linalg.norm(weights) * np.exp(2j * math.pi * rng.random(len(weights)))

    def at(self, frame: float) -> Image:
        down = self._down * (self._first * np.exp(-2j * math.pi * self._cycles_per_frame * frame))
        return _real_product(down.astype(np.complex64), self._across.real.copy(), self._across.imag.copy())


@cached_kernel(fastmath=True)
def _real_product(down: NDArray[np.complex64], across_real: Image, across_imaginary: Image) -> Image:
    """Written out, because BLAS would start threads for it, and they spin."""
    out = np.zeros((len(down), across_real.shape[1]), np.float32)
    for row in range(len(down)):
        for wave in range(len(across_real)):
            real, imaginary = down[row, wave].real, down[row, wave].imag
            for column in range(out.shape[1]):
                out[row, column] += real * across_real[wave, column] - imaginary * across_imaginary[wave, column]
    return out


@cached_kernel(fastmath=True)
def _blend(image: Image, factor: Image, term: Image, top: int, left: int) -> None:
    """image = image * factor + term, with the two coarse grids interpolated. (left, top) is the image's place."""
    for j in range(image.shape[0]):
        row, down = (top + j) // _CELL_PX, np.float32((top + j) % _CELL_PX / _CELL_PX)
        factors = factor[row] + down * (factor[row + 1] - factor[row])
        terms = term[row] + down * (term[row + 1] - term[row])
        for i in range(image.shape[1]):
            column = np.uintp(left + i) // np.uintp(_CELL_PX)
            after, across = column + np.uintp(1), np.float32((left + i) % _CELL_PX) / np.float32(_CELL_PX)
            image[j, i] *= factors[column] + across * (factors[after] - factors[column])
            image[j, i] += terms[column] + across * (terms[after] - terms[column])
