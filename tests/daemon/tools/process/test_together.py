import json
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.readers import find_recordings
from acquisition.readers.labels import Labels
from daemon.formats.flux_input import seen_meteor
from daemon.monitoring.observing import stored_watches
from daemon.records import Event
from daemon.storage.folder import StationFolder
from daemon.tools.process.streams import OnePass, frames_between
from daemon.tools.score import read_truth, score_events
from tests.daemon.support import PERIOD_S, START, catalogue, succeed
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


def test_the_clock_is_learnt_and_told(searched):
    (told_ms,) = re.findall(r"the clock of 02F is ([\d.]+) ms behind that of 01F", searched[1])
    assert float(told_ms) == pytest.approx(1000 * CLOCK_OFF_S, abs=5)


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
