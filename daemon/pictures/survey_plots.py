"""Plots of many orbits: the radiant map, and the paper's figures of speed, magnitude and mass."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from daemon.pictures.orbit_plots import say_empty
from orbits.earth import TO_ECLIPTIC, from_angles, to_angles
from orbits.observation import Floats

Survey = Mapping[str, Floats]  # a column for each field, and `sporadic`, which is 1 or 0

_MAG_STEP = 0.5
_COMPLETE_ABOVE_MODE_MAG = 2  # as in the paper, whose counts peak at +6.5 and are complete to +4.5
_MIN_COMPLETE_METEORS = 20
_SPEED_COLOURS = ScalarMappable(Normalize(0, 80), "turbo")  # its dark ends lie beyond real speeds
_MAX_DOTS = 30_000  # the latest; more would only hide one another


class PopulationIndex(NamedTuple):
    ratio: float
    error: float
    complete_to_mag: float
    meteors: int


def population(survey: Survey) -> PopulationIndex | None:
    """How many times more sporadics each fainter magnitude holds, by maximum likelihood. None with too few."""
    mags = survey["peak_abs_mag"][np.isfinite(survey["peak_abs_mag"]) & (survey["sporadic"] > 0)]
    if not len(mags):
        return None
    steps, counts = np.unique(np.round(mags / _MAG_STEP), return_counts=True)
    limit_mag = float(steps[counts.argmax()] * _MAG_STEP - _COMPLETE_ABOVE_MODE_MAG)
    brighter = limit_mag - mags[mags < limit_mag]
    if len(brighter) < _MIN_COMPLETE_METEORS or brighter.mean() < 0.1:
        return None
    slope = (len(brighter) - 1) / float(brighter.sum())
    return PopulationIndex(
        math.exp(slope), math.exp(slope) * slope / math.sqrt(len(brighter)), limit_mag, len(brighter)
    )


def _dots(axes: Axes, x: Floats, y: Floats, speed_km_s: Floats, bar: str) -> None:
    colours = _SPEED_COLOURS.to_rgba(speed_km_s[-_MAX_DOTS:])
    size = float(np.clip(3000 / max(len(x), 1), 0.6, 22))
    axes.scatter(x[-_MAX_DOTS:], y[-_MAX_DOTS:], s=size, c=colours, linewidths=0)
    scale = ScalarMappable(_SPEED_COLOURS.norm, _SPEED_COLOURS.cmap)
    axes.figure.colorbar(scale, ax=axes, label="Geocentric speed (km/s)", location=bar, shrink=0.7, aspect=30)


def _radiants(axes: Axes, survey: Survey) -> None:
    """Relative to the Sun, where the sporadic sources stand still. The Earth's apex is in the middle."""
    longitude_deg, latitude_deg = to_angles(from_angles(survey["ra_g"], survey["dec_g"]) @ TO_ECLIPTIC.T)
    from_apex_deg = (survey["solar_longitude_deg"] + 270 - longitude_deg + 180) % 360 - 180
    axes.set_xticks(np.radians([-90, 0, 90]), ["Sun", "Apex", "Antihelion"])
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    axes.grid(color="grey", linewidth=0.4)
    axes.set_axisbelow(False)
    axes.set_title("Radiants, in Sun-centred ecliptic coordinates")
    _dots(axes, np.radians(from_apex_deg), np.radians(latitude_deg), survey["v_g_km_s"], "bottom")


def _histograms(axes: Axes, edges: Floats, columns: Mapping[str, Floats]) -> None:
    for index, (label, values) in enumerate(columns.items()):
        counts = np.histogram(values[np.isfinite(values)], edges)[0]
        axes.stairs(counts, edges, label=label, fill=index == 0, linewidth=1.5)
    axes.legend(fontsize="small")


def _speeds(axes: Axes, survey: Survey) -> None:
    speeds = survey["v_g_km_s"]
    _histograms(axes, np.arange(0.0, 81, 2), {"All": speeds, "Sporadic": speeds[survey["sporadic"] > 0]})
    axes.locator_params(axis="y", integer=True)
    axes.set(title="Speeds", xlabel="Geocentric speed (km/s)", ylabel="Meteors")


def _magnitudes(axes: Axes, survey: Survey) -> None:
    axes.set(title="Magnitudes of sporadics", xlabel="Absolute magnitude", ylabel="Meteors")
    is_lit = np.isfinite(survey["peak_abs_mag"]) & (survey["sporadic"] > 0)
    if not is_lit.any():
        return say_empty(axes, "No sporadic with a magnitude yet")
    peak, onset = survey["peak_abs_mag"][is_lit], survey["begin_abs_mag"][is_lit]
    edges = np.arange(math.floor(peak.min()) - 1, math.ceil(onset.max()) + 1.1, _MAG_STEP)
    if found := population(survey):
        mags = np.array([peak.min(), found.complete_to_mag])
        counts = found.meteors * math.log(found.ratio) * _MAG_STEP * found.ratio ** (mags - found.complete_to_mag)
        axes.plot(mags, counts, "--", color="C2", label=f"r = {found.ratio:.2f}")
    _histograms(axes, edges, {"Peak": peak, "Onset": onset})
    axes.set_yscale("log")
    axes.set_ylim(0.7, max(12, axes.get_ylim()[1]))
    return None


def _masses(axes: Axes, survey: Survey) -> None:
    axes.set(title="Mass against magnitude, of sporadics", xlabel="Peak absolute magnitude", ylabel="log10 mass (kg)")
    shown = (survey["mass_kg"] > 0) & (survey["sporadic"] > 0)
    if not shown.any():
        return say_empty(axes, "No sporadic with a magnitude yet")
    return _dots(
        axes, survey["peak_abs_mag"][shown], np.log10(survey["mass_kg"][shown]), survey["v_g_km_s"][shown], "right"
    )


SURVEY_PLOTS: dict[str, Callable[[Axes, Survey], None]] = {
    "radiants": _radiants,
    "speeds": _speeds,
    "magnitudes": _magnitudes,
    "masses": _masses,
}
