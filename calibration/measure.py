"""From picks in pixels and counts to directions and magnitudes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calibration.calibrator import SKY_STEP_PX, Calibration
from calibration.picks import CalibrationUsed, MeasuredPick
from calibration.plate import Plate
from calibration.sky import Array, Sky, angle_deg, horizontal

_APERTURE_SIGMAS = 3.3  # the usual half width of a streak's aperture
_BACKGROUND_EXCESS = 1.2  # of variance, from the stars in an aperture and the noise of the temporal median
_LEAST_ERROR_MAG = 0.03  # from the flat, and from light that falls outside the aperture
_STALE_ZERO_POINT_S = 60
_FIRST_KNOWN_TIME = 365 * 86_400  # a recording of unknown date starts in 1970


def measure(
    picks: Sequence[MeasuredPick], calibration: Calibration, flattened: bool
) -> tuple[list[MeasuredPick], CalibrationUsed]:
    """The picks on the sky, and what they were measured with. `flattened` says that their sums have had the flat."""
    plate, picks = calibration.plate, list(picks)
    used = CalibrationUsed(
        dark=calibration.dark.name if calibration.dark else None,
        flat=calibration.flat.name if calibration.flat and flattened else None,
        psf_half_width_px=rounded(calibration.psf_half_width_px, 3),
        reason=calibration.reason,
    )
    if plate is None:
        return picks, used
    no_horizon = why_no_horizon(plate, picks[0].time)
    used = _with_plate(replace(used, plate=calibration.plate_name, reason=no_horizon), plate)
    picks = _with_directions(picks, plate, not no_horizon)
    if calibration.zero_point_mag is None or calibration.zero_point_time is None:
        return picks, replace(used, reason="no zero point yet: too few stars are seen")

    zero_point_mag, error_mag = calibration.zero_point_mag, None
    if calibration.photometry:
        zero_point_mag, error_mag = calibration.photometry.zero_point(calibration.flat, _fitted(picks).mean(axis=0))
    if (age_s := abs(picks[0].time - calibration.zero_point_time)) > _STALE_ZERO_POINT_S:
        used = replace(used, warning=f"the zero point is from stars seen {age_s:.0f} s away; there may have been cloud")
    zero_point_mag = round(zero_point_mag, 3)
    return with_magnitudes(picks, calibration, zero_point_mag, error_mag, flattened), replace(
        used,
        flat=calibration.flat.name if calibration.flat else None,
        zero_point_mag=zero_point_mag,
        zero_point_error_mag=rounded(error_mag, 3),
        zero_point_time=round(calibration.zero_point_time, 3),
        limiting_mag=rounded(calibration.limiting_mag, 2),
        gamma=calibration.tone.gamma if calibration.tone else None,
    )


def _with_plate(used: CalibrationUsed, plate: Plate) -> CalibrationUsed:
    width_deg, height_deg = (round(side_deg, 4) for side_deg in plate.field_deg)
    used = replace(used, plate_time=rounded(plate.time, 3), plate_rms_deg=rounded(plate.rms_deg, 5))
    used = replace(used, plate_stars=plate.stars, field_width_deg=width_deg, field_height_deg=height_deg)
    if used.reason:  # which says why there is no horizon
        return used
    azimuth_deg, altitude_deg = (round(angle_deg, 4) for angle_deg in plate.centre())
    return replace(used, centre_az=azimuth_deg, centre_alt=altitude_deg, rotation_deg=round(plate.rotation_deg, 4))


def why_no_horizon(plate: Plate, time: float) -> str | None:
    if time < _FIRST_KNOWN_TIME:
        return "no azimuth or altitude: the time of the recording is not known"
    if plate.place is None:
        return "no azimuth or altitude: the site is not known; set site.latitude_deg and site.longitude_deg"
    if not plate.has_horizon:
        return "no azimuth or altitude: these stars were below the horizon, so the site or the clock is wrong"
    return None


def _fitted(picks: list[MeasuredPick]) -> Array:
    return np.array([(pick.x, pick.y) for pick in picks], float)


def _with_directions(picks: list[MeasuredPick], plate: Plate, has_horizon: bool) -> list[MeasuredPick]:
    fitted, sky = _fitted(picks), Sky(plate.place, np.array([pick.time for pick in picks]))
    measured = np.array([(pick.measured_x, pick.measured_y) for pick in picks], float)
    own = np.isfinite(measured).all(axis=1)
    along = (fitted[-1] - fitted[0]) / max(float(np.linalg.norm(fitted[-1] - fitted[0])), 1e-9)
    on_track, alone, ahead, beside = plate.directions(
        np.array([fitted, np.where(own[:, None], measured, fitted), fitted + along, fitted + along[::-1] * (1, -1)])
    )
    columns = {}
    for prefix, directions, known in (("", on_track, True), ("measured_", alone, own)):
        angles = [*sky.j2000(directions), *(horizontal(directions) if has_horizon else ())]
        for name, values in zip(("ra", "dec", "az", "alt"), angles, strict=False):
            columns[prefix + name] = np.where(known, values, np.nan)
    for name, stepped in (("along", ahead), ("across", beside)):
        errors_px = np.array([getattr(pick, f"{name}_error_px") for pick in picks], float)
        columns[f"{name}_error_deg"] = np.hypot(errors_px * angle_deg(on_track, stepped), plate.error_deg)
    return _replaced(picks, columns, 6)


def with_magnitudes(
    picks: list[MeasuredPick], calibration: Calibration, zero_point_mag: float, error_mag: float | None, flattened: bool
) -> list[MeasuredPick]:
    heads, sums = _fitted(picks), np.array([pick.sum for pick in picks], float)
    steps = np.zeros_like(heads)
    if len(picks) > 1:
        steps = np.gradient(heads, _exposure_numbers(picks), axis=0)
    if calibration.tone and (levels := calibration.sky_levels) is not None:
        x, y = np.clip(heads // SKY_STEP_PX, 0, np.array(levels.shape[::-1]) - 1).astype(int).T
        lengths_px = np.linalg.norm(steps, axis=1)
        sums = calibration.tone.light(sums, levels[y, x].astype(float), calibration.psf_sigma_px or 1, lengths_px)
    response = np.ones(len(picks))
    if calibration.flat:
        response = calibration.flat.at(heads - np.linspace(0, 1, 8)[:, None, None] * steps).mean(axis=0)
    sums = np.round(sums if flattened else sums / response, 1)
    lit = np.where(sums > 0, sums, np.nan)
    psf = calibration.psf
    radius_px = _APERTURE_SIGMAS * (
        psf.sigma_px(complex(*heads.mean(axis=0))) if psf else calibration.psf_sigma_px or 1
    )
    area_px = _BACKGROUND_EXCESS * radius_px * (2 * np.linalg.norm(steps, axis=1) + math.pi * radius_px)
    variance = (area_px * (calibration.noise_counts or math.nan) ** 2 + calibration.variance_per_count * lit) / response
    errors_mag = np.hypot(2.5 / math.log(10) * np.sqrt(variance) / lit, math.hypot(error_mag or 0, _LEAST_ERROR_MAG))
    return _replaced(picks, {"sum": sums, "mag": zero_point_mag - 2.5 * np.log10(lit), "mag_error": errors_mag}, 3)


def _exposure_numbers(picks: list[MeasuredPick]) -> Array:
    """Not `seq`, which the two fields of a frame share, and which skips where pictures repeat."""
    steps_s = np.diff([pick.time for pick in picks])
    return np.cumsum([0, *np.maximum(np.rint(steps_s / max(float(np.median(steps_s)), 1e-9)), 1)])


def _replaced(picks: list[MeasuredPick], columns: dict[str, Array], decimals: int) -> list[MeasuredPick]:
    rows: Any = (
        {name: rounded(values[row], decimals) for name, values in columns.items()} for row in range(len(picks))
    )
    return [replace(pick, **row) for pick, row in zip(picks, rows, strict=True)]


def rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None or not math.isfinite(value) else round(float(value), decimals)
