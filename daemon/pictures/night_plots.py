"""What a night brought, as plots."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from calibration.sky import Array
from daemon.base.wording import moment
from daemon.pictures.keogram import keogram_of
from daemon.pictures.night_axis import KEOGRAM_EDGES, NightAxis
from daemon.pictures.orbit_plots import plain_text, say_empty
from daemon.pictures.screen import screen_png
from daemon.storage.sky_log import SkyView
from flux.activity import SPORADIC
from flux.estimates import FluxEstimate
from orbits.earth import from_angles, to_angles, unit

_COLOURS, _GREY, _MOON = ("#6cb6ff", "#f2b84b", "#4cc38a", "#ff7068", "#b3a9d9"), "#93a1b5", "#e8e3c0"
_MOST_SHOWERS, _FEW_PATHS, _MOST_PATHS = 8, 30, 400


@dataclass(frozen=True)
class NightFindings:
    axis: NightAxis
    showers: list[str | None]  # of each meteor that has RA and Dec; None without an azimuth
    ends_deg: Array  # of those: RA and Dec of the first pick, and of the last
    radiants_deg: dict[str, tuple[float, float]]
    peak_mags: list[float]
    saturated_mags: list[float]  # of the others, which were brighter than that
    completeness: Array  # rows of a peak magnitude and the share that is found
    depths: dict[str, Array]  # by camera: rows of a time and the peak magnitude at which half of the meteors are found
    fluxes: list[list[FluxEstimate]]
    views: list[SkyView]

    @property
    def shower_counts(self) -> Counter[str]:
        return Counter(filter(None, self.showers))

    @property
    def colours(self) -> dict[str, str]:
        ranked = [code for code, _ in self.shower_counts.most_common() if code != SPORADIC]
        return dict(zip(ranked, _COLOURS, strict=False))

    def seen_by(self, camera: str) -> Self:
        """With only that camera's depths and views."""
        depths = {name: rows for name, rows in self.depths.items() if name == camera}
        return replace(self, depths=depths, views=[view for view in self.views if view.camera == camera])


def flux_png(fluxes: list[list[FluxEstimate]], by_solar_longitude: bool) -> bytes:
    """Each list holds a shower's bins, and last their total."""

    def draw(axes: Axes, _: None) -> None:
        _draw_flux(axes, fluxes, {fluxes[0][0].shower: _COLOURS[0]}, by_solar_longitude)
        if by_solar_longitude:
            axes.set_xlabel("Solar longitude (degrees)")
            axes.ticklabel_format(axis="x", useOffset=False)
            axes.locator_params(axis="x", nbins=4)
        else:
            ticks = np.linspace(
                min(each[-1].begin_time for each in fluxes), max(each[-1].end_time for each in fluxes), 3
            )
            axes.set_xticks(ticks, [moment(tick, "%d %b\n%H:%M UTC") for tick in ticks])

    return screen_png(draw, None)


def _draw_flux(axes: Axes, fluxes: Sequence[Sequence[FluxEstimate]], colours: dict[str, str], by_sun: bool) -> None:
    for *bins, whole in fluxes:
        places = np.array([b.solar_longitude_deg if by_sun else (b.begin_time + b.end_time) / 2 for b in bins])
        best, low, high = np.array([(b.flux_km2_h, b.flux_low_km2_h, b.flux_high_km2_h) for b in bins]).T
        colour, is_known = colours.get(whole.shower, _GREY), low > 0
        label = plain_text(f"{_name(whole.shower)}, r = {whole.population_index:.1f}")
        errors = np.array([best - low, high - best])[:, is_known]
        axes.errorbar(places[is_known], best[is_known], errors, fmt="o", markersize=4, color=colour, label=label)
        axes.plot(places[~is_known], high[~is_known], "v", color=colour, fillstyle="none")
    axes.set(yscale="log", ylabel="Flux to mag 6.5 (per km2 and hour)")
    axes.yaxis.set_major_formatter("{x:g}")
    decades = np.ptp(np.log10(axes.get_ylim()))
    if decades >= 1:
        axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    axes.yaxis.set_minor_formatter("{x:g}" if decades < 2.5 else "")
    axes.legend(fontsize="small")


def _flux(axes: Axes, night: NightFindings) -> None:
    if not night.fluxes:
        lack = "No completeness was measured under stars" if night.shower_counts else _why_no_showers(night)
        return say_empty(axes, lack)
    _draw_flux(axes, night.fluxes, night.colours, by_sun=False)
    return _through_the_night(axes, night.axis)


def _depth(axes: Axes, night: NightFindings) -> None:
    stars = [(view.time, view.limiting_mag) for view in night.views if view.limiting_mag is not None]
    depths = np.reshape([row for rows in night.depths.values() for row in rows], (-1, 2))
    if not (stars or len(depths)):
        return say_empty(axes, "No stars were measured")
    if len(depths):
        axes.plot(*depths.T, ".", markersize=4, color=_COLOURS[0], label="meteors: half are found")
    axes.plot(*np.reshape(stars, (-1, 2)).T, ".", markersize=4, color=_COLOURS[1], label="stars in one frame")
    low, high = axes.get_ylim()
    axes.set(ylabel="Magnitude", ylim=(low - 0.5, high + 0.5))
    axes.legend(fontsize="small")
    return _through_the_night(axes, night.axis)


