"""Watches the stations' counts for a shower's outburst, and the orbits for a new radiant."""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.sky import angle_deg
from daemon.formats.flux_input import seen_meteor
from daemon.records import Event, Outburst
from flux.activity import activity_of, zhr_per_flux
from flux.exposure import SeenMeteor, Spell
from flux.outbursts import YEAR_S, radiant_excess, shower_excess
from flux.watches import Watch, watches_of
from orbits.earth import from_angles, solar_longitude_deg, to_angles, unit
from orbits.showers import Shower

RADIANT_SPAN_S = 6 * 3600
_BATCH_S, _SHOWER_SPAN_S = 600, 3600
_QUIET_S = 6 * 3600  # after an alert, of the same shower or radiant
_SAME_METEOR_S, _SAME_RADIANT_DEG = 0.5, 6.0
_MOST_WAITING = 5000


class _Count(NamedTuple):
    time: float
    shower: str
    member_times: list[float]
    usual: float
    chance_members: float


class OutburstWatch:
    """Each of its two tests spends `false_per_year`, spread over all the times that it could be made in a year."""

    def __init__(self, showers: Sequence[Shower], false_per_year: float) -> None:
        self._showers, self._false_per_year = showers, false_per_year
        self._spells: dict[str, list[Spell]] = defaultdict(list)
        self._meteors: dict[str, dict[str, SeenMeteor]] = defaultdict(dict)
        self._counts: list[_Count] = []
        self._counted_to: dict[str, float] = defaultdict(float)
        self._told: deque[Outburst] = deque(maxlen=100)

    def take_event(self, event: Event) -> None:
        self._meteors[event.camera].pop(event.id, None)
        if not event.cued_by and (meteor := seen_meteor(event)):
            waiting = self._meteors[event.camera]
            waiting[event.id] = meteor
            if len(waiting) > _MOST_WAITING:  # a station that tells no exposure
                del waiting[next(iter(waiting))]

    def take_spell(self, spell: Spell) -> list[Outburst]:
        """The newest spell waits for the next batch, as its last meteors may still be on their way."""
        camera, spells = spell.camera, self._spells[spell.camera]
        if spell.begin_time < self._counted_to[camera]:  # searched late, or again
            return []
        spells.append(spell)
        if spell.begin_time - spells[0].begin_time < _BATCH_S:
            return []
        self._spells[camera], self._counted_to[camera] = [spell], spell.begin_time
        meteors = self._meteors[camera]
        self._meteors[camera] = {key: each for key, each in meteors.items() if each.path.time >= spell.begin_time}
        longitude_deg = solar_longitude_deg(spell.begin_time)
        active = [each for each in self._showers if each.is_active(longitude_deg)]
        self._counts = [count for count in self._counts if abs(count.time - spell.begin_time) < _SHOWER_SPAN_S]
        watches = watches_of(spells[:-1], list(meteors.values()))
        self._counts += [_count(watch, shower) for watch in watches for shower in active]
        tests_per_year = YEAR_S / _BATCH_S * len(active) * len(self._spells)
        return self._news([self._shower_case(shower.code, spell.begin_time, tests_per_year) for shower in active])

    def take_radiants(self, time: float, rows: Sequence[tuple[float, float, float]]) -> list[Outburst]:
        """The sporadic orbits of the last RADIANT_SPAN_S, the newest last."""
        if not rows:
            return []
        ra_deg, dec_deg, speeds_km_s = np.array(rows).T
        radiants = from_angles(ra_deg, dec_deg)
        excess, is_near = radiant_excess(radiants, speeds_km_s)
        ra, dec = to_angles(unit(radiants[is_near].mean(axis=0)))
        case = Outburst(
            time=time,
            begin_time=time - RADIANT_SPAN_S,
            shower=None,
            meteors=excess.meteors,
            expected=round(excess.expected, 2),
            false_per_year=excess.chance * len(rows) * YEAR_S / RADIANT_SPAN_S,
            ra_deg=float(ra),
            dec_deg=float(dec),
            v_g_km_s=float(speeds_km_s[is_near].mean()),
        )
        return self._news([case])

    def _shower_case(self, code: str, time: float, tests_per_year: float) -> Outburst:
        counts = [count for count in self._counts if count.shower == code]
        # A meteor that several cameras saw counts once, so that the count stays a Poisson one.
        times = np.sort([time for count in counts for time in count.member_times])
        meteors = int((np.diff(times, prepend=-np.inf) > _SAME_METEOR_S).sum())
        excess = shower_excess(meteors, sum(each.usual for each in counts), sum(each.chance_members for each in counts))
        return Outburst(
            time=time,
            begin_time=time - _SHOWER_SPAN_S,
            shower=code,
            meteors=meteors,
            expected=round(excess.expected, 2),
            false_per_year=excess.chance * tests_per_year,
        )

    def _news(self, cases: list[Outburst]) -> list[Outburst]:
        strong = [case for case in cases if case.false_per_year <= self._false_per_year]
        news = [case for case in strong if not any(_is_same(case, told) for told in self._told)]
        self._told += news
        return news


def _count(watch: Watch, shower: Shower) -> _Count:
    tally, activity = watch.tally(shower), activity_of(shower)
    flux_km2_h = activity.zhr_at(solar_longitude_deg(watch.time)) / zhr_per_flux(activity.population_index)
    times = [meteor.path.time for meteor, _ in watch.members(shower)[0]] if tally.meteors else []
    usual = flux_km2_h * tally.effective_at(activity.population_index)
    return _Count(watch.time, shower.code, times, usual, tally.chance_members)


def _is_same(one: Outburst, other: Outburst) -> bool:
    places = (from_angles(each.ra_deg or 0, each.dec_deg or 0) for each in (one, other))
    return (
        one.shower == other.shower
        and abs(one.time - other.time) < _QUIET_S
        and float(angle_deg(*places)) < _SAME_RADIANT_DEG
    )
