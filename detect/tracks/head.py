"""How bright and wide a track has been."""

import math
from dataclasses import dataclass

from detect.tracks.spots import Light, Spot

# A head that swells as it brightens lights up the cloud and the lens. An insect is wide too, but all along.
_SWELLING, _MIN_SIGMA_PX = 1.8, 0.7
_CLIPPED_PSFS, _BRIGHT_PSFS, _BRIGHT_HEIGHT_SIGMA = 1.5, 2.5, 15.0
_BLOOM_FRAMES = 2


@dataclass
class Head:
    peak_counts: float = 0.0  # in one frame
    peak_sigma_px: float = 0.0  # its width then
    _narrowest_px: float = math.inf
    _bloomed_frames: int = 0

    @property
    def blooms(self) -> bool:
        return self._bloomed_frames >= _BLOOM_FRAMES

    def add(self, spot: Spot, light: Light, psf_sigma_px: float) -> None:
        if light.counts > self.peak_counts:
            self.peak_counts, self.peak_sigma_px = light.counts, spot.sigma_px
        self._narrowest_px = min(self._narrowest_px, max(spot.sigma_px, _MIN_SIGMA_PX))
        swollen, psfs = spot.sigma_px > _SWELLING * self._narrowest_px, spot.sigma_px / psf_sigma_px
        if light.saturated:
            self._bloomed_frames += swollen or psfs > _CLIPPED_PSFS
        else:
            self._bloomed_frames += swollen and psfs > _BRIGHT_PSFS and spot.height > _BRIGHT_HEIGHT_SIGMA
