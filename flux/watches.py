"""Cuts a camera's spells into watches, in each of which geometry and completeness are one, and tallies a shower."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from calibration.psf import streak_area_px
from flux.association import align, name_shower
from flux.completeness import USUAL_FRAMES, USUAL_SPEED_PX, Completeness
from flux.exposure import SeenMeteor, Spell, Tracks
from flux.flights import MIN_ALTITUDE_DEG, MIN_PICKS, MIN_RADIANT_DEG, MIN_RATE_DEG_PER_S, fly
from flux.likelihood import Tally
from flux.radiants import radiant_of
from orbits.showers import Shower

USUAL_SIGMA_KM = 3.5  # of a light curve in height: a faint meteor then shines over some 15 km
MIN_TRIALS = 25
_TRIALS_PER_FIT = 500
_LONGEST_S = 900  # a radiant climbs 3 degrees in it at most
_MOVED_PX = 3.0
_HOPELESS_MAG = -12.0  # a margin below which a place counts as not watched
_CURVE_MARGIN_MAG, _CURVE_PICKS, _MIN_CURVES = 1.0, 6, 5


@dataclass(frozen=True, eq=False)
class Watch:
    spells: list[Spell]
    completeness: Completeness
    meteors: list[tuple[SeenMeteor, float]]  # each with its margin over its own limit

    @property
    def time(self) -> float:
        middles = [(spell.begin_time + spell.end_time) / 2 for spell in self.spells]
        return float(np.average(middles, weights=[spell.hours for spell in self.spells]))

    def depths(self) -> Iterator[tuple[float, float]]:
        """Each starry spell's time, and the peak magnitude at which it finds half of the usual meteors."""
        for spell in self.spells:
            if len(sigmas := spell.sigmas_at_mag_0[spell.sigmas_at_mag_0 > 0]):
                # A Gaussian light curve has the power of its peak for 0.71 of the frames that it is spread over.
                snr = (
                    np.median(sigmas)
                    * (0.71 * USUAL_FRAMES / streak_area_px(spell.psf_sigma_px, USUAL_SPEED_PX)) ** 0.5
                )
                usual = Tracks(*np.array([snr, spell.size[0] / 2, spell.size[1] / 2, USUAL_SPEED_PX, USUAL_FRAMES]))
                yield (spell.begin_time + spell.end_time) / 2, float(self.completeness.margin_mag(usual))

    def members(self, shower: Shower | None) -> tuple[list[tuple[SeenMeteor, float]], float]:
        """A shower's, and how many of them are expected by chance. For sporadics, less those named by chance."""
        place, members, chance = self.spells[0].place, [], 0.0
        for meteor, margin_mag in self.meteors:
            if shower is None:
                naming = name_shower(meteor.path, place)
                is_member = naming.shower is None
                chance -= is_member * naming.chance / (1 - naming.chance)
            else:
                alignment = align(meteor.path, radiant_of(shower, place, meteor.path.time), place)
                is_far = alignment.distance >= math.radians(MIN_RADIANT_DEG)
                is_member = is_far and alignment.is_member
                chance += is_far * alignment.chance_members
            if is_member:
                members.append((meteor, margin_mag))
        return members, chance

    def tally(self, shower: Shower | None, sigma_km: float = USUAL_SIGMA_KM) -> Tally:
        """Of a shower, or of the sporadics. It is empty while the radiant is low."""
        radiant = radiant_of(shower, self.spells[0].place, self.time) if shower else None
        if radiant and radiant.direction[2] < math.sin(math.radians(MIN_ALTITUDE_DEG)):
            return Tally()
        flights = fly(self.spells[0], radiant, sigma_km)
        margins = np.array([self.completeness.margin_mag(flights.tracks_in(spell)) for spell in self.spells])
        km2_h = np.outer([spell.hours for spell in self.spells], flights.area_km2)
        if not (is_watched := margins > _HOPELESS_MAG).any():
            return Tally()
        members, chance = self.members(shower)
        if chance < 0:  # sporadics that were named are lost, as if from a smaller area
            km2_h, chance = km2_h * len(members) / (len(members) - chance), 0.0
        return (
            Tally.of_area(margins[is_watched], km2_h[is_watched], self.completeness)
            + Tally.of_meteors(np.array([margin for _, margin in members]), self.completeness)
            + Tally(chance_members=chance, hours=sum(spell.hours for spell in self.spells if spell.gains.any()))
        )


