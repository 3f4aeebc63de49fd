"""The light that reaches the sensor: sky, stars and meteors, through the lens."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sim_camera.meteors import Meteor, random_meteors
from sim_camera.optics import Lens
from sim_camera.psf import Psf
from sim_camera.settings import SimulationSettings
from sim_camera.stars import StarField
from sim_camera.streaks import Streak, streaks


class Scene:
    """`chosen` meteors take the place of the random ones."""

    def __init__(
        self, settings: SimulationSettings, seed: int, start_time: float, chosen: Sequence[Meteor] | None
    ) -> None:
        self.settings = settings
        self.seed = seed
        self.start_time = start_time
        self.lens = Lens(settings)
        self._psf = Psf(settings.psf_sigma_px)
        self._stars = StarField(settings, self.lens, margin_px=2 * self._psf.radius_px)

        # Multiplication doubles the variance of the photons.
        gain, transmission = settings.gain_counts_per_electron, self.lens.transmission
        variance = 2 * settings.sky_electrons * transmission + (settings.read_noise_counts / gain) ** 2
        self.snr_per_electron = (transmission / np.sqrt(variance)).astype(np.float32)

        self._chosen: dict[int, list[Meteor]] | None = None
        longest_frames = settings.max_duration_frames
        if chosen is not None:
            self._chosen = {}
            for meteor in chosen:
                self._chosen.setdefault(max(0, math.floor(meteor.start_frame)), []).append(meteor)
            longest_frames = max((meteor.duration_frames for meteor in chosen), default=0)
        self.meteor_span_frames = math.ceil(longest_frames) + 1
        self._next_seq = 0
        self._coming: dict[int, list[Streak]] = {}

    def meteors_starting(self, seq: int) -> list[Meteor]:
        return random_meteors(self.settings, self.seed, seq) if self._chosen is None else self._chosen.get(seq, [])

    def streaks(self, meteor: Meteor) -> list[Streak]:
        return streaks(meteor, self._psf, self.snr_per_electron)

    def illuminate(self, seq: int, electrons: NDArray[np.float32]) -> None:
        """Fill `electrons` with the mean photoelectrons of each pixel in a frame."""
        settings = self.settings
        electrons.fill(settings.sky_electrons)
        x, y, mag = self._stars.at(self.start_time + (seq + 0.5) * settings.frame_period_s)
        counts = np.exp(0.4 * math.log(10) * (settings.zero_point_mag - mag))
        self._psf.draw(electrons, x, y, counts / settings.gain_counts_per_electron)
        for streak in self._streaks_in(seq):
            electrons[streak.window] += streak.electrons
        electrons *= self.lens.transmission

    def _streaks_in(self, seq: int) -> list[Streak]:
        first_start = seq
        if seq != self._next_seq:
            # After a jump, meteors that started in frames never drawn may still be in flight.
            self._coming.clear()
            first_start = max(0, seq - self.meteor_span_frames)
        for start in range(first_start, seq + 1):
            for meteor in self.meteors_starting(start):
                for streak in self.streaks(meteor):
                    if streak.seq >= seq:
                        self._coming.setdefault(streak.seq, []).append(streak)
        self._next_seq = seq + 1
        return self._coming.pop(seq, [])
