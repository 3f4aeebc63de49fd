"""Tables of showers: the shipped one, the IAU Meteor Data Center's list, and RMS's established_showers.csv."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from statistics import median
from typing import NamedTuple

from orbits.observation import OrbitError
from orbits.showers import Shower, signed_deg, usual_drift

_OWN_COLUMNS = 11
_RMS_COLUMNS = (12, 13)
_MIN_IAU_COLUMNS = 20
_MAX_SHOWERS = 5000

# The IAU's list gives no period of activity. A shower is taken as active this far beyond the solar longitudes of its
# published solutions, and twice as far if one of them holds thousands of meteors, since rich showers have long tails.
_ACTIVITY_MARGIN_DEG = 10
_RICH_METEORS = 2500


class _Solution(NamedTuple):
    """One row of the IAU's list."""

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
    """A table in any of the three layouts, which are told apart by their number of columns."""
    showers: list[Shower] = []
    solutions: dict[tuple[int, str], list[_Solution]] = defaultdict(list)
    for line_number, line in enumerate(text.splitlines(), 1):
        try:
            cells = _cells(line)
            if not cells:
                continue
            if len(cells) >= _MIN_IAU_COLUMNS:
                solutions[int(cells[1]), cells[3]].append(_iau_solution(cells))
            elif len(cells) in _RMS_COLUMNS:
                showers.append(_shower(cells[:3], *(cells[k] for k in (3, 4, 5, 6, 8, 7, 9, 10, 11))))
            elif len(cells) == _OWN_COLUMNS:
                showers.append(_shower(cells[:3], *cells[3:], ""))
            else:
                raise ValueError(f"it has {len(cells)} columns")
        except (ValueError, csv.Error) as error:
            raise OrbitError(f"line {line_number} is no row of a shower table: {str(error)[:100]}") from error
    showers += [shower for key, rows in solutions.items() if (shower := _merged(*key, rows))]
    if not 0 < len(showers) <= _MAX_SHOWERS:
        raise OrbitError(f"it holds {len(showers):,} showers, and a table needs from 1 to {_MAX_SHOWERS:,}")
    return tuple(showers)


def _cells(line: str) -> list[str]:
    """Nothing for a comment, a title or a heading: a row begins with a number and a separator."""
    start = re.match(r'\s*"?\s*\d+\s*"?\s*?([|,;\t])', line)
    if start is None:
        return []
    return [cell.strip() for cell in next(csv.reader([line], delimiter=start[1], skipinitialspace=True))]


def _number(cell: str) -> float:
    """NaN for an empty cell. The IAU's list puts doubtful figures in brackets."""
    value = float(cell.strip("()?").replace(",", ".").replace("\N{MINUS SIGN}", "-") or "nan")
    if abs(value) > 1e7:
        raise ValueError(f"{cell} is out of range")
    return value


def _shower(names: Sequence[str], *figures: str) -> Shower:
    begin, peak, end, ra, dec, ra_drift, dec_drift, v_g, v_g_drift = map(_number, figures)
    if not (names[1] and abs(peak) <= 360 and abs(ra) <= 360 and abs(dec) <= 90 and 0 < v_g < 100):
        raise ValueError("it needs a code, a peak, a radiant and a speed in km/s")
    if math.isnan(ra_drift + dec_drift):
        ra_drift, dec_drift = usual_drift(ra, dec)
    begin = peak - _ACTIVITY_MARGIN_DEG if math.isnan(begin) else begin
    end = peak + _ACTIVITY_MARGIN_DEG if math.isnan(end) else end
    v_g_drift = 0 if math.isnan(v_g_drift) else v_g_drift
    return Shower(int(names[0]), names[1], names[2], begin, peak, end, ra, dec, ra_drift, dec_drift, v_g, v_g_drift)


def _iau_solution(cells: Sequence[str]) -> _Solution:
    meteors = float(cells[19]) if cells[19].isdecimal() else 0
    return _Solution(cells[4], *(_number(cell) for cell in cells[6:13]), meteors)  # type: ignore[call-arg]


def _merged(number: int, code: str, rows: Sequence[_Solution]) -> Shower | None:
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
        code,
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
