"""Meteors that saturate, and the peak magnitudes that the detector gives them."""

import math
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from detect import DetectionSettings
from detect.detector import Detector
from detect.model.reports import TrackProgress
from sim_camera import Meteor
from tests.detect.skies import HEIGHT, WIDTH, meteors_in, sky

ZERO_POINT_MAG = 16.7


class Peaks(NamedTuple):
    measured_mag: float
    allowed_mag: float  # with the allowance for saturation
    allowed_in_flight_mag: float


def peaks_of(mag, speed_px_per_frame=6, halo=True, psf_sigma_px=1.0, light_curve="parabolic", seed=3):
    """None if it is not found as a meteor."""
    frames = min(round(110 / speed_px_per_frame), 24)
    meteor = Meteor(48, frames, 25, 25, 20 + 7 * seed % 30, speed_px_per_frame, peak_mag=mag, halo=halo)
    camera = sky(
        [replace(meteor, light_curve=light_curve)],
        seed=seed,
        psf_sigma_px=psf_sigma_px,
        vignetting=0,
        zero_point_mag=ZERO_POINT_MAG,
    )
    half_width_px = psf_sigma_px * math.sqrt(2 * math.log(2))
    reports = []
    with closing(Detector(DetectionSettings(psf_half_width_px=half_width_px), WIDTH, HEIGHT)) as detector:
        for frame in camera.frames(60 + frames):
            reports += [*detector.push(frame.pixels, frame.seq, frame.time), *detector.progress()]
        reports += detector.finish()
    stored = [pick for event in meteors_in(reports) for pick in event.picks if pick.sum > 0]
    flying = [pick for each in reports if isinstance(each, TrackProgress) for pick in each.picks if pick.sum > 0]
    return Peaks(_peak_mag(stored, 0), _peak_mag(stored, 1), _peak_mag(flying, 1)) if stored else None


def _peak_mag(picks, share):
    mags = (ZERO_POINT_MAG - 2.5 * np.log10(pick.sum) - share * pick.saturation_loss_mag for pick in picks)
    return float(min(mags, default=math.nan))
