from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.errors import UserError
from daemon.formats.echoes import AirPlace, Echo, read_echoes

CLEAN = "id,time,latitude,longitude,height_km\na,2022-07-29T06:48:55.25,43.5,-81.25,95.5\n"
ECHO = Echo("a", [AirPlace(1_659_077_335.25, 43.5, -81.25, 95.5, 1.0, 0.05)], None)


def read(folder, text, encoding="utf-8"):
    (folder / "echoes.csv").write_bytes(text.encode(encoding))
    return read_echoes(folder / "echoes.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("2022-07-29T", "29 Jul 2022 ").replace("95.5", "95.5 km"), "utf-8"),
        (CLEAN.replace("2022-07-29T", "29.07.2022 ").replace("\na", "\n,UTC,deg,deg,km\na"), "utf-8"),
        (CLEAN.replace("longitude", "lng").replace("time", "Time (UTC+00:00)"), "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        ("Echoes of July\n\n" + CLEAN.upper().replace("\nA", "\n,,,,\na"), "utf-8-sig"),
        ("Name;UTC;Lat (°N);Lon (°E);Höhe;Height (m)\na;2022/07/29 06:48:55,25;43,5;278,75;x;95500\n", "cp1252"),
        ("# id time lat lon ht\na 2022-07-29 08:48:55.25+02:00 43.5 -81.25 95.5\n", "utf-8"),
        ("echo\tdate\ttime\tlat\tlongitude west\th\na\t2022-07-29\t06:48:55.25\t43.5\t81.25\t95.5\n", "utf-8"),
        ("id,unix time,lat,lon,alt\na,1659077335.25,43.5°N,81.25 W,95.5\n" + "id,unix time,lat,lon,alt\n", "utf-8"),
    ],
)
def test_a_table_as_people_save_it_reads_as_the_clean_one(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [ECHO]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("2022-07-29T", "07/08/2022 ", "line 2: cannot read the time"),
        ("time", "Time (UTC-4)", "names a zone"),
        ("43.5", "143.5", "the latitude is '143.5'"),
        ("43.5", "-43.5 S", "the latitude is '-43.5'"),
        ("95.5", "", "the height is ''"),
        ("95.5", "955", "meteors shine from 15 to 300 km"),
        ("95.5", "95,5", "more cells than the header"),
        ("id,", "lat,", "two columns give the latitude"),
        ("95.5\n", "95.5\na,2022-07-29T07:00:00,43,-81,90\n", "also the id of a row over 5 s away"),
    ],
)
def test_what_is_ambiguous_or_impossible_is_refused_with_its_reason(tmp_path, old, new, reason):
    with pytest.raises(UserError, match=reason):
        read(tmp_path, CLEAN.replace(old, new))


def test_rows_with_one_id_are_a_path_and_whole_seconds_are_in_doubt(tmp_path, capsys):
    (echo,) = read(tmp_path, "id,time,lat,lon,h\np,1659077336,43,-81,90\np,1659077335,43,-81,100\n")
    assert [(place.height_km, place.error_s) for place in echo.places] == [(100, 0.5), (90, 0.5)]
    assert "whole seconds" in capsys.readouterr().err


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text(max_size=6))
def test_any_damage_gives_a_place_in_the_air_or_a_refusal(tmp_path_factory, at, length, text):
    with suppress(UserError):
        for echo in read(tmp_path_factory.getbasetemp(), CLEAN[:at] + text + CLEAN[at + length :]):
            assert all(15 <= place.height_km <= 300 and abs(place.latitude_deg) <= 90 for place in echo.places)


def test_a_row_without_an_id_joins_no_numbered_one(tmp_path):
    echoes = read(tmp_path, CLEAN.replace("\na,", "\n2,") + ",2022-07-29T06:48:56.25,43.5,-81.25,95.5\n")
    assert [(echo.id, len(echo.places)) for echo in echoes] == [("2", 1), ("row 2", 1)]


def test_unused_columns_are_named_and_an_empty_error_is_none(tmp_path, capsys):
    (echo,) = read(tmp_path, "time,lat,lon,height,error_m,error_s\n2022-07-29T06:48:55,43.5,-81.25,95.5,3000,\n")
    assert "not used: 'error_m'." in capsys.readouterr().err and echo.places[0].error_s == 0.5
