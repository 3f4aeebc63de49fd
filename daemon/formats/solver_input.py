"""From the observations of files and events to those that `orbits` solves."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import orbits
from daemon.errors import UserError
from daemon.formats.observation import OTHER_CLOCK_S, CameraObservation, clock_error_s, observation_of
from daemon.formats.text import read_lines
from daemon.records import Event
from orbits import OrbitError
from orbits.earth import angle_deg, from_angles, to_horizon
from orbits.observation import USUAL_FIELD_DEG, USUAL_PLATE_ERROR_DEG, Floats
from orbits.shower_tables import established_showers, parse_showers
from orbits.showers import Shower

_MIN_MEASURED_PICKS = 4
# The errors of a fitted motion are those of an ideal fit. On simulated tracks of 5 to 12 sigma, the speed and heading
# of the real fit are twice as far off: noise has false peaks, and the first and last frames are lit only in part.
_FAINT_FIT_FACTOR = 2
_FAINT_PICK_SNR = 4  # likewise for one frame's pick, whose variance is twice the ideal one at this SNR
_PLATE_ERROR_PX = 0.5  # of a plate that states none: stars are seldom fitted much better, or accepted much worse
_PIXELS_DEG = (0.001, 1)
_MAX_ROUGHNESS_PX = 0.1  # well above what the rounding of a file's columns gives
_MAX_FIELD_DEG = 180
_MAX_SNR = 1e4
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
    pixel_deg = _pixel_deg(seen, from_angles(azimuth_deg, altitude_deg))
    smoothed = _is_motion_better(seen, seen.measured & np.isfinite(altitude_deg))
    along_deg, across_deg = _motion_errors_deg(seen) if smoothed else _pick_errors_deg(seen)
    return orbits.Observation(
        name=name,
        camera=str(seen.camera),
        site=site,
        time=seen.time,
        azimuth_deg=azimuth_deg,
        altitude_deg=altitude_deg if smoothed else np.where(seen.measured, altitude_deg, np.nan),
        mag=seen.mag,
        along_error_deg=along_deg,
        across_error_deg=across_deg,
        smoothed=smoothed,
        clock_error_s=clock_error_s,
        plate_error_deg=_plate_error_deg(seen, pixel_deg),
        field_deg=_field_deg(seen, pixel_deg),
        warnings=seen.warnings,
        event_id=seen.event_id,
        cued_by=seen.cued_by,
    )


def disagreement_deg(seen: CameraObservation) -> float:
    """Between its azimuths and altitudes and its RA and Dec, or 0 if it lacks either."""
    both = np.isfinite(seen.az + seen.alt + seen.ra + seen.dec)
    if seen.site is None or not both.any():
        return 0.0
    site = orbits.Site(float(seen.site.latitude_deg), float(seen.site.longitude_deg), float(seen.site.height_m))
    from_sky = from_angles(*to_horizon(site, seen.time[both], seen.ra[both], seen.dec[both]))
    return float(np.median(angle_deg(from_sky, from_angles(seen.az[both], seen.alt[both]))))


def _snr(seen: CameraObservation) -> Floats:
    """0 where it is not known."""
    return np.zeros_like(seen.time) if seen.snr is None else np.nan_to_num(seen.snr).clip(-_MAX_SNR, _MAX_SNR)


def _is_motion_better(seen: CameraObservation, is_measured: NDArray[np.bool_]) -> bool:
    """Whether the fitted motion says more than the picks that stood out of the noise by themselves."""
    if is_measured.sum() < _MIN_MEASURED_PICKS:
        return True
    power = _snr(seen) ** 2
    return bool(seen.fitted_errors_deg and power[is_measured].sum() * _FAINT_FIT_FACTOR**2 < power.sum())


def _pick_errors_deg(seen: CameraObservation) -> tuple[Floats, Floats]:
    snr = _snr(seen)
    growth = np.where(snr > 0, np.hypot(1, _FAINT_PICK_SNR / np.maximum(snr, _FAINT_PICK_SNR)), 1)
    return seen.along_error_deg * growth, seen.across_error_deg * growth


def _motion_errors_deg(seen: CameraObservation) -> tuple[Floats, Floats] | tuple[None, None]:
    """Along and across, of each place on the fitted motion. They grow with the time from the middle of the light."""
    if not (seen.fitted_errors_deg and np.ptp(seen.time) > 0):
        return None, None
    light = np.convolve(_snr(seen), np.ones(3))[1:-1]  # one frame's own is mostly noise
    weights = np.maximum(light, 1) ** 2
    since_s = seen.time - np.average(seen.time, weights=weights)
    growth = _FAINT_FIT_FACTOR * np.sqrt(1 + since_s**2 / np.average(since_s**2, weights=weights))
    return seen.fitted_errors_deg[0] * growth, seen.fitted_errors_deg[1] * growth


def _pixel_deg(seen: CameraObservation, sight: Floats) -> float | None:
    """The size of a pixel along the track. None if the pixels are placeholders, which no plate ties to the sky."""
    known = np.isfinite(seen.x + seen.y + sight[:, 0])
    steps_px, steps_deg = np.abs(np.diff((seen.x + 1j * seen.y)[known])), angle_deg(sight[known][1:], sight[known][:-1])
    sizes_deg = steps_deg[steps_px > 0] / steps_px[steps_px > 0]
    if len(sizes_deg) < 3 or not _PIXELS_DEG[0] < (pixel_deg := float(np.median(sizes_deg))) < _PIXELS_DEG[1]:
        return None
    # A plate's scale changes smoothly, however much the picks scatter.
    roughness_px = np.median(np.abs(np.diff(sizes_deg, 2))) / pixel_deg * np.median(steps_px)
    return pixel_deg if roughness_px < _MAX_ROUGHNESS_PX else None


def _field_deg(seen: CameraObservation, pixel_deg: float | None) -> float:
    if not (pixel_deg and seen.width_px and seen.width_px > (np.nanmax(seen.x) - np.nanmin(seen.x)) / 2):
        return USUAL_FIELD_DEG
    return min(seen.width_px * pixel_deg, _MAX_FIELD_DEG)


def _plate_error_deg(seen: CameraObservation, pixel_deg: float | None) -> float:
    """The stars' residual bounds the plate's error, unless the station doubts it."""
    rms_deg, usual_deg = seen.plate_rms_deg or 0, _PLATE_ERROR_PX * pixel_deg if pixel_deg else USUAL_PLATE_ERROR_DEG
    if seen.warnings:
        usual_deg = max(usual_deg, USUAL_PLATE_ERROR_DEG)
    if not 0 < rms_deg < 1:
        return usual_deg
    return max(rms_deg, usual_deg) if seen.warnings else rms_deg


def read_showers(path: Path | None) -> tuple[Shower, ...]:
    if path is None:
        return established_showers()
    lines = {line.number: line.text for line in read_lines(path)}
    try:
        return parse_showers("\n".join(lines.get(number, "") for number in range(1, max(lines, default=0) + 1)))
    except OrbitError as error:
        raise UserError(f"{path}: {error}. Give a table in a layout that docs/orbits.md describes.") from error
