"""A researcher's mistakes, and how each is put right."""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

import meteord as api
from daemon.pipeline.reviewing import ReviewChoice, review_event
from daemon.storage.folder import StationFolder
from daemon.storage.hub_listing import retracted_ids, stored_orbits
from daemon.storage.salvage import salvage_if_damaged
from daemon.tools.flux import FluxChoice, flux_of
from daemon.tools.record.correct import CorrectionChoice, correct
from sim_camera import SimulationSettings, Simulator
from sim_camera.network import POINTINGS_DEG
from tests.daemon.support import ROOT, START, catalogue, meteord, refusal, succeed, write_vid

TRUE_SITE = "43.1928,-81.3157,324"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """Two sites' recordings of the same meteors, and a folder `site` in which each was searched rightly."""
    root = tmp_path_factory.mktemp("clean")
    for camera, (azimuth_deg, altitude_deg) in POINTINGS_DEG.items():
        given = {"camera": camera, "azimuth_deg": azimuth_deg, "altitude_deg": altitude_deg, "seed": 1}
        sky = SimulationSettings(**given, meteors_per_minute=0, network_seed=1, network_meteors_per_minute=50)
        write_vid(root / f"{camera}.vid", Simulator(sky, START).frames(420), sky.camera_code)
        succeed("process", root / f"{camera}.vid", "--out", root / "site" / camera)
    return root


@pytest.fixture
def copy(clean, tmp_path):
    return shutil.copytree(clean / "site/02F", tmp_path / "copy")


def flux(*folders):
    return flux_of(folders, FluxChoice("SPO", None, None, None, None, None))[-1]


def directions(folder):
    return np.array([(pick["az"], pick["alt"]) for event in catalogue(folder) for pick in event["picks"]])


def speeds(*arguments):
    return [json.loads(line)["v_init_km_s"] for line in succeed("orbit", *arguments, "--json").stdout.splitlines()]


def test_a_mistyped_site_is_put_right_and_ends_as_a_clean_run(clean, copy, tmp_path):
    (config := tmp_path / "typo.toml").write_text("[site]\nlatitude_deg = 43.1928\nlongitude_deg = -80.3157")
    search, other = ("process", clean / "02F.vid", "--out", out := tmp_path / "out"), clean / "site/01F"
    succeed(*search, "--config", config)
    stale, ids = shutil.copytree(out, tmp_path / "stale"), [event["id"] for event in catalogue(out)]
    assert np.abs(directions(out) - directions(copy)).max() > 0.3
    for folder in (out, copy):
        succeed("review", folder, ids[1], "--kind", "Bird", "--note", "wings")

    def assert_as_clean():
        events = catalogue(out)
        assert [event["id"] for event in events] == ids and len(list(out.glob("events/*/*"))) == 2 * len(ids) - 2
        review = events[1]["review"]
        assert (events[1]["kind"], review["machine_kind"], review["note"]) == ("bird", "meteor", "wings")
        assert np.abs(directions(out) - directions(copy)).max() < 0.002
        for folders in ([out], [stale, out]):
            assert flux(*folders).meteors == flux(copy).meteors > 2
            assert flux(*folders).flux_km2_h == pytest.approx(flux(copy).flux_km2_h, rel=0.02)
        assert speeds(stale, out, other) == pytest.approx(speeds(copy, other), abs=0.05)

    succeed("correct", out, "--site", TRUE_SITE)
    assert_as_clean()
    assert "other settings" in succeed(*search).stderr
    assert "other settings" not in succeed(*search, "--replace").stderr
    assert_as_clean()
    assert catalogue(out)[0]["revision"] == 3 and catalogue(out)[0]["release"]


def test_what_is_no_longer_found_is_retracted_unless_a_person_saw_it(clean, copy, tmp_path):
    (config := tmp_path / "blind.toml").write_text("[detection.refine]\nmin_mle_db = 100")
    first, *others = (event["id"] for event in catalogue(copy))
    review_event(StationFolder(copy), first, ReviewChoice(kind="meteor"))
    succeed("process", clean / "02F.vid", "--out", copy, "--config", config, "--replace")
    assert [(event["id"], event["review"]["machine_kind"]) for event in catalogue(copy)] == [(first, "retracted")]
    assert re.findall(r"02F_\w+", succeed("events", copy, "--kind", "retracted").stdout) == others
    assert list(api.events(copy, clean / "site/02F")["id"]) == [first]


