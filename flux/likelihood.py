"""Flux and population index together, by the Poisson likelihood of the meteors that were seen.

Meteors grow more numerous by the index with each magnitude. So their margins over each one's own limit fall off by the
same index, whatever their tracks, and their number gives the flux.
"""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.special import gammaincinv, xlogy

from calibration.sky import Array
from flux.completeness import Completeness

INDICES = np.geomspace(1.2, 6.0, 161)
MIN_MEMBERS_FOR_INDEX = 20
# Near the limit a measured magnitude is biased, and a bright one may saturate. So those two are only counted.
_FAINT_MAG, _BRIGHT_MAG = 0.75, 4.0
_SIGMAS = 1.96
_LOGS = np.log(INDICES)

IndexSource = Literal["fitted", "shared", "tabled"]


@dataclass(frozen=True, eq=False)
class Tally:
    """All that a flux needs. Tallies of any times and cameras add up. The arrays run over INDICES."""

    meteors: int = 0
    chance_members: float = 0.0
    hours: float = 0.0
    watched_km2_h: float = 0.0  # in which bright meteors would have been seen
    effective_km2_h: Array = field(default_factory=lambda: np.zeros_like(INDICES))  # meteors for a flux of 1
    doubt_km2_h: Array = field(default_factory=lambda: np.zeros_like(INDICES))  # its error, from the trials
    log_shape: Array = field(default_factory=lambda: np.zeros_like(INDICES))  # the likelihood of the margins

    @classmethod
    def of_area(cls, margins_mag: Array, km2_h: Array, completeness: Completeness) -> Self:
        """Of flights of the flux's own magnitude, each with its margin and its share of area and time."""
        rounded, which = np.unique(np.round(margins_mag * 50), return_inverse=True)
        effective = np.exp(_LOGS[:, None] * rounded / 50) @ np.bincount(which, km2_h, len(rounded))
        effective *= completeness.ceiling * completeness.spill(INDICES)
        doubt = effective * _LOGS * completeness.error_mag
        return cls(watched_km2_h=float(km2_h.sum()), effective_km2_h=effective, doubt_km2_h=doubt)

    @classmethod
    def of_meteors(cls, margins_mag: Array, completeness: Completeness) -> Self:
        spill, margins = completeness.spill(INDICES), margins_mag[margins_mag >= _FAINT_MAG]
        shape = (len(margins_mag) - len(margins)) * np.log1p(-(INDICES**-_FAINT_MAG) / spill)
        shape -= np.minimum(margins, _BRIGHT_MAG).sum() * _LOGS + len(margins) * np.log(spill)
        return cls(meteors=len(margins_mag), log_shape=shape + (margins < _BRIGHT_MAG).sum() * np.log(_LOGS))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    def thinned(self, share: float) -> Self:
        """The same flux and index, from a share of the evidence."""
        names = "meteors", "chance_members", "effective_km2_h", "doubt_km2_h", "log_shape"
        return replace(self, **{name: getattr(self, name) * share for name in names})

    @property
    def members(self) -> float:
        return max(self.meteors - self.chance_members, 0.0)

    def effective_at(self, index: float) -> float:
        return float(np.interp(index, INDICES, self.effective_km2_h))


class Interval(NamedTuple):
    best: float
    low: float
    high: float


class FluxFit(NamedTuple):
    flux_km2_h: Interval
    population_index: Interval
    index_source: IndexSource


def fit_flux(tally: Tally, tabled_index: float) -> FluxFit:
    """The tally must have an area. Its intervals are 95% ones, by the profile of the likelihood."""
    if tally.members < MIN_MEMBERS_FOR_INDEX:
        return flux_at(tally, tabled_index, "tabled")
    shape = tally.log_shape * tally.members / tally.meteors  # chance members say nothing of the shower's index
    shape, best = shape - shape.max(), int(shape.argmax())
    flux = tally.members / tally.effective_km2_h[best]
    fluxes = flux * np.geomspace(1 / 30, 30, 1361)
    expected = fluxes[:, None] * tally.effective_km2_h + tally.chance_members
    profile = (xlogy(tally.meteors, expected / tally.meteors) - expected + tally.meteors + shape).max(axis=1)
    inside, indices = fluxes[profile >= -(_SIGMAS**2) / 2], INDICES[shape >= -(_SIGMAS**2) / 2]
    index = Interval(float(INDICES[best]), float(indices[0]), float(indices[-1]))
    return FluxFit(_widened(Interval(flux, inside[0], inside[-1]), tally, index.best), index, "fitted")


def flux_at(tally: Tally, index: float, source: IndexSource) -> FluxFit:
    """With a given index, and Garwood's exact interval for the count."""
    count, chance = tally.meteors, tally.chance_members
    low = max(gammaincinv(count, 0.025) - chance, 0) if count else 0.0
    high = max(gammaincinv(count + 1, 0.975) - chance, gammaincinv(1, 0.975))  # never below that of seeing none
    flux = Interval(*(float(each) / tally.effective_at(index) for each in (tally.members, low, high)))
    return FluxFit(_widened(flux, tally, index), Interval(index, index, index), source)


def _widened(flux: Interval, tally: Tally, index: float) -> Interval:
    """By the error of the completeness."""
    doubt = _SIGMAS * float(np.interp(index, INDICES, tally.doubt_km2_h)) / tally.effective_at(index)
    if not flux.low:
        return flux._replace(high=flux.high * math.exp(doubt))
    down, up = (math.hypot(math.log(end / flux.best), doubt) for end in (flux.low, flux.high))
    return Interval(float(flux.best), float(flux.best * math.exp(-down)), float(flux.best * math.exp(up)))
