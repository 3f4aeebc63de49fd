from contextlib import suppress
from dataclasses import astuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbits import OrbitError, OrbitSettings
from orbits.earth import from_angles
from orbits.shower_tables import established_showers, parse_showers
from orbits.showers import shower_of

HEADING = "number,code,name,begin_deg,peak_deg,end_deg,ra_deg,dec_deg,ra_drift,dec_drift,v_g_km_s"
ROW = "900,NEW,Spring shower,350,0,10,0,0,1,0,40"
TABLE = f"{HEADING}\n{ROW}"


def code(solar_longitude_deg, ra, dec, v_g_km_s, showers):
    shower = shower_of(solar_longitude_deg, from_angles(ra, dec), v_g_km_s, showers, OrbitSettings())
    return shower and shower.code


@pytest.mark.parametrize(
    ("meteor", "expected"),
    [
        ((355, 355, 2.9, 40), "NEW"),
        ((355, 355, 3.1, 40), None),
        ((355, 0, 0, 40), None),  # where the radiant is at the peak only
        ((8, 8, 0, 43.9), "NEW"),
        ((8, 8, 0, 44.1), None),
        ((11, 11, 0, 40), None),
    ],
)
def test_membership_needs_the_drifted_radiant_the_speed_and_the_season(meteor, expected):
    assert code(*meteor, parse_showers(TABLE)) == expected


@pytest.mark.parametrize("table", [None, "established_showers.csv", "streamfulldata.csv"])
def test_every_layout_knows_the_great_showers(table, request):
    showers = established_showers()
    if table:
        showers = parse_showers((request.getfixturevalue("real_data") / "showers" / table).read_text())
    assert code(140, 48, 58, 59, showers) == "PER"
    assert code(262, 113, 32, 34, showers) == "GEM"
    assert code(283, 230, 49, 41, showers) == "QUA"
    assert code(200, 48, 58, 59, showers) is None


def test_the_shipped_table_is_the_iau_list_reduced(real_data):
    listed = [one for one in parse_showers((real_data / "showers/streamfulldata.csv").read_text()) if one.established]
    for shipped, reduced in zip(established_showers(), listed, strict=True):
        assert astuple(shipped) == pytest.approx(astuple(reduced), abs=0.051)


def test_a_table_from_a_spreadsheet_reads_the_same():
    rows = [[*reversed(line.split(",")), "checked", ""] for line in (HEADING.upper(), ROW)]
    saved = "My showers\r\n\r\n" + "\r\n".join(map(";".join, rows)).replace(";1;", ';"1,0";')
    assert parse_showers(saved) == parse_showers(TABLE)


@pytest.mark.parametrize("bad", [ROW.replace("40", "fast"), ROW.replace(",0,1,", ",(9.7),1,"), ROW[3:]])
def test_a_bad_row_is_named(bad):
    with pytest.raises(OrbitError, match="line 3 "):
        parse_showers(f"{TABLE}\n{bad}")


@given(st.lists(st.sampled_from(["1", "-2", "", "nan", "1e400", "(3)", '"', "X", "359.5"]), min_size=9, max_size=27))
def test_any_row_gives_showers_or_a_reason(cells):
    with suppress(OrbitError):
        assert code(0, 0, 0, 40, parse_showers("|".join(["1", *cells]))) in (None, *map(str.upper, cells), *cells)