def test_a_review_and_a_clock_offset_can_be_taken_back(copy):
    folder, (before, *_), was = StationFolder(copy), catalogue(copy), directions(copy)
    seqs, files = [pick["seq"] for pick in before["picks"]], {p: p.read_text() for p in copy.glob("events/*/*")}
    assert (
        len(review_event(folder, before["name"], ReviewChoice(leave_out=f"{seqs[0]}-{seqs[1]}")).picks) == len(seqs) - 2
    )
    for _ in range(2):
        correct(folder, CorrectionChoice(clock_offset_s=600))
    assert catalogue(copy)[0]["begin_time"] == pytest.approx(before["picks"][2]["time"] + 600, abs=1e-5)
    assert flux(copy).begin_time >= START + 600 and np.abs(directions(copy) - was[2:]).max() > 1
    correct(folder, CorrectionChoice(clock_offset_s=0))
    review_event(folder, before["id"], ReviewChoice(undo=True))
    assert np.abs(directions(copy) - was).max() < 1e-4 and set(copy.glob("events/*/*")) == set(files)
    assert "no pick" in refusal("review", copy, before["id"], "--leave-out", "999999")
    assert "no kind" in refusal("review", copy, before["id"], "--kind", "ufo")


def test_a_plate_and_a_zero_point_apply_to_stored_picks(copy):
    (before, *_), was = catalogue(copy), directions(copy)
    plate, zero_point_mag = next(copy.glob("calibration/plates/*.json")), before["calibration"]["zero_point_mag"] + 1
    correct(StationFolder(copy), CorrectionChoice(plate=plate, zero_point_mag=zero_point_mag))
    assert np.abs(directions(copy) - was).max() < 0.01
    assert catalogue(copy)[0]["picks"][3]["mag"] == pytest.approx(before["picks"][3]["mag"] + 1, abs=0.002)


def test_stored_orbits_follow_a_review_and_the_manuals_examples_run(clean, tmp_path):
    site = shutil.copytree(clean / "site", tmp_path / "site")
    solved = speeds(site, "--out", site)
    orbits = list(stored_orbits(site))
    assert len(solved) == len(orbits) > 1
    assert 0.05 < orbits[0].errors["mass_kg"] / orbits[0].mass_kg < 0.5
    review_event(StationFolder(site / "01F"), orbits[0].observations[0].event_id, ReviewChoice(kind="satellite"))
    assert len(speeds(site, "--out", site)) == len(orbits) - 1 and retracted_ids(site) == [orbits[0].id]
    assert list(stored_orbits(site)) == orbits[1:]
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    searched, joined = (
        subprocess.check_output([sys.executable, "-c", each], cwd=tmp_path, text=True) for each in examples
    )
    assert searched.startswith("meteor 8.5") and "km / s" in joined and orbits[1].id in joined


def test_the_same_meteoroids_from_two_sites_narrow_the_flux_less_than_others(clean):
    one, both = flux(clean / "site/02F"), flux(clean / "site")
    widths = [np.log(each.flux_high_km2_h / each.flux_low_km2_h) for each in (one, both)]
    assert both.meteors > 1.6 * one.meteors and widths[1] > 0.85 * widths[0]


def test_a_backup_is_whole_and_a_catalogue_that_lacks_meteors_gives_no_flux(copy, tmp_path):
    succeed("backup", copy, "--out", backup := tmp_path / "backup")
    assert flux(backup) == flux(copy) and len(catalogue(backup)) == len(catalogue(copy))
    assert "exists" in refusal("backup", copy, "--out", backup)
    for path in copy.glob("catalogue.sqlite*"):
        path.unlink()
    write_vid(empty := tmp_path / "empty.vid", Simulator(SimulationSettings(width=32, height=32), 1e9, []).frames(40))
    succeed("process", empty, "--out", copy)
    said = meteord("flux", copy, "--shower", "SPO")
    assert said.returncode == 1 and "not all in the catalogue" in said.stderr


