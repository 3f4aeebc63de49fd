"""From the observations of files and events to those that `orbits` solves."""

import numpy as np

import orbits
from daemon.formats.observation import CameraObservation, observation_of
from daemon.records.maps import Body
from orbits import OrbitError
from orbits.earth import to_horizon

_MIN_MEASURED_PICKS = 4
_MAX_DOUBTFUL_PICKS = 160  # five seconds of the paper's camera
_DISCIPLINED_CLOCKS = {"gps": 0.001}  # seconds of error, by the quality that an event states
_OTHER_CLOCK_S = 0.05


def may_be_meteor(event: Body) -> bool:
    """A meteor that flies towards a camera is as slow as a satellite there. Only a second site can tell them apart."""
    picks = event.get("picks")
    is_brief = isinstance(picks, list) and len(picks) <= _MAX_DOUBTFUL_PICKS
    return event.get("kind") == "meteor" or (event.get("kind") == "satellite" and is_brief)


def from_event(event: Body) -> orbits.Observation:
    """Raises OrbitError, which says what the event lacks."""
    try:
        seen = observation_of(event)
        if seen.site and not np.isfinite([seen.ra, seen.az]).any():
            reason = (event.get("calibration") or {}).get("reason") or "the camera has no plate"
            raise OrbitError(f"it has no sky positions ({reason})")
        return from_file(seen, str(event["id"]), _DISCIPLINED_CLOCKS.get(str(event.get("clock")), _OTHER_CLOCK_S))
    except OrbitError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise OrbitError(f"it is no well-formed event ({error!r})"[:200]) from error


def from_file(seen: CameraObservation, name: str, clock_error_s: float = _OTHER_CLOCK_S) -> orbits.Observation:
    if seen.site is None:
        raise OrbitError(f"the site of camera {seen.camera} is not known")
    site = orbits.Site(float(seen.site.latitude_deg), float(seen.site.longitude_deg), float(seen.site.height_m))
    azimuth_deg, altitude_deg = seen.az, seen.alt
    if np.isfinite(seen.az + seen.alt).sum() < np.isfinite(seen.ra + seen.dec).sum() / 2:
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
    )
