"""How a lens bends a meteor's path. Places are x + iy."""

import math
from typing import Any, NamedTuple

import numpy as np

from detect.model.motion import Motion
from kernels.decorators import Array

_SURE_SIGMA = 4.0  # a bend of the path's own must stand out this far from both the great circle and the line
_MIN_PLACES = 5


class Bend(NamedTuple):
    """The path lies `per_px` (s s - `mean_square_px`) to the side of a line, at s pixels along it."""

    line: Motion
    mean_square_px: float
    per_px: float = 0.0

    @property
    def sag_px(self) -> float:
        """Between the middle of the path and its chord, if it is evenly covered."""
        return 3 * self.per_px * self.mean_square_px

    def bent(self, places: Any) -> Any:
        return places + self._aside(places)

    def straightened(self, places: Any) -> Any:
        return places - self._aside(places)

    def fitted(self, places: Array, errors_px: Array, great_circle: float | None) -> "Bend":
        """The great circle's bend, unless the places ask for none or for another: a plate has its errors too."""
        per_px, error = 0.0, math.inf
        if len(places) >= _MIN_PLACES:
            local = (places - self.line.place) / self.line.heading
            design = np.vander(local.real, 3) / errors_px[:, None]
            inverse = np.linalg.pinv(design)
            terms = inverse @ (local.imag / errors_px)
            misfit = float(np.sum((design @ terms - local.imag / errors_px) ** 2)) / (len(places) - 3)
            per_px, error = float(terms[0]), float(np.linalg.norm(inverse[0])) * max(misfit, 1) ** 0.5
        straight, round_ = ((per_px - guess) ** 2 / error**2 for guess in (0.0, great_circle or 0.0))
        if min(straight, round_) > _SURE_SIGMA**2:
            return self._replace(per_px=per_px)
        return self._replace(per_px=0.0 if straight + 1 < round_ else great_circle or 0.0)

    def _aside(self, places: Any) -> Any:
        along = ((places - self.line.place) / self.line.heading).real
        return 1j * self.line.heading * self.per_px * (along * along - self.mean_square_px)
