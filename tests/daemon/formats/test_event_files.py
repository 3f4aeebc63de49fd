import codecs
import csv
import math
import re
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from acquisition import Frame
from daemon.errors import UserError
from daemon.formats import observation_of, read_observations, text, write_event_files
from daemon.formats.ecsv import ecsv_text
from daemon.formats.ev import ev_text
from daemon.formats.ftpdetectinfo import ftpdetectinfo_entry, ftpdetectinfo_head
from daemon.pictures.event_plot import event_stack
from daemon.records import Event
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.tools.export import export_events
from tests.daemon.support import PERIOD_S, START, refusal, succeed, write_vid

SITE = {"name": "Elginfield", "latitude_deg": 43.1928, "longitude_deg": -81.3157, "height_m": 324.0}


def stamp(seq):
    return round(START + seq * PERIOD_S, 6)


def meteor(first_seq=5, camera="02F", letter="A", calibrated=True, **fields):
    """It crosses north. Its first pick has no position of its own, and its last no light."""
    picks = []
    for k, total in enumerate([900, 5000, 80000, 4000, 1000, -20]):
        place = {"x": 10.0 + 5 * k, "y": 20.0 + 3 * k}
        if calibrated:
            place |= {"ra": 300 + 0.2 * k, "dec": 70 - 0.1 * k, "az": (359.5 + 0.2 * k) % 360, "alt": 50 - 0.1 * k}
        pick = {"seq": first_seq + k, "time": stamp(first_seq + k) + PERIOD_S, "sum": total, "snr": 9.0, **place}
        if k:
            pick |= {f"measured_{name}": value + 0.01 * (-1) ** k for name, value in place.items()}
        if calibrated and total > 0:
            pick |= {"mag": 17 - 2.5 * math.log10(total), "mag_error": 0.1}
        picks.append(pick | ({"along_error_deg": 0.004, "across_error_deg": 0.001} if k and calibrated else {}))
    second = f"{datetime.fromtimestamp(stamp(first_seq + 2), UTC):%Y%m%d_%H%M%S}"
    return {
        **{"id": f"{camera}_{first_seq}{letter}", "name": f"ev_{second}{letter}_{camera}", "camera": camera},
        **{"kind": "meteor", "detector": "blind", "mle_db": 23.81, "speed_px_per_frame": 5.8, "picks": picks},
        **{"site": SITE if calibrated else None, "width": 64, "height": 48, "frame_period_s": PERIOD_S},
        **{"begin_time": picks[0]["time"], "end_time": picks[-1]["time"]} | fields,
    }


def assert_alike(one, other, names=("x", "y", "az", "alt", "mag")):
    assert (one.camera, one.site and one.site.longitude_deg) == (other.camera, other.site and other.site.longitude_deg)
    np.testing.assert_allclose(one.time, other.time, rtol=0, atol=4e-6)
    for name in names:
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), atol=0.006 if name == "mag" else 1e-5)


