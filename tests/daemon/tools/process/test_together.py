import gc
import json
import math
import re
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import meteord
from acquisition.readers import find_recordings
from acquisition.readers.labels import Labels
from daemon.config.settings import Settings
from daemon.formats.flux_input import seen_meteor
from daemon.formats.shared_tracks import shared_track
from daemon.monitoring.observing import stored_watches
from daemon.pipeline.lookout import look_for
from daemon.pipeline.matchmaker import Matchmaker
from daemon.pipeline.wiring import FrameSource
from daemon.records import Event
from daemon.records.cues import SiteCue
from daemon.storage.folder import StationFolder
from daemon.tools.process.inputs import ChosenSettings
from daemon.tools.process.streams import OnePass, frames_between
from daemon.tools.score import read_truth, score_events
from detect.cued import CuedDetector
from sim_camera import SimulationSettings, Simulator
from tests.daemon.support import PERIOD_S, START, catalogue, succeed, write_vid
from tests.daemon.two_sites import CLOCK_OFF_S, truth_of
from tests.orbits.flights import radiant_error_deg


@pytest.fixture(scope="module")
def searched(two_sites, tmp_path_factory):
    out = tmp_path_factory.mktemp("together")
    told = succeed("process", *two_sites, "--out", out, "--together", "--snippets").stderr
    yield out, told, catalogue(out)
    shutil.rmtree(out)


def test_what_a_cue_finds_is_a_whole_and_true_event(two_sites, searched):
    _, _, events = searched
    by_id, cued = {event["id"]: event for event in events}, [event for event in events if event["cued_by"]]
    assert len(cued) >= 4
    for event in cued:
        assert by_id[event["cued_by"]]["camera"] != event["camera"] and event["kind"] == "meteor"
        assert 0 <= event["false_per_hour"] <= 1 and Path(event["snippet"]).stat().st_size
        assert all(pick["ra"] is not None for pick in event["picks"])
    for recording in two_sites:
        own = [Event.from_map(event) for event in events if event["camera"] == recording.stem]
        score = score_events(read_truth(truth_of(recording)), own, min_snr=0)
        assert (score.false, score.duplicates) == (0, 0) and score.found == sum(each.kind == "meteor" for each in own)


def test_tables_say_what_was_cued(searched):
    out, _, events = searched
    table, orbits = meteord.events(out), meteord.orbits(out)
    assert dict(zip(table["id"], table["cued_by"].filled(""), strict=True)) == {
        event["id"]: event["cued_by"] or "" for event in events
    }
    assert {bool(row["cued_cameras"]) == ("cued" in row["flags"]) for row in orbits} == {True}


def test_score_takes_one_camera_of_the_folder(two_sites, searched):
    command = "score", searched[0], "--truth", truth_of(two_sites[0]), "--min-found", 0.3
    assert " 0 false" in succeed(*command, "--camera", two_sites[0].stem).stdout
    assert "01F, 02F. Name the truth's camera" in succeed(*command, "--max-false", 100).stderr


@pytest.mark.parametrize("named", [1, 19])
def test_a_site_in_the_configuration_is_only_its_own_camera_s(tmp_path, named):
    tables = (f"[cameras.UK{n}.site]\nlatitude_deg = {50 + n / 10}\nlongitude_deg = 0\n" for n in range(named))
    (config := tmp_path / "sites.toml").write_text("[together]\nfalse_per_hour = 3\n" + "".join(tables))
    chosen = ChosenSettings.read(config, None, snippets=False, by_camera=True)
    assert chosen.shared.site.latitude_deg is None and chosen.shared.together.false_per_hour == 3
    assert len(chosen.own) == named and chosen.own["UK0"].site.latitude_deg == 50


def test_a_site_that_is_given_late_adds_no_exposure_without_its_meteors(tmp_path):
    place = {"latitude_deg": 43.9, "longitude_deg": -81.7}
    sky = SimulationSettings(
        camera="03F", width=256, height=256, seed=1, meteors_per_minute=30, min_peak_db=10, **place
    )
    recording = write_vid(tmp_path / "03F.vid", Simulator(sky, START).frames(560), sky.camera_code)
    (config := tmp_path / "site.toml").write_text("[site]\n" + "".join(f"{k} = {v}\n" for k, v in place.items()))

    def counted_meteors(*options):
        succeed("process", recording, "--out", tmp_path / "out", *options)
        watches = stored_watches([StationFolder(tmp_path / "out")], (START - 60, START + 60), lambda time: 0)
        return [len(watch.meteors) for watch in watches]

    assert counted_meteors() == counted_meteors("--config", config) == []
    assert sum(counted_meteors("--config", config, "--replace")) > 0


def test_cameras_that_cannot_take_part_are_named(tmp_path):
    for camera in ("01F", "02F", "03F", "04F"):
        sky = SimulationSettings(camera=camera, width=32, height=32, latitude_deg=43, longitude_deg=-81, seed=1)
        write_vid(tmp_path / f"{camera}.vid", Simulator(sky, START).frames(8), sky.camera_code)
    (config := tmp_path / "sites.toml").write_text("[cameras.03F.site]\nlatitude_deg = 43.9\nlongitude_deg = 81.7\n")
    told = succeed("process", tmp_path, "--out", tmp_path / "out", "--together", "--config", config).stderr
    assert re.findall(r"camera (\w+) is searched alone, since (\w+ \w+)", told) == [
        ("03F", "no other"),
        ("04F", "its site"),
    ]


