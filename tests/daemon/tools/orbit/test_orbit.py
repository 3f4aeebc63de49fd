import csv
import io
import json
import shutil
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from daemon.base import progress
from daemon.cli import app
from daemon.errors import UserError
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from tests.daemon.support import event_record, succeed
from tests.orbits.flights import as_event, meteor, observe, radiant_error_deg


def orbit(*arguments):
    """In this process, which has the solver loaded already."""
    return CliRunner().invoke(app, ["orbit", *map(str, arguments)], catch_exceptions=False)


def solved(*arguments):
    result = orbit(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def write_ecsv(folder, seen):
    site = seen.site
    meta = {"obs_latitude": site.latitude_deg, "obs_longitude": site.longitude_deg, "obs_elevation": site.height_m}
    lines = ["# %ECSV 0.9", "# ---", "# delimiter: ','", "# meta: !!omap"]
    lines += [f"# - {{{key}: {value}}}" for key, value in (meta | {"camera_id": repr(seen.camera)}).items()]
    lines.append("datetime,azimuth,altitude,mag")
    moments = (seen.time * 1e6).round().astype("int64").astype("datetime64[us]")
    lines += [
        ",".join(map(str, row)) for row in zip(moments, seen.azimuth_deg, seen.altitude_deg, seen.mag, strict=True)
    ]
    path = folder / f"{seen.name}.ecsv"
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def pair(tmp_path):
    return [write_ecsv(tmp_path, observe(1, camera)) for camera in ("01F", "02F")]


def test_the_command_reports_and_draws(pair, tmp_path):
    report = succeed("orbit", *pair, "--plots", tmp_path / "plots").stdout
    assert all(words in report for words in ("Meteor of 2026-10-07", "Initial speed", "Tisserand", "Photometric mass"))
    (path,) = (tmp_path / "plots").iterdir()
    with Image.open(path) as picture:
        assert picture.width > 1000


def test_the_table_holds_the_same_figures_and_no_formula(tmp_path):
    write_ecsv(tmp_path, observe(1, "01F"))
    write_ecsv(tmp_path, replace(observe(1, "02F"), camera="+1+1"))
    (row,), (solution,) = csv.DictReader(io.StringIO(orbit(tmp_path, "--csv").stdout)), solved(tmp_path)
    assert (float(row["e"]), float(row["e_sigma"])) == (solution["e"], solution["errors"]["e"])
    assert row["cameras"] == "'+1+1 01F"


def test_stations_folders_give_one_line_a_meteor(tmp_path):
    for camera in ("01F", "02F"):
        (tmp_path / camera).mkdir()
        with closing(Catalogue(StationFolder(tmp_path / camera))) as catalogue:
            for number, kind in enumerate(("meteor", "satellite" if camera == "01F" else "meteor", "aircraft")):
                seen = observe(number, camera)
                catalogue.add_event(event_record(seen.name, camera=camera, kind=kind, **as_event(seen)))
    solutions = solved(tmp_path)
    assert len(solutions) == 2
    assert radiant_error_deg(solutions[1], meteor(1)[0].orbit()) < 0.5


def write_stations(folder, numbers, **second):
    for camera, fields in (("01F", {}), ("02F", second)):
        (folder / camera).mkdir(exist_ok=True)
        with closing(Catalogue(StationFolder(folder / camera))) as catalogue:
            for seen in (observe(number, camera) for number in numbers):
                catalogue.add_event(event_record(seen.name, camera=camera, **as_event(seen), **fields))


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def test_a_cued_orbit_says_so_in_each_form(tmp_path):
    write_stations(tmp_path, [1], cued_by="1_01F")
    (row,), (solution,) = csv.DictReader(io.StringIO(orbit(tmp_path, "--csv").stdout)), solved(tmp_path)
    assert "cued" in solution["flags"] and [seen["cued_by"] for seen in solution["observations"]] == [None, "1_01F"]
    assert "cued" in row["flags"].split() and row["cued_cameras"] == "02F"
    assert "1_02F, cued by 1_01F" in orbit(tmp_path).stdout


def test_spans_share_out_the_orbits_even_where_they_cut_a_meteor(tmp_path):
    write_stations(tmp_path, range(2))
    for camera in ("01F", "02F"):
        write_ecsv(tmp_path, observe(2, camera))
    whole = solved(tmp_path)
    for cut, before in ((whole[1]["time"] + 0.001, 2), (whole[1]["time"] - 0.001, 1)):
        assert solved(tmp_path, "--until", iso(cut)) == whole[:before]
        assert solved(tmp_path, "--since", iso(cut)) == whole[before:]
    with pytest.raises(UserError, match="no meteor in this span"):
        orbit(tmp_path, "--since", "2030-01-01")
    with pytest.raises(UserError, match="Swap them"):
        orbit(tmp_path, "--since", "2030-01-01", "--until", "2020-01-01")


def test_a_span_retracts_only_within_itself(tmp_path):
    files, out = tmp_path / "files", tmp_path / "out"
    files.mkdir()
    for number in range(4):
        for camera in ("01F", "02F"):
            write_ecsv(files, observe(number, camera))
    whole = solved(files, "--out", out)
    for number in (0, 2):
        write_ecsv(files, observe(number, "02F", clock_off_s=5))
    span = "--since", iso(whole[1]["time"] - 1), "--until", iso(whole[3]["time"] - 1)
    assert solved(files, "--out", out, "--window", 1, *span) == [whole[1]]
    assert solved(out) == [whole[0], whole[1], whole[3]]
    assert solved(out, *span) == [whole[1]]


def test_two_workers_give_what_one_gives(tmp_path):
    write_stations(tmp_path, range(17))
    one = orbit(tmp_path, "--json", "--workers", 1).stdout
    assert len(one.splitlines()) == 17 and succeed("orbit", tmp_path, "--json", "--workers", 2).stdout == one


def test_progress_is_told(pair, monkeypatch):
    monkeypatch.setattr(progress, "LINE_EVERY_S", 0)
    assert "1 of 1 meteors solved" in orbit(*pair).stderr


def test_a_users_shower_table_is_used(pair, tmp_path):
    (sporadic,) = solved(*pair)
    table = tmp_path / "mine.csv"
    table.write_text("1|OWN|Mine|190|{solar_longitude_deg}|200|{ra_g}|0|{dec_g}|0|{v_g_km_s}|0|me".format_map(sporadic))
    assert [solution["shower"] for solution in solved(*pair, "--showers", table)] == ["OWN"]


def test_each_lack_has_its_own_message(pair, tmp_path):
    with pytest.raises(UserError, match="one site only"):
        orbit(pair[0], write_ecsv(tmp_path, observe(1, "01G")))
    with pytest.raises(UserError, match="no common meteor"):
        orbit(pair[0], write_ecsv(tmp_path, observe(4, "02F")))
    short = write_ecsv(tmp_path, observe(1, "02F", name="short"))
    short.write_text("\n".join(short.read_text().splitlines()[:12]))
    with pytest.raises(UserError, match=r"short\.ecsv: too few picks: 3"):
        orbit(pair[0], short)


def test_a_bad_file_does_not_stop_the_batch(pair, tmp_path):
    (tmp_path / "empty.ecsv").touch()
    result = orbit(tmp_path, "--json")
    assert (result.exit_code, len(result.stdout.splitlines())) == (1, 1)
    assert "empty.ecsv" in result.stderr


def test_a_window_that_the_user_chose_is_never_widened(pair, tmp_path):
    write_ecsv(tmp_path, observe(1, "02F", clock_off_s=6))
    assert "widened the pairing window from 1 s to 10 s" in orbit(*pair).stderr
    with pytest.raises(UserError, match="within 2 s"):
        orbit(*pair, "--window", 2)


def test_ftpdetectinfo_is_solved_with_a_table_of_sites(tmp_path):
    sites = []
    for camera in ("01F", "02F"):
        seen = observe(1, camera)
        frames = (seen.time - 1_791_356_400) * 25
        rows = [
            f"{frame:.4f} 1 1 nan nan {az:.6f} {alt:.6f} 100 {mag:.2f}"
            for frame, az, alt, mag in zip(frames, seen.azimuth_deg, seen.altitude_deg, seen.mag, strict=True)
        ]
        head = ["Meteor Count = 000001", *["-" * 53] * 10, "-" * 55, f"FF_{camera}_20261007_070000_000_0000000.fits"]
        head += ["Calibrated", f"{camera} 0001 {len(rows):04} 0025.00 000.0 000.0  00.0 000.0 0000.0 0000.0"]
        (tmp_path / f"FTPdetectinfo_{camera}.txt").write_text("\n".join(head + rows))
        sites.append(f"{camera} {seen.site.latitude_deg} {-seen.site.longitude_deg} {seen.site.height_m / 1000}")
    assert "does not say where camera 01F stands" in orbit(tmp_path).stderr
    (tmp_path / "sites.txt").write_text("\n".join(sites))
    (solution,) = solved(tmp_path, "--sites", tmp_path / "sites.txt")
    assert radiant_error_deg(solution, meteor(1)[0].orbit()) < 0.5


def sigmas_from(solution, *wmpl):
    names = ("v_init_km_s", "begin_height_km", "end_height_km")
    return [abs(solution[name] - value) / solution["errors"][name] for name, value in zip(names, wmpl, strict=False)]


def test_two_real_meteors_agree_with_wmpl_and_with_their_ev_files(real_data):
    measured, automatic = (solved(real_data / "formats" / folder) for folder in ("ecsv_emccd", "ev"))
    wmpl = [(60.88, 112.9, 99.9), (59.95, 111.0, 97.2)]
    for solution, from_ev, (speed_km_s, *heights_km) in zip(measured, automatic, wmpl, strict=True):
        assert solution["v_init_km_s"] == pytest.approx(speed_km_s, rel=0.01)
        assert [solution["begin_height_km"], solution["end_height_km"]] == pytest.approx(heights_km, abs=0.3)
        assert max(sigmas_from(solution, speed_km_s, *heights_km) + sigmas_from(from_ev, speed_km_s)) < 2
        assert max(solution["e"], from_ev["e"]) < 1
        assert radiant_error_deg(solution, from_ev) < 0.5
        assert solution["shower"] == from_ev["shower"] == "PER"
    assert solved(real_data / "formats/ev", real_data / "formats/ecsv_emccd") == measured


def test_the_winchcombe_fall(real_data):
    result = orbit(real_data / "formats/ecsv_gfe", "--json")
    solution = json.loads(result.stdout)
    assert "widened" in result.stderr
    assert len(solution["observations"]) == 3
    assert solution["v_init_km_s"] == pytest.approx(13.69, rel=0.007)
    assert max(sigmas_from(solution, 13.69, 83.3, 27.6)) < 2 and "camera_outvoted" not in solution["flags"]
    assert (solution["begin_height_km"], solution["end_height_km"]) == pytest.approx((83.3, 27.6), abs=1)
    assert (solution["a_au"], solution["e"]) == pytest.approx((2.586, 0.618), rel=0.04)  # from more cameras
    assert solution["i_deg"] == pytest.approx(0.46, abs=0.1)


def test_a_real_network_s_night_agrees_with_wmpl(real_data):
    night = real_data / "orbits/ukmon"
    solutions, ratios = [json.loads(line) for line in orbit(night, "--json").stdout.splitlines()], []
    for row in csv.DictReader((night / "wmpl.csv").read_text().splitlines()):
        time = datetime.fromisoformat(f"{row['utc']}Z").timestamp()
        (found,) = [each for each in solutions if abs(each["time"] - time) < 2]
        ratios += [found["v_init_km_s"] / float(row["v_init_km_s"])] * (float(row["convergence_deg"]) > 10)
    assert np.median(ratios) == pytest.approx(1, abs=0.005) and ratios == pytest.approx([1] * 31, abs=0.1)
    assert np.median(np.abs(np.subtract(ratios, 1))) < 0.007


def test_ftpdetectinfo_goes_by_ra_and_dec_and_tells_of_columns_that_disagree_and_of_a_cut(real_data, tmp_path):
    night, cameras = real_data / "orbits/ukmon", ("UK000S", "UK008D")
    shutil.copy(night / "CameraSites.txt", tmp_path)
    copies = [Path(shutil.copy(next(night.glob(f"*{camera}*")), tmp_path)) for camera in cameras]
    sound = orbit(tmp_path, "--json")
    rows = [line.split() for line in copies[0].read_text().splitlines()]
    rows = [[*row[:5], f"{float(row[5]) - 0.4:.4f}", *row[6:]] if row[0][0].isdigit() else row for row in rows]
    copies[0].write_text("\n".join(map(" ".join, rows)))
    old = orbit(tmp_path, "--json")
    assert old.stdout == sound.stdout and "RA and Dec are used" in old.stderr and "RA and Dec" not in sound.stderr
    copies[0].write_text("\n".join(map(" ".join, rows[:-2])))
    assert "Is it cut?" in orbit(tmp_path).stderr
