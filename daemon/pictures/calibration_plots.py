"""A view's matched stars, as plots."""

import io
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from daemon.storage.sky_log import SkyView

_BLUE, _AMBER = "#6cb6ff", "#f2b84b"

Seen = tuple[SkyView, bytes]


def _stars(axes: Axes, seen: Seen) -> None:
    view, jpeg = seen
    axes.imshow(
        Image.open(io.BytesIO(jpeg)), "gray", vmin=0, vmax=255, extent=(-0.5, view.width - 0.5, view.height - 0.5, -0.5)
    )
    x, y, *_ = view.stars.unpacked().T
    axes.scatter(x, y, s=22, facecolors="none", edgecolors=_AMBER, linewidths=0.4)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)")


def _residuals(axes: Axes, seen: Seen) -> None:
    misses = np.nan_to_num(seen[0].stars.unpacked()[:, 2:4]) * (seen[0].arcsec_per_px or 1)
    reach = 1.1 * np.abs(misses).max(initial=1)
    axes.scatter(misses[:, 0], misses[:, 1], s=6, color=_BLUE)
    axes.set(xlim=(-reach, reach), ylim=(reach, -reach), aspect=1, xlabel="x (arcseconds)", ylabel="y (arcseconds)")
    axes.grid(alpha=0.2)


def _psf(axes: Axes, seen: Seen) -> None:
    view, stars = seen[0], seen[0].stars.unpacked()
    x, y, *_, sigmas_px, _ = stars[np.isfinite(stars[:, 5])].T
    widths_px = 2.355 * sigmas_px
    least, most = np.percentile(widths_px, [5, 90]) if len(widths_px) else (0, 1)  # a double star is no PSF
    dots = axes.scatter(x, y, s=40, c=widths_px, cmap="cool", vmin=0.95 * least, vmax=1.05 * most)
    axes.figure.colorbar(dots, label="Full width at half maximum (pixels)")
    axes.set(xlim=(0, view.width), ylim=(view.height, 0), aspect=1, xlabel="x (pixels)", ylabel="y (pixels)")


def _zero_point(axes: Axes, seen: Seen) -> None:
    *_, mags, _, sums = seen[0].stars.unpacked().T
    axes.scatter(mags[sums > 0], (mags + 2.5 * np.log10(np.maximum(sums, 1e-9)))[sums > 0], s=6, color=_BLUE)
    if seen[0].zero_point_mag is not None:
        axes.axhline(seen[0].zero_point_mag, color=_AMBER, linewidth=1)
    axes.set(xlabel="Gaia G magnitude", ylabel="The star's own zero point (mag)")


CALIBRATION_PLOTS: dict[str, Callable[[Axes, Seen], None]] = {
    "stars": _stars,
    "residuals": _residuals,
    "psf": _psf,
    "zero_point": _zero_point,
}