@pytest.mark.parametrize("database", ["catalogue", "sky"])
@pytest.mark.parametrize("damage", ["row", "page"])
def test_damage_never_changes_a_flux_in_silence_and_a_search_mends_it(clean, copy, database, damage):
    right, path = flux(copy), copy / f"{database}.sqlite"
    table, column = ("events", "measurements") if database == "catalogue" else ("spells", "body")
    with closing(sqlite3.connect(path)) as opened, opened:
        (body,) = opened.execute(f"SELECT CAST({column} AS BLOB) FROM {table} WHERE rowid = 1").fetchone()
        if damage == "row":
            opened.execute(f"UPDATE {table} SET {column} = CAST(? AS TEXT) WHERE rowid = 1", (body[:99] + b"\xff",))
    if damage == "page":
        content = bytearray(path.read_bytes())
        page = content.index(body[-3000:][:40]) // 4096 * 4096
        content[page : page + 4096] = bytes(4096)
        path.write_bytes(content)
        salvage_if_damaged(StationFolder(copy))
    listed, said = meteord("events", copy), meteord("flux", copy, "--shower", "SPO", "--json")
    assert listed.returncode == 0 and listed.stdout and "Traceback" not in said.stderr
    assert "warning" in said.stderr or json.loads(said.stdout.splitlines()[-1])["meteors"] == right.meteors
    assert meteord("report", copy, "--out", copy / "night.html").returncode == 0
    if database == "catalogue":
        meteord("process", clean / "02F.vid", "--out", copy, "--replace")
        assert_same_flux(flux(copy), right)
        assert {each["id"] for each in catalogue(copy)} == {each["id"] for each in catalogue(clean / "site/02F")}


def assert_same_flux(found, right):
    assert found.meteors == right.meteors and found.hours == pytest.approx(right.hours, rel=0.01)


def test_exposure_counts_once_and_stays_with_its_meteors_whatever_the_clock_is_given(clean, copy, capsys):
    right, folder, middle = flux(copy), StationFolder(copy), datetime.fromtimestamp(START + 6, UTC).isoformat()
    times = [event["begin_time"] for event in catalogue(copy)]
    for offset_s in (-40, 0):
        correct(folder, CorrectionChoice(clock_offset_s=offset_s, since=middle))
        assert_same_flux(flux(copy), right)
    assert [event["begin_time"] for event in catalogue(copy)] == pytest.approx(times, abs=1e-5)
    correct(folder, CorrectionChoice(clock_offset_s=30))
    succeed("process", clean / "02F.vid", "--out", copy)
    assert_same_flux(flux(copy), right)
    assert "warning" not in capsys.readouterr().err
    assert_same_flux(flux(clean / "site/02F", copy), right)
    assert "different sites or clock offsets" in capsys.readouterr().err


def test_a_review_of_a_stale_copy_brings_its_word_and_not_its_measurements(copy, tmp_path):
    stale, first = shutil.copytree(copy, tmp_path / "stale"), catalogue(copy)[0]["id"]
    correct(StationFolder(copy), CorrectionChoice(clock_offset_s=2))
    for choice, kind in [(ReviewChoice(kind="bird"), "bird"), (ReviewChoice(undo=True), "meteor")]:
        review_event(StationFolder(stale), first, choice)
        both, newer = api.events(stale, copy), api.events(copy)
        assert list(both["begin_utc"]) == list(newer["begin_utc"]) and both[both["id"] == first]["kind"] == kind


def test_a_backup_tells_of_damage(copy, tmp_path):
    with closing(sqlite3.connect(copy / "catalogue.sqlite")) as opened, opened:
        opened.execute("UPDATE events SET measurements = '{' WHERE number = 1")
    assert "1 damaged event" in succeed("backup", copy, "--out", tmp_path / "one").stderr
    (copy / "catalogue.sqlite").write_bytes(b"")
    assert "empty" in refusal("backup", copy, "--out", tmp_path / "two")
