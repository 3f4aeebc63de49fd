"""From the observations of files and events to those that `orbits` solves."""

from pathlib import Path

import numpy as np

import orbits
from daemon.errors import UserError
from daemon.formats.observation import OTHER_CLOCK_S, CameraObservation, clock_error_s, observation_of
from daemon.formats.text import read_lines
from daemon.records import Event
from orbits import OrbitError
from orbits.earth import angle_deg, from_angles, to_horizon
from orbits.observation import USUAL_PLATE_ERROR_DEG
from orbits.shower_tables import established_showers, parse_showers
from orbits.showers import Shower

_MIN_MEASURED_PICKS = 4
_MAX_DOUBTFUL_PICKS = 160  # five seconds of the paper's camera


def may_be_meteor(event: Event) -> bool:
    """A meteor that flies towards a camera is as slow as a satellite there. Only a second site can tell them apart."""
    is_doubtful = event.kind == "satellite" and not (event.review and event.review.kind)
    return event.kind == "meteor" or (is_doubtful and len(event.picks) <= _MAX_DOUBTFUL_PICKS)


def from_event(event: Event) -> orbits.Observation:
    """Raises OrbitError, which says what the event lacks."""
    seen = observation_of(event)
    if seen.site and not np.isfinite([seen.ra, seen.az]).any():
        reason = (event.calibration and event.calibration.reason) or "the camera has no plate"
        raise OrbitError(f"it has no sky positions ({reason})")
    return from_file(seen, event.id, clock_error_s(event))


def from_file(seen: CameraObservation, name: str, clock_error_s: float = OTHER_CLOCK_S) -> orbits.Observation:
    if seen.site is None:
        raise OrbitError(f"the site of camera {seen.camera} is not known")
    site = orbits.Site(float(seen.site.latitude_deg), float(seen.site.longitude_deg), float(seen.site.height_m))
    azimuth_deg, altitude_deg = seen.az, seen.alt
    on_horizon, on_sky = np.isfinite(seen.az + seen.alt).sum(), np.isfinite(seen.ra + seen.dec).sum()
    if on_sky > on_horizon * (0.5 if seen.goes_by_ra_dec else 2):
        azimuth_deg, altitude_deg = to_horizon(site, seen.time, seen.ra, seen.dec)
    smoothed = bool((seen.measured & np.isfinite(altitude_deg)).sum() < _MIN_MEASURED_PICKS)
    return orbits.Observation(
        name=name,
        camera=str(seen.camera),
        site=site,
        time=seen.time,
        azimuth_deg=azimuth_deg,
        altitude_deg=altitude_deg if smoothed else np.where(seen.measured, altitude_deg, np.nan),
        mag=seen.mag,
        along_error_deg=None if smoothed else seen.along_error_deg,
        across_error_deg=None if smoothed else seen.across_error_deg,
        smoothed=smoothed,
        clock_error_s=clock_error_s,
        plate_error_deg=_plate_error_deg(seen),
        warnings=seen.warnings,
        event_id=seen.event_id,
    )


def disagreement_deg(seen: CameraObservation) -> float:
    """Between its azimuths and altitudes and its RA and Dec, or 0 if it lacks either."""
    both = np.isfinite(seen.az + seen.alt + seen.ra + seen.dec)
    if seen.site is None or not both.any():
        return 0.0
    site = orbits.Site(float(seen.site.latitude_deg), float(seen.site.longitude_deg), float(seen.site.height_m))
    from_sky = from_angles(*to_horizon(site, seen.time[both], seen.ra[both], seen.dec[both]))
    return float(np.median(angle_deg(from_sky, from_angles(seen.az[both], seen.alt[both]))))


def _plate_error_deg(seen: CameraObservation) -> float:
    """The stars' residual bounds the plate's error, unless the station doubts it."""
    rms_deg = seen.plate_rms_deg or 0
    if not 0 < rms_deg < 1:
        return USUAL_PLATE_ERROR_DEG
    return max(rms_deg, USUAL_PLATE_ERROR_DEG) if seen.warnings else rms_deg


def read_showers(path: Path | None) -> tuple[Shower, ...]:
    if path is None:
        return established_showers()
    lines = {line.number: line.text for line in read_lines(path)}
    try:
        return parse_showers("\n".join(lines.get(number, "") for number in range(1, max(lines, default=0) + 1)))
    except OrbitError as error:
        raise UserError(f"{path}: {error}. Give a table in a layout that docs/orbits.md describes.") from error
