import numpy as np
import pytest

from flux.completeness import MAG_PER_LOG, Completeness
from flux.exposure import Tracks
from flux.likelihood import Tally, fit_flux
from tests.flux.skies import SIDE_PX, trials

SIZE = SIDE_PX, SIDE_PX


def tracks(snr, speed_px=10.0):
    return Tracks(*np.broadcast_arrays(snr, SIDE_PX / 4, SIDE_PX / 4, speed_px, 8.0))


def night(rng, flux, index, km2_h):
    """Half of its area finds meteors to magnitude 8, and the other half to 7. Magnitudes err by 0.1."""
    completeness, limits, chance = Completeness.fitted(trials(rng, 300), SIZE), np.array([7.0, 8.0]), rng.uniform(0, 3)
    count = rng.poisson(flux * km2_h * index ** (10 - 6.5))
    margins = rng.choice(limits, count) - (10 + np.log(rng.random(count)) / np.log(index))
    margins = np.r_[
        margins[margins > rng.logistic(0, 0.1 * MAG_PER_LOG, count)], rng.exponential(1, rng.poisson(chance))
    ]

    def measured(true_margins):
        return completeness.margin_mag(tracks(9 * 10 ** (0.4 * true_margins)))

    seen = Tally.of_meteors(measured(margins + rng.normal(0, 0.1, len(margins))), completeness)
    return (
        seen + Tally.of_area(measured(limits - 6.5), np.full(2, km2_h / 2), completeness) + Tally(chance_members=chance)
    )


def test_the_intervals_of_200_nights_hold_the_truth():
    rng, holds, ratios = np.random.default_rng(1), [], []
    for _ in range(200):
        flux, index = 10 ** rng.uniform(-2, 0), rng.uniform(1.8, 3.0)
        fit = fit_flux(night(rng, flux, index, 10 ** rng.uniform(0.3, 2.2) / flux), index)
        holds.append((fit.flux_km2_h.low <= flux <= fit.flux_km2_h.high, fit.index_source == "fitted"))
        if fit.index_source == "fitted":
            ratios.append((fit.flux_km2_h.best / flux, fit.population_index.low <= index <= fit.population_index.high))
    (held, fitted), (ratio, index_held) = np.mean(holds, axis=0), np.mean(ratios, axis=0)
    print(f"held {held:.3f}, fitted {fitted:.2f}, flux over the truth {ratio:.3f}, index held {index_held:.3f}")
    assert 0.9 <= held <= 0.99 and 0.4 < fitted < 0.9
    assert ratio == pytest.approx(1, abs=0.06) and index_held >= 0.9


def test_no_shower_gives_an_upper_limit_with_the_tabled_index():
    fit = fit_flux(night(np.random.default_rng(2), 0, 2.2, 50), 2.0)
    assert fit.flux_km2_h.low == 0 < fit.flux_km2_h.high < 0.1
    assert (fit.index_source, fit.population_index.best) == ("tabled", 2.0)


def test_the_fit_finds_the_curve_that_made_the_trials():
    fitted = Completeness.fitted(trials(np.random.default_rng(3), 4000, 11, 0.15, speed_slope=0.2), SIZE)
    assert fitted.margin_mag(tracks(11 * np.array([1, 3**0.2]), np.array([10, 30]))) == pytest.approx([0, 0], abs=0.05)
    assert fitted.width_mag == pytest.approx(0.15 * MAG_PER_LOG, rel=0.15) and fitted.ceiling > 0.97
