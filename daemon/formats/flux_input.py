"""Events, as the package `flux` takes them."""

import math

import numpy as np

from calibration.psf import HALF_WIDTH_PER_SIGMA
from calibration.sky import Place, from_horizontal
from daemon.records import Event
from flux.association import SkyPath, name_shower
from flux.exposure import SeenMeteor

_END_ERROR_PSFS = 4.0  # over its significance: the root of 2 for its middle, and nearly 3 times that for an end


def seen_meteor(event: Event) -> SeenMeteor | None:
    """None unless it is a meteor with azimuths and altitudes."""
    picks, used = [pick for pick in event.picks if pick.az is not None and pick.alt is not None], event.calibration
    if event.kind != "meteor" or len(picks) < 3 or not (used and event.speed_px_per_frame):
        return None
    azimuths, altitudes, times, x, y, sums = np.array(
        [(pick.az, pick.alt, pick.time, pick.x, pick.y, pick.sum or 0) for pick in picks], float
    ).T
    psf_deg = (used.psf_half_width_px or 1.2) / HALF_WIDTH_PER_SIGMA * (used.field_width_deg or 0) / (event.width or 1)
    error_deg = math.hypot(_END_ERROR_PSFS * psf_deg / (event.significance or 8), used.plate_rms_deg or 0)
    path = SkyPath.through(from_horizontal(azimuths, altitudes), times, error_deg)
    heads = np.c_[x, y]
    middles = heads - np.gradient(heads, axis=0) / 2  # a pick is its streak's leading edge
    return path and SeenMeteor(path, middles, sums, event.speed_px_per_frame, event.peak_mag)


def with_shower(event: Event) -> Event:
    if not (event.site and (meteor := seen_meteor(event))):
        return event.changed(shower=None, shower_chance=None)
    site = event.site
    shower, chance = name_shower(meteor.path, Place(site.latitude_deg, site.longitude_deg, site.height_m))
    return event.changed(shower=shower, shower_chance=round(chance, 4) if shower else None)
