"""Frames of any numeric type and scale become counts, and what is measured in them goes back to their scale."""

from dataclasses import replace
from typing import Any

from detect.model.reports import Retraction
from kernels.counts import Scale, has_light
from kernels.decorators import Array

_MOST_GAIN_WITH_DARK = 32


class Scaling:
    """The first frame that shows anything sets the scale."""

    def __init__(self, has_dark: bool) -> None:
        self._has_dark = has_dark
        self._scale: Scale | None = None

    def counts(self, pixels: Array) -> Array:
        if pixels.dtype.kind == "u" and pixels.itemsize <= 2:
            return pixels
        scale = self._scale or Scale.fitting(pixels)._replace(lifts=())
        if self._has_dark and scale.gain > _MOST_GAIN_WITH_DARK:
            raise ValueError("with a dark, frames must be in its counts, and these are far too small for that")
        scale = Scale(blank=scale.blank) if self._has_dark else scale
        if self._scale is None and (pixels != pixels.flat[0]).any() and has_light(pixels):
            self._scale = scale
        return scale.counts(pixels)

    def undone(self, report: Any) -> Any:
        if self._scale is None or (gain := self._scale.gain) == 1 or isinstance(report, Retraction):
            return report
        return replace(report, picks=tuple(replace(pick, sum=pick.sum and pick.sum / gain) for pick in report.picks))
