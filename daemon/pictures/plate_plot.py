"""A picture of a solved image, with its matched stars and their residuals."""

import io

import numpy as np
from matplotlib.figure import Figure

from calibration.match import Match
from calibration.sky import Array
from calibration.stars import Stars

_ARROW_SHARE = 0.02  # of the image's width, for a residual of the rms


def plate_png(image: Array, binning: int, stars: Stars, match: Match) -> bytes:
    """`image` has been shrunk by `binning`, and the plot is in the pixels of the original."""
    plate, image = match.plate, np.nan_to_num(image)
    seen = stars.pixels[match.which]
    misses = (plate.pixels(match.directions) - seen) * binning
    seen, rms_px = (seen + 0.5) * binning - 0.5, float(np.sqrt((misses**2).sum(axis=1).mean()))
    width, height = plate.width * binning, plate.height * binning
    stretch = max(round(_ARROW_SHARE * width / max(rms_px, 0.01)), 1)

    figure = Figure(figsize=(14, 8), layout="constrained")
    field, scatter = figure.subplots(1, 2, width_ratios=(2, 1))
    low, high = np.percentile(image, [1, 99.8])
    field.imshow(image, cmap="gray", vmin=low, vmax=high, extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    field.scatter(*seen.T, s=70, facecolors="none", edgecolors="cyan", linewidths=0.6)
    field.quiver(*seen.T, *misses.T, color="orange", angles="xy", scale_units="xy", scale=1 / stretch, width=0.002)
    field.set(title=f"{plate.stars} matched stars; arrows to the catalogue, x {stretch}", xlabel="x", ylabel="y")
    reach = 1.1 * max(float(np.abs(misses).max()), 0.01)
    scatter.scatter(*misses.T, s=8)
    scatter.set(xlim=(-reach, reach), ylim=(reach, -reach), aspect=1, xlabel="x (pixels)", ylabel="y (pixels)")
    scatter.set_title(f"Residuals: {rms_px:.2f} pixels, {plate.rms_deg:.4f} degrees rms")
    scatter.grid()
    figure.savefig(content := io.BytesIO(), format="png")
    return content.getvalue()