def watches_of(
    spells: Sequence[Spell], meteors: Sequence[SeenMeteor], bin_of: Callable[[float], int] = lambda time: 0
) -> list[Watch]:
    """Of one camera. Time that was searched twice counts once, and no watch spans two bins."""
    meteors = sorted(meteors, key=lambda meteor: meteor.path.time)
    times, watches = [meteor.path.time for meteor in meteors], []
    for group in _with_enough_trials(list(_without_overlap(spells))):
        completeness = Completeness.fitted(np.concatenate([spell.trials for spell in group]), group[0].size)
        for _, of_bin in groupby(group, lambda spell: bin_of((spell.begin_time + spell.end_time) / 2)):
            for steady in _steady(list(of_bin)):
                seen = [
                    (meteor, float(completeness.margin_mag(meteor.track_in(spell))))
                    for spell in steady
                    for meteor in meteors[bisect_left(times, spell.begin_time) : bisect_left(times, spell.end_time)]
                    if _counts(meteor, spell)
                ]
                watches.append(Watch(steady, completeness, seen))
    return watches


def light_sigma_km(watches: Sequence[Watch], shower: Shower | None) -> float:
    """The median of the bright members' light curves, if enough of them peak in the field."""
    sigmas_km = []
    for watch in watches if shower else ():
        assert shower
        radiant, period_s = radiant_of(shower, watch.spells[0].place, watch.time), watch.spells[0].period_s
        for meteor, margin_mag in watch.members(shower)[0]:
            frames = np.flatnonzero(meteor.sums > 0)[1:-1]  # its first and last frames are lit only in part
            if margin_mag > _CURVE_MARGIN_MAG and len(frames) >= _CURVE_PICKS:
                weights = np.convolve(np.maximum(meteor.sums, 0), (1, 2, 1), "same")[frames]
                bend, slope, _ = np.polyfit(frames, np.log(meteor.sums[frames]), 2, w=weights)
                if bend < 0 and frames[0] < -slope / (2 * bend) < frames[-1]:
                    sigmas_km.append((-2 * bend) ** -0.5 * period_s * radiant.speed_km_s * radiant.direction[2])
    return float(np.clip(np.median(sigmas_km), 1, 10)) if len(sigmas_km) >= _MIN_CURVES else USUAL_SIGMA_KM


def _counts(meteor: SeenMeteor, spell: Spell) -> bool:
    return bool(
        len(meteor.sums) >= MIN_PICKS
        and meteor.path.middle[2] >= math.sin(math.radians(MIN_ALTITUDE_DEG))
        and meteor.path.rate_per_s >= math.radians(MIN_RATE_DEG_PER_S)
        and meteor.speed_px <= spell.max_speed_px_per_frame
        and spell.sigmas_at_mag_0[spell.cells(meteor.pixels)].any()
    )


def _without_overlap(spells: Sequence[Spell]) -> Iterator[Spell]:
    reached = -math.inf
    for spell in sorted(spells, key=lambda spell: spell.begin_time):
        if spell.end_time > max(reached, spell.begin_time):
            yield replace(spell, begin_time=max(spell.begin_time, reached))
            reached = spell.end_time


def _with_enough_trials(spells: list[Spell]) -> Iterator[list[Spell]]:
    for _, alike in groupby(spells, lambda spell: (spell.size, spell.gains.shape)):
        group = list(alike)
        counts = np.cumsum([len(spell.trials) for spell in group])
        if counts[-1] >= MIN_TRIALS:
            fits = max(counts[-1] // _TRIALS_PER_FIT, 1)
            numbers = np.maximum(counts - 1, 0) * fits // counts[-1]
            yield from ([group[at] for at in np.flatnonzero(numbers == number)] for number in np.unique(numbers))


def _steady(spells: list[Spell]) -> Iterator[list[Spell]]:
    steady = spells[:1]
    for spell in spells[1:]:
        first = steady[0]
        has_moved = spell.plate.time != steady[-1].plate.time and spell.plate.shift_px(first.plate) > _MOVED_PX
        has_new_rate = not math.isclose(spell.period_s, first.period_s, rel_tol=0.05)
        if has_moved or has_new_rate or spell.end_time - first.begin_time > _LONGEST_S:
            yield steady
            steady = []
        steady.append(spell)
    yield steady
