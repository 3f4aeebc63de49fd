"""One frame of a track."""

from dataclasses import dataclass

from calibration.saturation import saturation_loss_mag
from detect.tracks.spots import Light, Spot


@dataclass(frozen=True)
class Step:
    """The streak's two ends, its SNR and its height in sigma."""

    seq: int
    time: float  # the frame's start; NaN for one that never came
    tail: complex
    head: complex
    snr: float
    height: float
    spot: Spot | None = None
    light: Light | None = None

    def saturation_loss_mag(self, psf_sigma_px: float) -> float:
        return saturation_loss_mag(
            self.light.saturated_px if self.light else 0, abs(self.head - self.tail), psf_sigma_px
        )
