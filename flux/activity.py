"""How active a shower usually is, and the conventions by which rates, indices and masses are quoted."""

import csv
import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from orbits.showers import Shower, signed_deg

FLUX_MAG = 6.5  # a flux counts meteoroids of this peak absolute magnitude or brighter
SPORADIC = "SPO"
SPORADIC_INDEX = 3.0


class Peak(NamedTuple):
    peak_deg: float
    zhr: float
    rise: float  # decades for each degree of solar longitude
    fall: float


class Activity(NamedTuple):
    peaks: tuple[Peak, ...]
    floor_zhr: float
    population_index: float

    def zhr_at(self, solar_longitude_deg: float) -> float:
        zhr = self.floor_zhr
        for peak in self.peaks:
            after_deg = signed_deg(solar_longitude_deg - peak.peak_deg)
            zhr += peak.zhr * 10 ** -max(peak.fall * after_deg, -peak.rise * after_deg)
        return float(zhr)


def activity_of(shower: Shower) -> Activity:
    """A shower that is not tabled is taken for a minor one."""
    return _table().get(shower.code, Activity((Peak(shower.peak_deg, 1.0, 0.1, 0.1),), 0, 2.5))


def zhr_per_flux(index: float) -> float:
    """For a flux in meteoroids a square km and hour (Koschack and Rendtel 1990). It fails below an index of 1.5."""
    index = max(index, 1.5)
    return float(37_200 / ((13.1 * index - 16.5) * (index - 1.3) ** 0.748))


def mass_index(index: float) -> float:
    return 1 + 2.5 * math.log10(index)


def mass_g(abs_mag: float, speed_km_s: float) -> float:
    """Verniani (1964), and Jacchia and others (1967)."""
    return float(10 ** ((11.59 - abs_mag - 8.75 * math.log10(speed_km_s)) / 2.25))


@cache
def _table() -> dict[str, Activity]:
    lines = files("flux").joinpath("activity.csv").read_text("utf-8").splitlines()
    table: dict[str, Activity] = {}
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        peaks, floor_zhr, _ = table.get(row["code"], ((), 0, 0))
        peak = Peak(*(float(row[name]) for name in Peak._fields))
        table[row["code"]] = Activity(
            (*peaks, peak), floor_zhr + float(row["floor_zhr"]), float(row["population_index"])
        )
    return table
