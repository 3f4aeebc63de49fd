"""The plate of one picture, as an RMS platepar."""

from pathlib import Path

import numpy as np

from calibration.sky import Sky
from daemon.errors import UserError, tell
from daemon.formats.platepar_file import ListedStars, MagnitudeScale, platepar_fields, platepar_text
from daemon.formats.platepar_fit import AGREEING_PX, Viewpoint, fit_platepar
from daemon.formats.rms_codes import own_code, stand_in_code
from daemon.tools.calibrate.plates import PlateSummary, SolvedImage
from meteord_client.files import write_whole

WHEN_AND_WHERE = "Give --time, and --config with the [site]"


def write_platepar(path: Path, solved: SolvedImage, summary: PlateSummary, camera: str) -> None:
    plate, match, binning = solved.plate, solved.match, solved.binning
    if not (plate.place and plate.time and plate.has_horizon):
        reason = "a platepar needs the time and the site, with the field above its horizon"
        raise UserError(f"{path}: {reason}. {WHEN_AND_WHERE}.")
    viewpoint = Viewpoint(plate.place, plate.time, plate.time)
    fitted = fit_platepar(plate, viewpoint)
    pixels, sums = (solved.stars.pixels[match.which] + 0.5) * binning - 0.5, solved.stars.sums[match.which] * binning**2
    rows = np.column_stack([pixels, sums, *Sky(plate.place, plate.time).j2000(match.directions), match.mag])
    stars = ListedStars(plate.time, rows[np.isfinite(rows).all(axis=1)])
    scale = MagnitudeScale(summary.zero_point_mag, None, summary.gamma)
    fields = platepar_fields(fitted, viewpoint, own_code(camera) or stand_in_code(camera), scale, stars)
    write_whole(path, platepar_text(fields).encode())
    if fitted.miss_px > AGREEING_PX:
        tell(f"{path}: warning: no model of RMS fits this lens, so it is up to {fitted.miss_px:.1f} pixels out.")