def read(folder, content):
    (folder / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_observations(folder / "file")


def test_a_station_s_warnings_reach_both_files_and_come_back(tmp_path):
    event = meteor(clock="suspect", calibration={"warning": "the camera moved, or not", "plate_rms_deg": 0.004})
    ev, ecsv = (read_observations(path)[0] for path in write_event_files(event, tmp_path))
    assert ev.warnings == ecsv.warnings == ("the camera moved or not", "its clock is suspect")
    assert ecsv.plate_rms_deg == 0.004 and "moved" in Table.read(ecsv.source).meta["warning"]
    assert read_observations(write_event_files(meteor(), tmp_path)[1])[0].warnings == ()


def test_an_ev_file_keeps_the_rules_of_the_public_readers(tmp_path):
    event = meteor(letter="B")
    ev, ecsv = write_event_files(event, tmp_path)
    assert (ev.name, ecsv.name) == ("ev_20261007_010012B_02F.txt", "2026-10-07T01_00_12_meteordB_02F.ecsv")
    lines = ev.read_text("ascii").removesuffix("\n").split("\n")
    assert all(lines)
    header = dict(re.fullmatch(r"# +(\w+) : (.*)", line).groups() for line in lines[1:18])
    assert " ".join(header) == (
        "version revision num_fr num_tr time unix ntp seq mul site latlon text stream plate geom filter meta"
    )
    assert (header["unix"], header["time"]) == ("1791334812.217833", "20261007 01:00:12.217 UTC")
    assert (header["site"], header["stream"], header["mul"], header["seq"]) == ("02", "F", "1 [B]", "7")
    assert lines[22] == (
        "   34   0.000000  80000       7   20.000000   26.000000"
        "  40.200000   90.100000 -12.258   4.74  0000   0.0    0.0"
    )
    assert np.loadtxt(ev).shape == (6, 13)
    assert lines[-1].split()[9] == "nan"
    (observation,) = read_observations(ev)
    fitted = event | {"picks": [pick | {"measured_x": None} for pick in event["picks"]]}
    assert_alike(observation, observation_of(fitted))
    assert not observation.measured.any()


def test_an_ecsv_file_loads_in_astropy_and_holds_measured_positions_at_frame_stamps(tmp_path):
    event = meteor(site=SITE | {"name": "O'Neil: {Öst}\n# x"})
    _, path = write_event_files(event, tmp_path)
    table = Table.read(path, format="ascii.ecsv")
    assert (table.meta["obs_longitude"], table.meta["camera_id"]) == (-81.3157, "02F")
    assert (table.meta["mag_label"], table.meta["location"]) == ("mag_data", "O Neil Ost x")
    for row, pick in zip(table, event["picks"], strict=True):
        assert abs(datetime.fromisoformat(f"{row['datetime']}Z").timestamp() - stamp(pick["seq"])) < 1e-6
        assert row["x_image"] == pytest.approx(pick.get("measured_x", pick["x"]))
    assert not re.search(" |,,", "".join(line for line in path.read_text().split("\n") if line[:1] != "#"))
    (observation,) = read_observations(path)
    assert_alike(observation, observation_of(event), ("x", "ra", "dec", "az", "mag", "along_error_deg"))
    assert observation.measured.tolist() == [False] + [True] * 5


@pytest.mark.parametrize("camera", ["02F", "UK0006"])
def test_an_event_without_plate_or_site_is_written_and_read_as_unknown(tmp_path, camera):
    event = meteor(camera=camera, calibrated=False)
    paths = [*write_event_files(event, tmp_path), *export_events([Event(**event)], "ftpdetectinfo", tmp_path)]
    assert len(Table.read(paths[1], format="ascii.ecsv")) == 6
    for path in paths:
        (observation,) = read_observations(path)
        assert (observation.camera, observation.site, len(observation.x)) == (camera, None, 6)
        assert np.isnan([observation.ra, observation.az, observation.mag]).all()


def test_ftpdetectinfo_keeps_times_sites_and_rows_without_a_magnitude(tmp_path):
    events = [meteor(), meteor(letter="B"), meteor(3000)]
    path, sites = export_events(map(Event.from_map, events), "ftpdetectinfo", tmp_path)
    lines = path.read_text().splitlines()
    assert (lines[0], lines[11]) == ("Meteor Count = 000003", "-" * 55)
    assert lines[12] == lines[22] == "FF_02F_20261007_010012_155_0000005.fits"
    assert [line.split()[:4] for line in (lines[14], lines[24])] == [
        ["02F", f"000{n}", "0006", "0032.13"] for n in "12"
    ]
    assert (len(lines[14].split()), len(lines[20].split()), "00nan" in lines[20]) == (10, 12, False)
    assert sites.read_text().splitlines()[2] == "02F 43.192800 81.315700 0.3240"
    for observation, event in zip(read_observations(path), events, strict=True):
        assert_alike(observation, observation_of(event), ("x", "ra", "dec", "az", "mag"))


def test_a_snippet_numbers_the_frames_and_gives_the_stack(tmp_path):
    frames = [Frame(seq, stamp(seq), np.full((48, 64), 100, np.uint16)) for seq in range(30) if seq != 2]
    frames[6].pixels[26, 20] = frames[20].pixels[5, 5] = 900
    event = Event(**meteor(snippet=str(write_vid(tmp_path / "clip.vid", frames))))
    assert np.loadtxt(ev_text(event).splitlines())[:, 0].tolist() == [4, 5, 6, 7, 8, 9]
    stack = event_stack(event)
    assert (stack[26, 20], stack.sum()) == (800, 800)


def test_every_real_file_loads(real_data):
    folder, counts = real_data / "formats", {}
    for path in [*folder.glob("ev/*"), *folder.glob("*/*.ecsv"), *folder.glob("ftpdetectinfo/*")]:
        observations = read_observations(path)
        rows = [line for line in path.read_text().splitlines() if re.match(r" *\d", line)]
        assert sum(len(each.time) for each in observations) == len(rows), path
        assert all(np.isfinite([each.time, each.az, each.alt, each.x]).all() for each in observations)
        counts[path.name] = len(observations)
    assert sorted(counts.values()) == [1] * 13 + [9, 29]
    (ev,) = read_observations(folder / "ev" / "ev_20220729_064855A_01G.txt")
    (ecsv,) = read_observations(folder / "ecsv_emccd" / "2022-07-29T06_48_53_RMS_01G.ecsv")
    np.testing.assert_allclose(ev.time[3:12], ecsv.time, rtol=0, atol=3e-6)
    np.testing.assert_allclose([ev.az[3:12], ev.alt[3:12]], [ecsv.az, ecsv.alt], atol=0.1)
    for name in ("16_FRIPON_GBWL01", "17_DFN_DFNEXT065"):  # a flux, and zeros that stand for no magnitude
        assert np.isnan(read_observations(folder / "ecsv_gfe" / f"2021-02-28T21_54_{name}.ecsv")[0].mag).all()


def in_rows(content, change):
    return "\n".join(line if line[:1] == "#" else change(line) for line in content.splitlines())


SAVED_AS = {
    "mark and CRLF": lambda content: codecs.BOM_UTF8 + content.replace("\n", "\r\n").encode(),
    "UTF-16": lambda content: content.encode("utf-16"),
    "code page": lambda content: f"# Höhe\n{content}".encode("cp1252"),
    "blank lines": lambda content: "\n" + content.replace("\n", "\n \n"),
    "quoted lines": lambda content: "\n".join(line if "," in line else f'"{line}"' for line in content.splitlines()),
    "title": lambda content: f"The meteor of last night\n{content}",
}
WRITTEN = {
    "ev": ev_text(Event(**meteor())),
    "ecsv": ecsv_text(Event(**meteor())),
    "ftpdetectinfo": ftpdetectinfo_head(1) + ftpdetectinfo_entry(Event(**meteor()), 1),
}


@pytest.mark.parametrize("layout", WRITTEN)
@pytest.mark.parametrize("saved", SAVED_AS)
def test_files_read_the_same_however_they_were_saved(tmp_path, layout, saved):
    assert_alike(*read(tmp_path, SAVED_AS[saved](WRITTEN[layout])), *read(tmp_path, WRITTEN[layout]))


@pytest.mark.parametrize(
    "change",
    [
        lambda line: ",".join(reversed(line.split(","))),
        lambda line: line.replace(",", ";").replace(".", ","),
        lambda line: line.replace(",", "\t").upper(),
        lambda line: line.replace("2026-10-07T01", "2026/10/07 01").replace("nan", "") + ",,",
        lambda line: f"{line}\n{line}\n" + ",".join(["nan"] * 19),
    ],
)
def test_an_ecsv_table_reads_the_same_from_a_spreadsheet(tmp_path, change):
    assert_alike(*read(tmp_path, in_rows(WRITTEN["ecsv"], change)), *read(tmp_path, WRITTEN["ecsv"]))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (bytes(range(1, 256)) + b"\0x", "not text"),
        ("a,b\n1,2", "header of no ev"),
        (WRITTEN["ecsv"][:-40], "values, where 19 columns"),
        (WRITTEN["ecsv"].replace("2026-10-07T", "07/10/2026 "), "cannot read the time"),
        (re.sub(r":12\.\d+", ":12", WRITTEN["ecsv"]), "lost their fractions"),
        (WRITTEN["ecsv"].replace("obs_latitude", "latitude"), "lacks obs_latitude"),
        (WRITTEN["ecsv"].replace("43.1928", "143.1928"), "outside -90 to 90"),
        (WRITTEN["ecsv"] * 2, "a second file"),
        (WRITTEN["ev"] * 2, "a second event"),
        (WRITTEN["ev"].replace("80000", "8OOOO"), "line 23: sum is '8OOOO'"),
        (WRITTEN["ftpdetectinfo"].replace("FF_02F_2026", "FF_02F_26"), "follow no name"),
        (WRITTEN["ftpdetectinfo"][:-70], "where a row has"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, words):
    with pytest.raises(UserError, match=f"file: .*{words}"):
        read(tmp_path, content)


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge.ecsv").open("wb") as file:
        file.truncate(100 * text.MAX_BYTES)
    with pytest.raises(UserError, match="too large"):
        read_observations(tmp_path / "huge.ecsv")


@given(
    st.sampled_from(list(WRITTEN)), st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 9), st.text(max_size=4)))
)
def test_no_damage_gives_anything_but_observations_or_one_line(tmp_path_factory, layout, edits):
    content = WRITTEN[layout]
    for at, length, insert in edits:
        content = content[: at % len(content)] + insert + content[at % len(content) + length :]
    try:
        observations = read(tmp_path_factory.getbasetemp(), content)
    except UserError as error:
        assert "\n" not in str(error)
    else:
        assert all((np.diff(each.time) >= 0).all() for each in observations)


