import numpy as np

from calibration.sky import horizontal
from daemon.hub.outbursts import RADIANT_SPAN_S, OutburstWatch
from daemon.records import Event, EventCalibration
from flux.activity import activity_of, zhr_per_flux
from flux.outbursts import YEAR_S, shower_excess
from flux.watches import watches_of
from orbits.earth import solar_longitude_deg
from tests.flux.skies import PERSEIDS, TIME, flight, plate, spell

SPELLS = [spell(TIME + 60 * minute) for minute in range(11)]


def perseid(number, time):
    directions, times = flight(plate().axes[2])
    columns = zip(times - TIME + time, *plate().pixels(directions).T, *horizontal(directions), strict=True)
    picks = [dict(zip(("time", "x", "y", "az", "alt"), row, strict=True), seq=0, sum=3000) for row in columns]
    used = EventCalibration(plate_rms_deg=0.01)
    return Event(id=str(number), camera="02F", picks=picks, speed_px_per_frame=25, calibration=used)


def alerts_at(times_usual):
    hub, flux = OutburstWatch([PERSEIDS], 1), activity_of(PERSEIDS).zhr_at(solar_longitude_deg(TIME)) / zhr_per_flux(2)
    usual = flux * sum(watch.tally(PERSEIDS).effective_at(2) for watch in watches_of(SPELLS[:-1], []))
    for number, time in enumerate(np.linspace(TIME + 1, TIME + 599, round(times_usual * usual))):
        hub.take_event(perseid(number, time))
    return [alert for each in [*SPELLS, spell(TIME + 1300)] for alert in hub.take_spell(each)]


def test_a_shower_far_above_its_usual_level_is_told_once():
    assert alerts_at(2.5) == []
    (alert,) = alerts_at(12)
    assert alert.shower == "PER" and 10 < alert.meteors / alert.expected < 14


def test_the_chance_of_a_count_is_not_understated():
    counts = np.random.default_rng(1).poisson(3 * 4 + 0.5, 5000)
    assert 0.002 < np.mean([shower_excess(count, 4, 0.5).chance < 0.02 for count in counts]) <= 0.02


def test_a_crowded_sporadic_source_is_no_new_radiant_but_a_tight_group_is():
    rng, hub, rows = np.random.default_rng(2), OutburstWatch([], 1), []
    for number in range(3000):  # 60 in each span, for 12 days
        rows = [*rows[-59:], (*rng.normal((100, 10), 8), rng.normal(62, 4))]
        assert hub.take_radiants(number * RADIANT_SPAN_S / 60, rows) == []
    told = []
    for number in range(9):
        rows.append((*rng.normal((250, 60), 0.7), rng.normal(24, 0.6)))
        told += hub.take_radiants(YEAR_S + number, rows)
    (alert,) = told
    assert alert.shower is None and abs(alert.ra_deg - 250) < 1 and abs(alert.v_g_km_s - 24) < 1
