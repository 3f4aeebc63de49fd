"""Scenario files, scoring, and the manual's examples."""

from xml.etree import ElementTree

import pytest

from daemon.errors import UserError
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.tools.score import Truth, read_truth, score_events
from daemon.tools.score_limits import ScoreLimits, write_junit
from tests.daemon.support import event_record, meteord
from tests.sim_camera.scenario.support import START, fault, journal, playing


@pytest.fixture
def truth(tmp_path):
    """Two meteors in view, and two behind a closed roof, of which one is expected all the same."""
    meteors = [{"at_s": at_s, "x": 2, "y": 8, "speed_px_per_frame": 1} for at_s in (3, 5, 9, 11)]
    meteors[3]["expected"] = False
    with playing(tmp_path, fault("roof_closed", 8), scenario={"meteors": meteors}) as play:
        play.until(13)
    return journal(tmp_path, "meteor")


def event(name, meteor, dy=0.0, kind="meteor"):
    return event_record(name, kind=kind, picks=[pick | {"y": pick["y"] + dy} for pick in meteor["picks"]])


def test_a_score_tells_found_missed_false_and_duplicate_apart(truth, tmp_path):
    events = [
        event("a", truth[0], 0.5),
        event("b", truth[0]),
        event("c", truth[1], 7),
        event("d", truth[1], kind="other"),
    ]
    score = score_events(read_truth(tmp_path / "scenario.jsonl"), events, 0)
    assert (score.meteors, score.found, score.median_error_px) == (3, 1, 0.5)
    assert (score.duplicate_ids, score.false_ids, len(score.missed_times)) == (["b"], ["c"], 2)
    assert score_events(read_truth(tmp_path / "scenario.jsonl"), events, 1e9).meteors == 0


@pytest.mark.parametrize("is_killed", [False, True])
def test_the_meteors_of_a_scenario_that_stopped_early_are_missed(tmp_path, is_killed):
    meteors = [{"at_s": at_s, "x": 2, "y": 8, "speed_px_per_frame": 1, "expected": at_s < 30} for at_s in (3, 20, 30)]
    with playing(tmp_path, scenario={"meteors": meteors}) as play:
        play.until(6)
        so_far = (tmp_path / "scenario.jsonl").read_bytes()
    if is_killed:
        (tmp_path / "scenario.jsonl").write_bytes(so_far)
    score = score_events(read_truth(tmp_path / "scenario.jsonl"), [event("a", journal(tmp_path, "meteor")[0])], 1)
    assert (score.meteors, score.found, score.missed_times) == (2, 1, [START + 20])


def test_the_status_of_score_follows_its_limits(truth, tmp_path):
    Catalogue(StationFolder(tmp_path)).close()
    failed = meteord("score", tmp_path)
    assert failed.returncode == 1 and "found 0 of 3" in failed.stdout and "--min-found 1" in failed.stderr
    assert meteord("score", tmp_path, "--min-found", "0").returncode == 0


@pytest.mark.parametrize(
    "text", ["", "[]", '{"meteors": [1], "period": 1}', '{"type": "start", "version": 2}', "[" * 10**5], ids=len
)
def test_what_is_no_truth_is_refused(tmp_path, text):
    (tmp_path / "truth").write_text(text)
    with pytest.raises(UserError, match="not a truth file"):
        read_truth(tmp_path / "truth")


@pytest.fixture
def heard(truth, tmp_path):
    """The first meteor is alerted after 80 ms, and again later. Another alert is of nothing."""
    first, known = truth[0], read_truth(tmp_path / "scenario.jsonl")
    shown_time = next(pick["delivered_time"] for pick in first["picks"] if pick["whole"])
    alert = {"id": "a", "written_time": shown_time + 0.08, "picks": first["picks"][:3]}
    false = alert | {"id": "b", "picks": [pick | {"y": 90} for pick in alert["picks"]]}
    alerts, alarms = [alert, false, alert | {"written_time": shown_time + 9}], [{"name": "no_frames"}, {"name": "dead"}]
    return Truth.from_map(known.to_map() | {"speed": 1, "alerts": alerts, "alarms": alarms})


@pytest.mark.parametrize(
    ("name", "met", "missed", "words"),
    [
        ("min_alerted", 0.33, 0.34, "alerted 1 of 3"),
        ("max_false_alerts", 1, 0, "1 false alert: b"),
        ("max_alert_delay_s", 0.081, 0.079, "0.08 s"),
        ("min_kinds", ["Satellites = 1"], ["satellite=2"], "1 event of kind satellite"),
        ("max_kinds", ["insect=0"], ["satellite=0"], "1 event of kind satellite"),
        ("expected_alarms", ["dead"], ["dead", "camera_fault"], "dead, no_frames"),
        ("max_other_alarms", 2, 1, "2 other alarms"),
    ],
)
def test_each_limit_fails_alone_and_says_why(heard, truth, name, met, missed, words):
    score = score_events(heard, [event("d", truth[1], kind="satellite")], 0)
    assert all(check.is_met for check in ScoreLimits(min_found=0, **{name: met}).checks(score))
    (failed,) = (check for check in ScoreLimits(min_found=0, **{name: missed}).checks(score) if not check.is_met)
    assert words in failed.finding


def test_what_was_not_measured_never_passes(heard):
    fast = score_events(heard.changed(speed=4), [], 0)
    assert not ScoreLimits(max_alert_delay_s=1e9).checks(fast)[-1].is_met
    with pytest.raises(UserError, match="holds no alerts"):
        ScoreLimits(max_other_alarms=0).checks(score_events(heard.changed(alerts=None), [], 0))
    for typed in ("satellite", "satellite=-1", "comet=1", "=1", "bird=²"):
        with pytest.raises(UserError, match="kind"):
            ScoreLimits(max_kinds=[typed]).checks(fast)


def test_junit_has_a_case_for_each_limit_whatever_the_names(heard, tmp_path):
    checks = ScoreLimits(expected_alarms=["dead", '<&"\x01\udcff']).checks(score_events(heard, [], 0))
    write_junit(tmp_path / "new" / "report.xml", "trial \x00", checks)
    (suite,) = ElementTree.parse(tmp_path / "new" / "report.xml").getroot()
    assert (suite.get("tests"), suite.get("failures")) == ("5", "2")
    assert [case.find("failure") is not None for case in suite] == [True, False, False, False, True]
    with pytest.raises(UserError, match="cannot write the report"):
        write_junit(tmp_path, "trial", checks)
