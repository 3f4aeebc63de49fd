"""Tables of showers: the shipped one, the IAU Meteor Data Center's list, and RMS's established_showers.csv."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from statistics import median
from typing import NamedTuple

from orbits.observation import OrbitError
from orbits.showers import Shower, signed_deg, usual_drift

_OWN_COLUMNS = (
    *("number", "code", "name", "begin_deg", "peak_deg", "end_deg"),
    *("ra_deg", "dec_deg", "ra_drift", "dec_drift", "v_g_km_s"),
)
_RMS_COLUMNS = (*_OWN_COLUMNS[:7], "ra_drift", "dec_deg", "dec_drift", "v_g_km_s", "v_g_drift")
_MIN_IAU_COLUMNS = 20
_MAX_SHOWERS = 5000

# The IAU's list gives no period of activity. A shower is taken as active this far beyond the solar longitudes of its
# published solutions, and twice as far if one of them holds thousands of meteors, since rich showers have long tails.
_ACTIVITY_MARGIN_DEG = 10
_RICH_METEORS = 2500


class _Solution(NamedTuple):
    """One row of the IAU's list."""

    code: str
    name: str
    status: float
    solar_longitude_deg: float
    ra_deg: float
    dec_deg: float
    ra_drift: float
    dec_drift: float
    v_g_km_s: float
    meteors: float


@cache
def established_showers() -> tuple[Shower, ...]:
    """The shipped table."""
    return parse_showers(files("orbits").joinpath("showers.csv").read_text("utf-8"))


def parse_showers(text: str) -> tuple[Shower, ...]:
    """A table in any of the three layouts. Ours is known by its heading, and the others by their number of columns."""
    showers: list[Shower] = []
    solutions: dict[int, list[_Solution]] = defaultdict(list)
    heading: list[str] = []
    for line_number, line in enumerate(text.splitlines(), 1):
        try:
            cells = _cells(line)
            if set(_OWN_COLUMNS) <= {cell.lower() for cell in cells}:
                heading = [cell.lower() for cell in cells]
            elif not any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in cells[3:]):
                continue  # a comment, a title or another layout's heading
            elif "\N{REPLACEMENT CHARACTER}" in "".join(cells[:5]):
                raise ValueError("it has letters of an unknown code page, so save it as UTF-8")
            elif heading:
                showers.append(_shower(dict(zip(heading, cells, strict=False))))
            elif len(cells) >= _MIN_IAU_COLUMNS:
                solutions[int(_number(cells[1]))].append(_iau_solution(cells))
            elif len(cells) > len(_RMS_COLUMNS):
                showers.append(_shower(dict(zip(_RMS_COLUMNS, cells, strict=False))))
            else:
                raise ValueError(f"it has {len(cells)} columns, and no heading names all of ours")
        except (ValueError, csv.Error) as error:
            raise OrbitError(f"line {line_number} is no row of a shower table: {str(error)[:100]}") from error
    showers += [shower for number, rows in solutions.items() if (shower := _merged(number, rows))]
    if not 0 < len(showers) <= _MAX_SHOWERS:
        raise OrbitError(f"it holds {len(showers):,} showers, and a table needs from 1 to {_MAX_SHOWERS:,}")
    return tuple(showers)


def _cells(line: str) -> list[str]:
    if line.lstrip(' "').startswith("#"):
        return []
    separator = next((mark for mark in "|\t;" if line.count(mark) >= len(_OWN_COLUMNS) - 1), ",")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _number(cell: str) -> float:
    """NaN for an empty cell."""
    try:
        value = float(cell.replace(",", ".") or "nan")
    except ValueError:
        raise ValueError(f"{cell!r} is no number") from None
    if abs(value) > 1e7:
        raise ValueError(f"{cell} is out of range")
    return value


def _shower(row: Mapping[str, str]) -> Shower:
    figures = (_number(row.get(name, "")) for name in (*_OWN_COLUMNS[3:], "v_g_drift"))
    begin, peak, end, ra, dec, ra_drift, dec_drift, v_g, v_g_drift = figures
    number, code, name = (row.get(name, "") for name in _OWN_COLUMNS[:3])
    if not (number and code and abs(peak) <= 360 and abs(ra) <= 360 and abs(dec) <= 90 and 0 < v_g < 100):
        raise ValueError("it needs a number, a code, a peak, a radiant and a speed in km/s")
    if math.isnan(ra_drift + dec_drift):
        ra_drift, dec_drift = usual_drift(ra, dec)
    begin = peak - _ACTIVITY_MARGIN_DEG if math.isnan(begin) else begin
    end = peak + _ACTIVITY_MARGIN_DEG if math.isnan(end) else end
    v_g_drift = 0 if math.isnan(v_g_drift) else v_g_drift
    return Shower(int(_number(number)), code, name, begin, peak, end, ra, dec, ra_drift, dec_drift, v_g, v_g_drift)


def _iau_solution(cells: Sequence[str]) -> _Solution:
    status, solar_longitude, ra, dec, ra_drift, dec_drift = map(_number, cells[6:12])
    v_g = _number(cells[12].strip("()"))  # a doubtful speed stands in brackets
    meteors = float(cells[19]) if re.fullmatch(r"\d{1,9}(\.0*)?", cells[19]) else 0
    return _Solution(cells[3].upper(), cells[4], status, solar_longitude, ra, dec, ra_drift, dec_drift, v_g, meteors)


def _merged(number: int, rows: Sequence[_Solution]) -> Shower | None:
    """The median of a shower's solutions, each drifted to the same date. A negative status marks a rejected one."""
    rows = [
        row
        for row in rows
        if row.status >= 0 and math.isfinite(row.solar_longitude_deg + row.ra_deg + row.dec_deg + row.v_g_km_s)
    ]
    if not rows:
        return None
    richest = max(rows, key=lambda row: row.meteors)
    # Some showers' solutions lie months apart; those far from the best-observed one are another stream.
    rows = [row for row in rows if abs(signed_deg(row.solar_longitude_deg - richest.solar_longitude_deg)) <= 30]
    since_deg = [signed_deg(row.solar_longitude_deg - richest.solar_longitude_deg) for row in rows]
    drifts = [(row.ra_drift, row.dec_drift) for row in rows if abs(row.ra_drift) + abs(row.dec_drift) > 0]
    drifts = drifts or [usual_drift(richest.ra_deg, richest.dec_deg)]
    ra_drift, dec_drift = (median(column) for column in zip(*drifts, strict=True))
    dated = list(zip(rows, since_deg, strict=True))
    ra_deg = median(signed_deg(row.ra_deg - ra_drift * since - richest.ra_deg) for row, since in dated)
    margin_deg = _ACTIVITY_MARGIN_DEG * (2 if richest.meteors >= _RICH_METEORS else 1)
    return Shower(
        number,
        richest.code,
        richest.name,
        begin_deg=(richest.solar_longitude_deg + min(since_deg) - margin_deg) % 360,
        peak_deg=richest.solar_longitude_deg,
        end_deg=(richest.solar_longitude_deg + max(since_deg) + margin_deg) % 360,
        ra_deg=(richest.ra_deg + ra_deg) % 360,
        dec_deg=median(row.dec_deg - dec_drift * since for row, since in dated),
        ra_drift=ra_drift,
        dec_drift=dec_drift,
        v_g_km_s=median(row.v_g_km_s for row in rows),
        established=any(row.status == 1 for row in rows),
    )