def test_export_chooses_events_and_writes_each_format(tmp_path):
    events = [meteor(), meteor(3000, reason="=1+1", kind="satellite"), meteor(6000, "01G"), meteor(9000)]
    with closing(Catalogue(StationFolder(tmp_path))) as catalogue:
        for event in events:
            catalogue.add_event(Event(**event))

    def exported(layout, *options):
        result = succeed("export", tmp_path, "--format", layout, "--out", tmp_path / layout, *options)
        names = sorted(path.name for path in (tmp_path / layout).iterdir())
        assert len(result.stdout.splitlines()) == len(names)
        return names

    span = "--since", "2026-10-07T03:01+02:00", "--until", "2026-10-07 01:04"
    assert exported("ev", *span) == ["ev_20261007_010318A_01G.txt"]
    assert exported("ftpdetectinfo", "--camera", "02F") == [
        "CameraSites.txt",
        "FTPdetectinfo_02F_20261007_010012_186714.txt",
    ]
    (picture,) = exported("png", "--id", events[0]["id"])
    with Image.open(tmp_path / "png" / picture) as image:
        assert image.size == (1100, 500)
    assert exported("csv", "--all-kinds") == ["events.csv", "picks.csv"]
    rows = list(csv.DictReader((tmp_path / "csv" / "events.csv").read_text().splitlines()))
    assert [(row["camera"], row["reason"]) for row in rows] == [("01G", ""), ("02F", ""), ("02F", "'=1+1"), ("02F", "")]
    assert (rows[0]["longitude_deg"], rows[0]["picks"], rows[0]["peak_mag"][:4]) == ("-81.3157", "6", "4.74")
    assert len((tmp_path / "csv" / "picks.csv").read_text().splitlines()) == 1 + 4 * 6
    assert "no event x" in refusal("export", tmp_path, "--format", "ev", "--out", tmp_path, "--id", "x")
