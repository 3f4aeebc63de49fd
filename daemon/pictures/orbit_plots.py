"""One meteor's plots: residuals, lag, light curve and orbit."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daemon.base.wording import exact_moment
from daemon.formats.orbit_text import origin
from daemon.records import Orbit
from orbits.observation import Floats

_PLANETS_AU = {"Earth": 1.0, "Mars": 1.524, "Jupiter": 5.203}
_REACH_AU = 6


def overview(orbit: Orbit) -> Figure:
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    figure.suptitle(plain_text(f"{exact_moment(orbit.time)}: {origin(orbit)}"))
    for axes, draw in zip(figure.subplots(2, 2).flat, PLOTS.values(), strict=True):
        draw(axes, orbit)
    return figure


def plain_text(text: str) -> str:
    """Matplotlib reads mathematics between dollar signs, and its font lacks many letters."""
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text[:100]).replace("$", r"\$")


def say_empty(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center")
    axes.set(xticks=[], yticks=[])


def _cameras(orbit: Orbit) -> Iterator[tuple[str, str, dict[str, Floats]]]:
    for index, seen in enumerate(orbit.observations):
        picks = {name: np.array(column, float) for name, column in seen.picks}
        yield plain_text(seen.camera).lstrip("_") or "?", f"C{index % 10}", picks


def _against_time(axes: Axes, orbit: Orbit, column: str) -> None:
    for label, colour, picks in _cameras(orbit):
        wild = picks["outlier"] > 0
        axes.plot(picks["time_s"][~wild], picks[column][~wild], "o", color=colour, markersize=3.5, label=label)
        axes.plot(picks["time_s"][wild], picks[column][wild], "x", color=colour, scaley=False)
    axes.axhline(0, color="grey", linewidth=0.6)
    axes.set_xlabel("Time (s)")
    axes.legend(fontsize="small")


def _residuals(axes: Axes, orbit: Orbit) -> None:
    _against_time(axes, orbit, "across_arcsec")
    axes.set(title="Residuals across the track", ylabel="Arcseconds")


def _lag(axes: Axes, orbit: Orbit) -> None:
    _against_time(axes, orbit, "lag_m")
    axes.set(title="Lag behind the initial speed", ylabel="Metres")


def _light_curve(axes: Axes, orbit: Orbit) -> None:
    axes.set(title="Light curve", xlabel="Height (km)", ylabel="Absolute magnitude")
    if orbit.peak_abs_mag is None:
        return say_empty(axes, "No magnitudes were given")
    for label, colour, picks in _cameras(orbit):
        if np.isfinite(picks["abs_mag"]).any():
            axes.plot(picks["height_km"], picks["abs_mag"], "o-", color=colour, markersize=3.5, lw=0.8, label=label)
    axes.invert_xaxis()
    axes.invert_yaxis()
    axes.legend(fontsize="small")
    return None


def _orbit(axes: Axes, orbit: Orbit) -> None:
    axes.set_title("Orbit, from the ecliptic's north")
    if orbit.e is None or orbit.q_au is None:
        return say_empty(axes, "Bound to the Earth")
    e, semi_latus_au = orbit.e, orbit.q_au * (1 + orbit.e)
    turn = np.linspace(-math.pi, math.pi, 2001)
    nearness = (1 + e * np.cos(turn)) / semi_latus_au
    distance_au = 1 / np.where(nearness > 1 / (3 * _REACH_AU), nearness, np.nan)
    node, tilt, peri = np.radians(np.array([orbit.node_deg, orbit.i_deg, orbit.peri_deg], float))
    place = distance_au * (np.cos(turn + peri) + 1j * np.sin(turn + peri) * np.cos(tilt)) * np.exp(1j * node)
    is_north = np.sin(turn + peri) >= 0
    for shown, style, label in ((is_north, "-", "North of the ecliptic"), (~is_north, "--", "South")):
        axes.plot(np.where(shown, place.real, np.nan), place.imag, style, color="C3", label=label)

    reach_au = min(max(1.15 * np.nanmax(distance_au), 1.8), _REACH_AU)
    for name, radius_au in _PLANETS_AU.items():
        if radius_au < reach_au:
            axes.plot(radius_au * np.cos(turn), radius_au * np.sin(turn), color="grey", linewidth=0.6)
            if radius_au > 1:
                axes.text(0, radius_au, name, ha="center", va="bottom", color="grey", fontsize="small")
    earth = -np.exp(1j * math.radians(orbit.solar_longitude_deg))
    axes.plot(0, 0, "o", color="orange")
    axes.plot(earth.real, earth.imag, "o", color="C0", markersize=5, label="Earth")
    axes.set(xlim=(-reach_au, reach_au), ylim=(-reach_au, reach_au), aspect="equal", xlabel="au, towards the equinox")
    axes.legend(fontsize="x-small")
    return None


PLOTS: dict[str, Callable[[Axes, Orbit], None]] = {
    "residuals": _residuals,
    "lag": _lag,
    "light-curve": _light_curve,
    "orbit": _orbit,
}
