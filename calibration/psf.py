"""How wide a star is, place by place."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

HALF_WIDTH_PER_SIGMA = math.sqrt(2 * math.log(2))  # of a Gaussian, at half its height
_MIN_STARS = 20
_SURE_SIGMA = 4.0
_NARROWEST, _WIDEST = 0.5, 2.5  # times the usual width: a fit means little beyond its stars


@dataclass(frozen=True)
class PsfMap:
    """The sigma of a Gaussian: a constant, a tilt along x and along y, and a term in the square of the radius.

    Those are measured from the middle of the frame, in units of the way to a corner.
    """

    size: tuple[int, int]
    usual_sigma_px: float
    terms_px: tuple[float, ...] = ()

    @classmethod
    def fitted(cls, size: tuple[int, int], places: NDArray[Any], sigmas_px: NDArray[Any]) -> Self:
        """Of stars at x + iy. It is even unless they show beyond doubt that it is not."""
        even = cls(size, float(np.median(sigmas_px)))
        design, kept = np.stack(np.broadcast_arrays(*even._terms(places)), -1), np.ones(len(places), bool)
        for _ in range(4):
            if kept.sum() < _MIN_STARS:
                return even
            terms = np.linalg.lstsq(design[kept], sigmas_px[kept])[0]
            misses = np.abs(sigmas_px / np.maximum(design @ terms, 0.1) - 1)
            scatter = 1.48 * float(np.median(misses))
            kept = misses <= 3 * scatter
        spread = float((design[kept] @ terms).std()) / even.usual_sigma_px
        uneven = spread > max(_SURE_SIGMA * scatter / kept.sum() ** 0.5, 0.02)
        return cls(size, even.usual_sigma_px, tuple(terms.tolist())) if uneven else even

    @property
    def corner_widening(self) -> float:
        """By what share the corners are wider than the middle."""
        return self.terms_px[3] / max(self.terms_px[0], 0.1) if self.terms_px else 0.0

    def sigma_px(self, place: complex) -> float:
        if not self.terms_px:
            return self.usual_sigma_px
        sigma_px = float(sum(a * b for a, b in zip(self.terms_px, self._terms(place), strict=True)))
        return min(max(sigma_px, _NARROWEST * self.usual_sigma_px), _WIDEST * self.usual_sigma_px)

    def _terms(self, places: Any) -> tuple[Any, ...]:
        corner = complex(self.size[0] - 1, self.size[1] - 1) / 2
        scaled = (places - corner) / abs(corner)
        return 1.0, scaled.real, scaled.imag, abs(scaled) ** 2


def streak_area_px(sigma_px: float, length_px: Any) -> Any:
    """The number of pixels whose noise a matched filter takes in with one streak. The 0.4 fits its two ends."""
    across_px = 2 * math.sqrt(math.pi) * sigma_px
    return across_px * (length_px + 0.4 * across_px)


def streak_errors_px(sigma_px: float, length_px: float, snr: float) -> tuple[float, float]:
    """One sigma along and across, of the place of streaks with this SNR together. Only their ends fix the first."""
    across_px = math.sqrt(2) * sigma_px / snr
    return across_px * math.sqrt(
        1 + math.sqrt(math.pi) / 2 * length_px**2 / sigma_px / (length_px + 3 * sigma_px)
    ), across_px
