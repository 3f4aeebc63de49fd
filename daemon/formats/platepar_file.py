"""A whole platepar, with every field that RMS's own tools expect."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from calibration.sky import Array, Sky, horizontal
from daemon.formats.platepar import POLY_LENGTHS, julian_date
from daemon.formats.platepar_fit import FittedPlatepar, Viewpoint

PLATEPAR_NAME = "platepar_cmn2010.cal"
_LENGTHS = POLY_LENGTHS | {"radial3-all": 7, "radial4-all": 8, "radial5-all": 9}
_LENGTHS |= {"radial3-odd": 6, "radial5-odd": 7, "radial7-odd": 8, "radial9-odd": 9}
_STEP_PX = 10
_MOST_STARS = 200  # each block repeats its list


class ListedStars(NamedTuple):
    time: float
    rows: Array  # [star, column]: x, y, the sum, and the catalogue's RA, Dec and magnitude


class MagnitudeScale(NamedTuple):
    zero_point_mag: float | None = None
    error_mag: float | None = None
    gamma: float | None = None


def platepar_fields(
    fitted: FittedPlatepar, viewpoint: Viewpoint, code: str, scale: MagnitudeScale, stars: ListedStars | None
) -> dict[str, Any]:
    """Our sums are already free of vignetting and extinction, so RMS is told to correct neither."""
    platepar, plate = fitted.seen_from(viewpoint).platepar, fitted.plate
    middle = np.array([plate.width, plate.height]) / 2
    ra, dec = platepar.j2000(middle + np.array([[0, 0], [_STEP_PX, 0]]), viewpoint.time)
    (azimuth_deg, next_azimuth_deg), (altitude_deg, next_altitude_deg) = horizontal(
        Sky(viewpoint.place, viewpoint.time).directions(ra, dec)
    )
    # RMS takes azimuth and altitude for a plane here, and turns the other way than we do.
    rotation = math.atan2(next_altitude_deg - altitude_deg, math.remainder(next_azimuth_deg - azimuth_deg, 360))
    brightest = stars.rows[np.argsort(stars.rows[:, 5])[:_MOST_STARS]].round(6).tolist() if stars else []
    return platepar.model_dump(by_alias=True) | {
        "version": 2,
        "station_code": code,
        "UT_corr": 0,
        "az_centre": float(azimuth_deg),
        "alt_centre": float(altitude_deg),
        "rotation_from_horiz": math.degrees(rotation),
        **dict(zip(("fov_h", "fov_v"), plate.field_deg, strict=True)),
        "measurement_apparent_to_true_refraction": False,
        "distortion_type_list": list(_LENGTHS),
        "distortion_type_poly_length": list(_LENGTHS.values()),
        "poly_length": len(platepar.x_poly_fwd),
        "x_poly": platepar.x_poly_fwd,
        "y_poly": platepar.y_poly_fwd,
        "x_poly_rev": fitted.x_poly_rev,
        "y_poly_rev": fitted.y_poly_rev,
        "mag_0": -2.5,
        "mag_lev": scale.zero_point_mag or 0.0,
        "mag_lev_stddev": scale.error_mag or 0.0,
        "gamma": scale.gamma or 1.0,
        "vignetting_coeff": 0.0,
        "vignetting_fixed": True,
        "extinction_scale": 0.0,
        "auto_check_fit_refined": False,
        "auto_recalibrated": True,
        "star_list": [[julian_date(stars.time), *row] for row in brightest] if stars else [],
    }


def platepar_text(fields: dict[str, Any]) -> str:
    return json.dumps(fields, sort_keys=True, allow_nan=False) + "\n"
