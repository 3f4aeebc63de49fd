"""Whether a camera's focus and plate are good, in words."""

from typing import Literal, NamedTuple

import numpy as np

from daemon.base.wording import counted, sentence
from daemon.storage.sky_log import SkyView

WIDEST_SHARP_PX = 6.0  # beyond it the plate has few stars, and a faint meteor is lost
SOFT, BLURRED = 1.25, 1.5  # times the width of the same camera's stars at their clearest
WORST_RESIDUAL_PX = 1.0
FEW_STARS = 0.25  # of those at the clearest


class Assessment(NamedTuple):
    tone: Literal["ok", "calm", "warning", "critical"]
    word: str
    reason: str


def star_width_px(view: SkyView) -> float | None:
    """A view of an older release has only the width of its last matched stars."""
    if "star_width_px" in view.model_fields_set:
        return view.star_width_px
    return 2 * view.psf_half_width_px if view.psf_half_width_px and view.stars_matched else None


def residual_px(view: SkyView) -> float | None:
    """The rms of the stars that were matched in this very view."""
    misses = view.stars.unpacked()[:, 2:4]
    return float(np.sqrt(np.nanmean((misses**2).sum(axis=1)))) if len(misses) else None


def focus_of(view: SkyView, clearest: SkyView | None) -> Assessment:
    if (width_px := star_width_px(view)) is None:
        if view.stars_matched:
            return Assessment("calm", "Focus not known", "Too few of the stars are bright enough to show their width.")
        causes = "Cloud, a bright sky, heavy compression, a capped lens or a focus that is far out may be why."
        return Assessment("warning", "Focus not known", f"No stars can be measured. {causes}")
    best_px = (star_width_px(clearest) if clearest else None) or width_px
    reason = f"The stars are {width_px:.1f} pixels wide"
    reason += f", against {best_px:.1f} at their clearest." if width_px > SOFT * best_px else "."
    if width_px > min(WIDEST_SHARP_PX, BLURRED * best_px):
        return Assessment("critical", "Out of focus", f"{reason} Faint meteors are lost. Refocus, and look for dew.")
    if width_px > SOFT * best_px:
        return Assessment("warning", "A little out of focus", reason)
    return Assessment("ok", "In focus", reason)


def plate_of(view: SkyView, clearest: SkyView | None) -> Assessment:
    if view.arcsec_per_px is None:
        cause = (view.reason or "").partition(": ")[2] or "none has been found yet"
        return Assessment("critical", "No plate", f"{sentence(cause)}. Meteors get no directions or magnitudes.")
    if (miss_px := residual_px(view)) is None:
        return Assessment("warning", "Plate not confirmed", "No stars match it, so it is used as it was.")
    reason = f"It fits {counted(view.stars_matched, 'star')} to {miss_px:.2f} pixels"
    if miss_px > WORST_RESIDUAL_PX:
        return Assessment("critical", "Poor plate", f"{reason}, so directions are rough.")
    if clearest and view.stars_matched < FEW_STARS * clearest.stars_matched:
        return Assessment("warning", "Few stars", f"{reason}, against {clearest.stars_matched:,} at the clearest.")
    return Assessment("ok", "Good plate", f"{reason}.")
