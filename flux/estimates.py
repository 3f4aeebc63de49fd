"""A shower's flux in bins and in all, with the figures that observers quote beside it."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from statistics import fmean

import numpy as np

from flux.activity import FLUX_MAG, SPORADIC, SPORADIC_INDEX, activity_of, mass_g, mass_index, zhr_per_flux
from flux.flights import SPORADIC_SPEEDS_KM_S
from flux.likelihood import FluxFit, IndexSource, Tally, fit_flux, flux_at
from flux.watches import Watch, light_sigma_km
from orbits.earth import solar_longitude_deg
from orbits.showers import Shower

_AT_ONCE_S = np.array([-0.5, 0.5])


@dataclass(frozen=True)
class FluxEstimate:
    """Intervals are 95% ones. docs/flux.md explains each field."""

    shower: str
    begin_time: float
    end_time: float
    solar_longitude_deg: float
    cameras: int
    hours: float
    meteors: int
    chance_members: float
    flux_km2_h: float
    flux_low_km2_h: float
    flux_high_km2_h: float
    is_upper_limit: bool
    zhr: float
    zhr_low: float
    zhr_high: float
    population_index: float
    population_index_low: float
    population_index_high: float
    index_source: IndexSource
    mass_index: float
    limiting_abs_mag: float
    limiting_mass_g: float
    time_area_km2_h: float
    light_sigma_km: float
    cloud_share: float
    masked_share: float
    moon_up_share: float
    moon_lit_share: float
    is_total: bool = False


def estimate_flux(
    watches: Sequence[Watch], shower: Shower | None, bin_of: Callable[[float], int]
) -> list[FluxEstimate]:
    """One for each bin, and a last for all of them; none if nothing could have been seen. No shower means sporadics.

    The bins share the index of the whole, so that their differences are those of their counts.
    """
    sigma_km = light_sigma_km(watches, shower)
    bins: dict[int, list[tuple[Watch, Tally]]] = defaultdict(list)
    for watch in watches:
        if (tally := watch.tally(shower, sigma_km)).hours:
            bins[bin_of(watch.time)].append((watch, tally))
    if not bins:
        return []
    parts = [bins[number] for number in sorted(bins)]
    parts.append([pair for part in parts for pair in part])
    tallies = [sum((tally for _, tally in part), Tally()) for part in parts]
    weighed = [tally.thinned(1 / _sightings(part, shower)) for part, tally in zip(parts, tallies, strict=True)]
    whole = fit_flux(weighed[-1], activity_of(shower).population_index if shower else SPORADIC_INDEX)
    source: IndexSource = "shared" if whole.index_source == "fitted" else "tabled"
    fits = [*(flux_at(tally, whole.population_index.best, source) for tally in weighed[:-1]), whole]
    *each, total = (
        _estimate([watch for watch, _ in part], tally, fit, shower, sigma_km)
        for part, tally, fit in zip(parts, tallies, fits, strict=True)
    )
    return [*each, replace(total, is_total=True)]


def _sightings(part: Sequence[tuple[Watch, Tally]], shower: Shower | None) -> float:
    """How many cameras saw the usual member. Their count varies so many times as much as a Poisson one."""
    if len({watch.spells[0].camera for watch, _ in part}) < 2:
        return 1.0
    times: dict[str, list[float]] = defaultdict(list)
    for watch, _ in part:
        times[watch.spells[0].camera] += [meteor.path.time for meteor, _ in watch.members(shower)[0]]

    def pairs(apart_s: float) -> int:
        return sum(
            int(np.diff(np.searchsorted(sorted(one), np.add.outer(other, apart_s + _AT_ONCE_S))).sum())
            for one, other in combinations(times.values(), 2)
        )

    # Meteors that are some seconds apart show how many coincide by chance.
    shared = pairs(0) - fmean(map(pairs, (-6, -4, -2, 2, 4, 6)))
    return 1 + 2 * max(shared, 0) / max(sum(map(len, times.values())), 1)


def _estimate(watches: list[Watch], tally: Tally, fit: FluxFit, shower: Shower | None, sigma_km: float) -> FluxEstimate:
    spells = [spell for watch in watches for spell in watch.spells]
    hours, index = [spell.hours for spell in spells], fit.population_index.best
    limit_mag = FLUX_MAG + math.log(tally.effective_at(index) / tally.watched_km2_h) / math.log(index)
    zhr = [flux * zhr_per_flux(index) for flux in fit.flux_km2_h]
    return FluxEstimate(
        shower=shower.code if shower else SPORADIC,
        begin_time=min(spell.begin_time for spell in spells),
        end_time=max(spell.end_time for spell in spells),
        solar_longitude_deg=solar_longitude_deg(fmean([spell.begin_time for spell in spells], hours)),
        cameras=len({spell.camera for spell in spells}),
        hours=tally.hours,
        meteors=tally.meteors,
        chance_members=tally.chance_members,
        flux_km2_h=fit.flux_km2_h.best,
        flux_low_km2_h=fit.flux_km2_h.low,
        flux_high_km2_h=fit.flux_km2_h.high,
        is_upper_limit=not fit.flux_km2_h.low,
        zhr=zhr[0],
        zhr_low=zhr[1],
        zhr_high=zhr[2],
        population_index=index,
        population_index_low=fit.population_index.low,
        population_index_high=fit.population_index.high,
        index_source=fit.index_source,
        mass_index=mass_index(index),
        limiting_abs_mag=limit_mag,
        limiting_mass_g=mass_g(limit_mag, shower.v_g_km_s if shower else fmean(SPORADIC_SPEEDS_KM_S)),
        time_area_km2_h=tally.effective_at(index),
        light_sigma_km=sigma_km,
        cloud_share=fmean([spell.cloud_share for spell in spells], hours),
        masked_share=fmean([spell.masked_share for spell in spells], hours),
        moon_up_share=fmean([spell.moon_altitude_deg > 0 for spell in spells], hours),
        moon_lit_share=fmean([spell.moon_lit_share for spell in spells], hours),
    )