def _keogram(axes: Axes, night: NightFindings) -> None:
    if not night.views:
        return say_empty(axes, "No pictures of the sky are kept")
    span = night.axis[:2]
    axes.imshow(keogram_of(night.views, span), "gray", vmin=0, vmax=1, aspect="auto", extent=(*span, 0, 1), zorder=1)
    axes.set(yticks=[], ylabel="The frame's middle column")
    left, right = KEOGRAM_EDGES
    axes.set_position((left, 0.14, right - left, 0.84))  # which takes it out of the automatic layout
    return _through_the_night(axes, night.axis)


def _showers(axes: Axes, night: NightFindings) -> None:
    if not night.shower_counts:
        return say_empty(axes, _why_no_showers(night))
    codes, counts = zip(*night.shower_counts.most_common(_MOST_SHOWERS), strict=True)
    colours = [night.colours.get(code, _GREY) for code in codes]
    axes.bar_label(axes.barh([_name(code) for code in codes], counts, color=colours), padding=3)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Meteors", xlim=(0, 1.15 * counts[0]), ylim=(max(len(codes), 4) - 0.4, -0.6))
    return None


def _radiants(axes: Axes, night: NightFindings) -> None:
    if not night.showers:
        return say_empty(axes, _why_no_showers(night))
    step, back = -(-len(night.showers) // _MOST_PATHS), np.radians(np.linspace(0, 90, 46))[:, None]
    boldness = 0.4 if len(night.showers) > _FEW_PATHS else 1.0
    for code, ends in zip(night.showers[::step], night.ends_deg[::step], strict=True):
        first, last = from_angles(ends[::2], ends[1::2])
        behind = unit(first * (first @ last) - last + 1e-12)
        ra, dec = to_angles(np.cos(back) * first + np.sin(back) * behind)
        dec[1:][np.abs(np.diff(ra)) > 180] = np.nan
        axes.plot(ra, dec, color=night.colours.get(code or "", _GREY), linewidth=boldness, alpha=min(boldness, 1))
    for code in night.colours.keys() & night.radiants_deg.keys():
        axes.plot(*night.radiants_deg[code], "o", color="white", fillstyle="none", markersize=10)
        axes.annotate(plain_text(code), night.radiants_deg[code], (7, -14), textcoords="offset points")
    axes.set(xlim=(360, 0), xticks=range(0, 361, 90), xlabel="RA (degrees)", ylabel="Dec (degrees)")
    return None


def _magnitudes(axes: Axes, night: NightFindings) -> None:
    if not (mags := night.peak_mags + night.saturated_mags):
        return say_empty(axes, "No meteor has a magnitude")
    edges = np.arange(np.floor(min(mags)), max(mags) + 1.6, 0.5)
    looks: dict[str, Any] = {
        "color": [_COLOURS[0], _COLOURS[3]],
        "label": ["_measured", "saturated, so brighter still"],
    }
    axes.hist([night.peak_mags, night.saturated_mags], edges.tolist(), stacked=True, rwidth=0.9, **looks)
    if night.saturated_mags:
        axes.legend(fontsize="small", loc="lower left", bbox_to_anchor=(0, 1))  # clear of the bars and the curve
    axes.locator_params(axis="y", integer=True)
    axes.set(xlabel="Peak apparent magnitude", ylabel="Meteors", xlim=edges[[0, -1]])
    if len(night.completeness):
        shares = axes.twinx()
        shares.plot(night.completeness[:, 0], 100 * night.completeness[:, 1], color=_COLOURS[1])
        shares.set(ylim=(0, 105), ylabel="Found (%)")
    return None


def _why_no_showers(night: NightFindings) -> str:
    return "It needs the site and a true clock" if night.showers else "No meteor was measured on a plate"


def _through_the_night(axes: Axes, axis: NightAxis) -> None:
    for begin_time, end_time, level in axis.twilight:
        axes.axvspan(begin_time, end_time, color=_COLOURS[0], alpha=0.07 * level, linewidth=0, zorder=0)
    for begin_time, end_time, _ in axis.moon:
        axes.axvspan(begin_time, end_time, 0.975, 1, color=_MOON, linewidth=0, zorder=3)
    axes.set_xticks(axis.ticks, [moment(tick, "%H:%M") for tick in axis.ticks])
    axes.set(xlim=axis[:2], xlabel="UTC")


def _name(code: str) -> str:
    return "sporadic" if code == SPORADIC else plain_text(code)


NIGHT_PLOTS: dict[str, Callable[[Axes, NightFindings], None]] = {
    "showers": _showers,
    "radiants": _radiants,
    "flux": _flux,
    "magnitudes": _magnitudes,
    "depth": _depth,
    "keogram": _keogram,
}
