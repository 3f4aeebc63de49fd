"""Events, as other sites are told of them."""

import math

import numpy as np

from daemon.formats.observation import clock_error_s, fitted_errors_deg
from daemon.records import Event, StationSite
from daemon.records.cues import MAX_SHARED_PICKS, SharedTrack
from orbits.cues import SkyTrack
from orbits.observation import Observatory

_LONGEST_S, _LONGEST_PERIOD_S = 1.5, 0.25  # the brightest part of a longer track is told


def shared_track(event: Event, is_stored: bool) -> SharedTrack | None:
    """None unless it may be a meteor, and has a place on the sky. A stored one that may be noise counts as weak."""
    picks = [pick for pick in event.recorded_picks if pick.az is not None and pick.alt is not None]
    is_doubtful = event.kind == "noise" and not (event.review and event.review.kind)
    errors_deg, used = fitted_errors_deg(event), event.calibration
    if not (event.kind == "meteor" or is_doubtful) or not (event.site and used and errors_deg):
        return None
    rows = np.array([(pick.time, pick.az, pick.alt, max(pick.snr or 1, 0.1), pick.sum or 0) for pick in picks], float)
    if len(rows) < 3 or (np.diff(rows[:, 0]) <= 0).any() or not 0 < event.period_s < _LONGEST_PERIOD_S:
        return None
    count = min(len(rows), MAX_SHARED_PICKS, round(_LONGEST_S / event.period_s))
    first = int(np.convolve(rows[:, 3] ** 2, np.ones(count), "valid").argmax())
    rows = rows[first : first + count]
    if (rows[0, 1:3] == rows[-1, 1:3]).all():
        return None
    light = np.convolve(rows[:, 3], [1, 1, 1], "same")
    peak_sum = light.max() * (light @ rows[:, 4]) / (light @ light)  # one frame's own sum is too noisy
    has_mag = peak_sum > 0 and used.zero_point_mag is not None
    return SharedTrack(
        id=event.id,
        camera=event.camera,
        site=event.site,
        standing="cued" if event.cued_by else "alone" if is_stored and not is_doubtful else "weak",
        picks=rows[:, :4].tolist(),
        period_s=event.period_s,
        error_deg=(math.sqrt(2) * errors_deg[1], math.sqrt(2) * errors_deg[0]),
        plate_error_deg=(used.plate_rms_deg or 0) / 2,
        clock_error_s=clock_error_s(event),
        peak_mag=(used.zero_point_mag or 0) - 2.5 * math.log10(peak_sum) if has_mag else None,
        false_per_hour=event.false_per_hour or 0,
        cued_by=event.cued_by,
        looked={note.camera: note.clock_offset_s for note in event.looks if note.clock_offset_s is not None},
    )


def sky_track(track: SharedTrack) -> SkyTrack:
    """Raises ValueError if it is no track that a camera could have seen."""
    picks = np.array(track.picks)
    if (np.diff(picks[:, 0]) <= 0).any() or np.ptp(picks[:, 0]) > 2 * _LONGEST_S or picks[:, 3].min() <= 0:
        raise ValueError("its picks are out of order, dark or too far apart")
    errors_rad = math.radians(track.error_deg[0]), math.radians(track.error_deg[1])
    with np.errstate(all="ignore"):
        return SkyTrack.through(
            observatory(track.site), picks, track.period_s, errors_rad, math.radians(track.plate_error_deg)
        )


def observatory(site: StationSite) -> Observatory:
    return Observatory(site.latitude_deg, site.longitude_deg, site.height_m)