def test_the_clock_is_learnt_and_told(searched):
    (told_ms,) = re.findall(r"the clock of 02F is ([\d.]+) ms behind that of 01F", searched[1])
    assert float(told_ms) == pytest.approx(1000 * CLOCK_OFF_S, abs=5)


@pytest.mark.parametrize("window_s", [0.1, 1])
def test_a_clock_beyond_the_window_is_said_to_cost_orbits(searched, window_s):
    matchmaker = Matchmaker(1, window_s)
    for track in filter(None, (shared_track(Event.from_map(event), is_stored=True) for event in searched[2])):
        matchmaker.add(track)
    ((*_, line),) = matchmaker.news_of_clocks()
    assert ("widen that window" in line) == (window_s < CLOCK_OFF_S)


def test_cued_orbits_say_so_and_lie_within_their_errors(two_sites, searched):
    orbits = [json.loads(line) for line in succeed("orbit", searched[0], "--json").stdout.splitlines()]
    truths = [meteor["orbit"] for meteor in json.loads(truth_of(two_sites[1]).read_text())["meteors"]]
    cued = [orbit for orbit in orbits if "cued" in orbit["flags"]]
    assert len(cued) >= 0.3 * (len(orbits) - len(cued)) > 0
    for orbit in cued:
        near = (truth for truth in truths if abs(truth["time"] - orbit["time"]) < 1.5)
        truth = min(near, key=lambda truth: radiant_error_deg(orbit, truth))
        assert abs(orbit["v_g_km_s"] - truth["v_g_km_s"]) < 4 * orbit["errors"]["v_g_km_s"]


def test_an_unpaired_meteor_says_where_and_how_deep_the_other_site_looked(searched):
    notes = [(event, note) for event in searched[2] for note in event.get("looks", [])]
    looked = [(event, note) for event, note in notes if note["reason"] is None]
    assert looked and not {event["id"] for event, _ in notes} & {event["cued_by"] for event in searched[2]}
    for event, note in looked:
        assert note["camera"] != event["camera"] and 0 < note["covered_share"] <= 1 and 7 < note["limiting_mag"] < 11


def test_a_look_frees_its_frames_without_the_garbage_collector(two_sites, searched):
    (recording,) = find_recordings([path for path in two_sites if path.stem == "01F"], Labels()).recordings
    source = FrameSource(recording.camera, recording.size, partial(frames_between, [recording]))
    ids = {event["cued_by"] for event in searched[2] if event["camera"] == "01F"}
    track = shared_track(next(Event.from_map(event) for event in searched[2] if event["id"] in ids), is_stored=True)
    cue = SiteCue(track=track, offset_s=0, clock_error_s=0.1, nulls=0, least_score=0)
    job = [cue], source, Settings(), (searched[0] / "calibration", [])
    look_for(*job)  # compiling leaves cycles, but only once
    gc.collect()
    gc.disable()
    try:
        (look,) = look_for(*job).looks
        assert look.score is not None and not any(type(each) is CuedDetector for each in gc.get_objects())
    finally:
        gc.enable()


def test_the_flux_counts_only_what_was_found_alone(searched):
    watches = stored_watches([StationFolder(searched[0])], (START - 60, START + 60), lambda time: 0)
    alone = [event for event in searched[2] if event["kind"] == "meteor" and not event["cued_by"]]
    counted = {meteor.peak_mag for watch in watches for meteor, _ in watch.meteors}
    assert counted and counted <= {seen_meteor(Event.from_map(event)).peak_mag for event in alone}


def test_repeating_or_replacing_it_keeps_each_meteor_under_its_id(two_sites, searched, tmp_path):
    out, before = shutil.copytree(searched[0], tmp_path / "out", ignore=shutil.ignore_patterns("snippets")), searched[2]
    succeed("process", *two_sites, "--out", out, "--together", "--snippets")
    assert [(event["id"], event["revision"]) for event in catalogue(out)] == [(e["id"], e["revision"]) for e in before]
    assert "retracted" not in succeed("process", *two_sites, "--out", out, "--together", "--replace").stderr
    assert [(e["id"], e["kind"], e["cued_by"]) for e in catalogue(out)] == [
        (e["id"], e["kind"], e["cued_by"]) for e in before
    ]


def test_one_site_alone_is_told_what_is_missing(recording, tmp_path):
    told = succeed("process", recording, "--out", tmp_path, "--together").stderr
    assert "--together needs cameras at two known sites" in told
    assert len(catalogue(tmp_path)) == 4


@given(st.lists(st.tuples(st.floats(-1, 9), st.floats(0, 2)), max_size=5), st.booleans())
def test_a_file_that_is_read_from_its_start_gives_the_same_spans(recording, spans, in_order):
    (whole,) = find_recordings([recording], Labels()).recordings
    reader = OnePass([replace(whole, seekable=False)])
    for begin_s, length_s in sorted(spans) if in_order else spans:
        span = [START + (math.floor(seconds / PERIOD_S) + 0.5) * PERIOD_S for seconds in (begin_s, begin_s + length_s)]
        assert [frame.seq for frame in reader.between(*span)] == [frame.seq for frame in frames_between([whole], *span)]
