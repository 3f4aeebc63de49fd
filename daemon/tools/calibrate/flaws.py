"""The flaws that a camera's frames show."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from acquisition.vid_format import header_mask
from daemon.tools.calibrate.plates import stars_of
from detect.model.settings import BackgroundSettings
from detect.sensor.flaws import Flaws
from detect.survey import SURVEY_FRAMES, measure_flaws
from kernels.decorators import Array

_STACKED_FRAMES = 32


def flaws_of(frames: Iterable[Array], settings: BackgroundSettings) -> Flaws | None:
    """None if there are too few frames to tell."""
    first = list(islice(frames, SURVEY_FRAMES))
    if (flaws := measure_flaws(first, settings, header_mask(first[0].shape) if first else None)) is None:
        return None
    psf = stars_of(np.array(first[:_STACKED_FRAMES], np.float32).mean(axis=0)).psf_map()
    return replace(flaws, corner_widening=round(psf.corner_widening, 3) if psf else 0.0)


def flaws_in_words(flaws: Flaws) -> str:
    return "; ".join(flaws.in_words()) or "none was found"
