"""The stars that a night's views of the sky have matched, and RMS's CALSTARS file of them."""

import math
from collections.abc import Iterable

import erfa
import numpy as np

from calibration import gaia
from calibration.plate import Plate
from calibration.sky import Array, Sky, angle_deg
from calibration.stacks import MAX_SPAN_S, STACK_FRAMES
from daemon.formats.ftpdetectinfo import BlockLabel
from daemon.formats.platepar_file import ListedStars
from daemon.formats.text import software
from daemon.storage.sky_log import SkyView

_FWHM_PER_SIGMA = 2.355
_SAME_MAG, _SAME_STAR_PX = 0.002, 3.0
_CATALOGUE_STARS = 30_000


def stars_time(view: SkyView, period_s: float) -> float:
    """A view is dated by the end of its stack, whose stars stand where they were in its middle."""
    return view.time - min(STACK_FRAMES * period_s, MAX_SPAN_S) / 2


def identified(stars: Array, plate: Plate, time: float) -> ListedStars:
    """Of a view's stars, which keep the catalogue's magnitude but not its place."""
    sky, middle = Sky(plate.place, time), plate.directions(plate.centre_px)
    seen = plate.directions(stars[:, :2] + stars[:, 2:4])
    ra, dec = sky.j2000(middle)
    ra, dec, mag = gaia.cone(float(ra), float(dec), float(angle_deg(seen, middle).max()) + 1, _CATALOGUE_STARS)
    known, found = erfa.s2c(np.radians(ra), np.radians(dec)), erfa.s2c(*np.radians(sky.j2000(seen)))
    reach_deg, rows = _SAME_STAR_PX * plate.field_deg[0] / plate.width, []
    for (x, y, _, _, own_mag, _, total), direction in zip(stars, found, strict=True):
        first, end = np.searchsorted(mag, [own_mag - _SAME_MAG, own_mag + _SAME_MAG])
        apart_deg = angle_deg(known[first:end], direction)
        if apart_deg.size and apart_deg.min() < reach_deg:
            star = first + apart_deg.argmin()
            rows.append([x, y, total, ra[star], dec[star], mag[star]])
    table = np.array(rows).reshape(-1, 6)
    return ListedStars(time, table[np.isfinite(table).all(axis=1)])


def calstars_text(code: str, size: tuple[int, int], period_s: float, views: Iterable[SkyView]) -> str:
    """Each view is named as the block of 256 frames in whose middle it was taken. Readers skip eleven lines."""
    rule = "=" * 74
    lines = [
        *(rule, f"Stars matched by {software()}", "Cal time = FF header time plus 255/(2*framerate_Hz) seconds"),
        *("Row  Column  Intensity-Backgnd  Amplitude  (integrated values) FWHM", rule, "FF folder = ."),
        *(f"Cam #  = {code}", f"Nrows  = {size[1]}", f"Ncols  = {size[0]}", "Nstars = -1"),
    ]
    for view in views:
        block = BlockLabel.starting(code, stars_time(view, period_s) - 127.5 * period_s, 0, period_s)
        lines += [rule, block.name, "Star area dim = -1", "Integ pixels  = -1"]
        for x, y, _, _, _, sigma_px, total in view.stars.unpacked():
            if total > 0:
                sigma_px = sigma_px if sigma_px > 0 else (view.psf_half_width_px or 1) * 2 / _FWHM_PER_SIGMA
                peak = total / (math.tau * sigma_px**2)
                lines.append(f"{y:7.2f} {x:7.2f} {round(total):6d} {round(peak):6d} {_FWHM_PER_SIGMA * sigma_px:5.2f}")
    return "\n".join([*lines, "#" * 74, ""])
