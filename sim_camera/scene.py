"""The light that reaches the sensor: sky, stars, meteors and all that hides them, through the lens."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sim_camera.hostile import fireballs
from sim_camera.hostile.episodes import Episode, Standing
from sim_camera.hostile.faults import SensorFaults
from sim_camera.hostile.movers import Mover
from sim_camera.hostile.shake import Shake
from sim_camera.hostile.traffic import Traffic
from sim_camera.hostile.weather import Weather
from sim_camera.meteors import Floats, Meteor, random_meteors
from sim_camera.optics import Lens
from sim_camera.psf import lens_psf, radius_of
from sim_camera.randomness import Stream, generator
from sim_camera.settings import SimulationSettings
from sim_camera.stars import StarField
from sim_camera.streaks import Streak, streaks, unscaled_streak

_BRIGHT_STAR_MAGS = (0, 5)


class Scene:
    """`chosen` meteors take the place of the random meteors and fireballs."""

    def __init__(
        self,
        settings: SimulationSettings,
        seed: int,
        start_time: float,
        chosen: Sequence[Meteor] | None,
        movers: Sequence[Mover],
    ) -> None:
        self.settings, self.seed, self.start_time = settings, seed, start_time
        self.lens = Lens(settings)
        self.faults = SensorFaults(settings, seed)
        self.psf = lens_psf(settings)
        self._shake = Shake(settings, seed)
        self._weather = Weather(settings, seed)
        self._traffic = Traffic(settings, seed, self.psf, tuple(movers))
        self._afterglow = fireballs.Afterglow(settings)
        self.network = None
        if settings.network_seed is not None:
            from sim_camera.network import NetworkView

            self.network = NetworkView(settings, self.lens)

        self._stars = StarField(settings, self.lens, margin_px=2 * radius_of(settings.psf_sigma_px))
        low, high = np.transpose([(0, settings.width - 1), (0, settings.height - 1), _BRIGHT_STAR_MAGS])
        self._bright_stars = generator(seed, Stream.BRIGHT_STARS).uniform(low, high, (settings.hostile.bright_stars, 3))
        x, y, mag = self._bright_stars.T
        self._stars.add(x, y, mag, start_time)

        self.flat = self.lens.transmission
        if settings.pixel_response_sigma:
            response = generator(seed, Stream.PIXEL_RESPONSE).normal(1, settings.pixel_response_sigma, self.flat.shape)
            self.flat = (self.flat * np.maximum(response, 0.01)).astype(np.float32)
        self._column_flat = self.flat.mean(axis=0)
        self.snr_per_electron = self._snr_per_electron(self.flat, settings.sky_electrons, 1)

        self._chosen: dict[int, list[Meteor]] | None = None
        longest_frames, longest_train_frames = settings.max_duration_frames, 0.0
        if chosen is not None:
            self._chosen = {}
            for meteor in chosen:
                self._chosen.setdefault(max(0, math.floor(meteor.start_frame)), []).append(meteor)
            longest_frames = max((meteor.duration_frames for meteor in chosen), default=0)
            longest_train_frames = max((m.train_frames for m in chosen), default=0)
        elif settings.hostile.fireballs_per_minute:
            longest_frames = max(longest_frames, fireballs.LONGEST_S / settings.frame_period_s)
            longest_train_frames = fireballs.LONGEST_TRAIN_S / settings.frame_period_s
        self.meteor_span_frames = math.ceil(longest_frames) + 1
        self._glow_span_frames = self.meteor_span_frames + math.ceil(longest_train_frames)
        if self.network:
            self.meteor_span_frames = max(self.meteor_span_frames, self.network.span_frames)
        self._next_seq = 0
        self._coming: dict[int, list[Streak]] = {}
        self._glowing: list[tuple[Meteor, float]] = []

    def meteors_starting(self, seq: int) -> Sequence[Meteor]:
        if self._chosen is not None:
            return self._chosen.get(seq, [])
        return random_meteors(self.settings, self.seed, seq) + fireballs.random_fireballs(self.settings, self.seed, seq)

    def streaks(self, meteor: Meteor) -> tuple[list[Streak], float]:
        return streaks(
            meteor, self.psf, self.snr_per_electron, self.settings.electrons_of(0), self.settings.rolling_shutter
        )

    def illuminate(self, seq: int, electrons: NDArray[np.float32], stray_electrons: float) -> None:
        """Fill `electrons` with the mean photoelectrons of each pixel in a frame."""
        electrons.fill(self.settings.sky_electrons)
        dx, dy = offset_px = self._shake.offset_px(seq)
        self._draw_stars(seq, electrons, offset_px)
        self._advance_to(seq)
        for streak in self._coming.pop(seq, []):
            electrons[streak.window] += streak.electrons
        for meteor, scale in self._glowing:
            self._afterglow.draw(self._shaken(meteor, seq), scale, seq, electrons)
        if self.network:
            begin = self.start_time + seq * self.settings.frame_period_s
            x, y, counts = self.network.light(begin, begin + self.settings.frame_period_s)
            self.psf.draw(electrons, x + dx, y + dy, counts / self.settings.gain_counts_per_electron)
        self._traffic.draw(seq, electrons, offset_px)
        self._weather.veil(seq, electrons)
        if stray_electrons:
            electrons += np.float32(stray_electrons)
        electrons *= self.flat
        if share := self.settings.hostile.smear_share:
            # The charge is shifted past its whole column while the light still falls.
            electrons += np.float32(share) * electrons.mean(axis=0)

    def as_seen(self, streak: Streak) -> tuple[Floats, float]:
        """Each pixel's signal over sigma in that frame's weather, and the share of the light that cloud lets by."""
        passed, added = self._weather.over(streak.seq, streak.window)
        sky_electrons = self.settings.sky_electrons * passed + added
        if share := self.settings.hostile.smear_share:
            # The rest of the column is taken to have the same weather.
            sky_electrons *= 1 + share * self._column_flat[streak.window[1]] / self.flat[streak.window]
        per_electron = self._snr_per_electron(
            self.flat[streak.window], sky_electrons, self.faults.gain_factor(streak.seq)
        )
        signal = streak.electrons * passed
        return (signal * per_electron).astype(float), float(signal.sum() / max(streak.electrons.sum(), 1e-30))

    def nuisances(self, frames: int) -> Iterator[Episode]:
        """All of the hostile sky in the first `frames` frames, except its fireballs."""
        hostile = self.settings.hostile
        for kind, strength in (
            ("twinkling", hostile.twinkling),
            ("trail", hostile.trail_share or hostile.column_trail_share),
            ("denoising", hostile.denoising_share),
            ("pickup", hostile.pickup_counts),
            ("smear", hostile.smear_share),
            ("shake", hostile.shake_px),
            ("coma", hostile.coma),
        ):
            if strength:
                yield Standing(0, frames, kind)
        for x, y, mag in self._bright_stars.tolist():
            yield Standing(0, frames, "bright_star", {"x": x, "y": y, "mag": mag})
        for part in (self._weather, self._traffic, self.faults):
            yield from part.nuisances(frames)

    def _snr_per_electron(
        self, flat: NDArray[np.float32], sky_electrons: float | NDArray[np.float32], gain_factor: float
    ) -> NDArray[np.float32]:
        read_noise = self.settings.read_noise_counts / (self.settings.gain_counts_per_electron * gain_factor)
        # Multiplication doubles the variance of the photons.
        return (flat / np.sqrt(2 * sky_electrons * flat + read_noise**2)).astype(np.float32)

    def _draw_stars(self, seq: int, electrons: NDArray[np.float32], offset_px: tuple[float, float]) -> None:
        settings = self.settings
        x, y, mag = self._stars.at(self.start_time + (seq + 0.5) * settings.frame_period_s)
        log_counts = 0.4 * math.log(10) * (settings.zero_point_mag - mag)
        if sigma := settings.hostile.twinkling:
            # The air changes within milliseconds, so each frame is a new draw. The mean light stays the same.
            log_counts += generator(self.seed, Stream.TWINKLING, seq).normal(-(sigma**2) / 2, sigma, len(mag))
        dx, dy = offset_px
        self.psf.draw(electrons, x + dx, y + dy, np.exp(log_counts) / settings.gain_counts_per_electron)

    def _shaken(self, meteor: Meteor, seq: int) -> Meteor:
        dx, dy = self._shake.offset_px(seq)
        return replace(meteor, x=meteor.x + dx, y=meteor.y + dy) if dx or dy else meteor

    def _as_drawn(self, meteor: Meteor, streak: Streak, scale: float) -> Streak | None:
        """The streak where the shaking mount puts it. Its light, like its truth, is that of the steady one."""
        settings = self.settings
        if not settings.hostile.shake_px:
            return streak
        moved = unscaled_streak(self._shaken(meteor, streak.seq), streak.seq, self.psf, settings.width, settings.height)
        return moved.scaled(scale) if moved else None

    def _advance_to(self, seq: int) -> None:
        # After a jump, meteors that started in frames never drawn may still be in flight.
        if not seq - self._glow_span_frames <= self._next_seq <= seq:
            self._coming.clear()
            self._glowing.clear()
            self._next_seq = max(0, seq - self._glow_span_frames)
        for skipped in range(self._next_seq, seq):
            self._coming.pop(skipped, None)
        for start in range(self._next_seq, seq + 1):
            # The last rows of a rolling shutter see into the next frame's time.
            for meteor in self.meteors_starting(start + bool(self.settings.rolling_shutter)):
                meteor_streaks, scale = self.streaks(meteor)
                for streak in meteor_streaks:
                    if streak.seq >= seq and (drawn := self._as_drawn(meteor, streak, scale)):
                        self._coming.setdefault(streak.seq, []).append(drawn)
                if meteor.halo or meteor.train_frames:
                    self._glowing.append((meteor, scale))
        self._glowing = [(m, scale) for m, scale in self._glowing if m.end_frame + m.train_frames > seq]
        self._next_seq = seq + 1
