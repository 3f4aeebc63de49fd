"""Scenario files, scoring, and the manual's examples."""

import pytest

from daemon.errors import UserError
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.tools.score import read_truth, score_events
from tests.daemon.support import event_record, meteord
from tests.sim_camera.scenario.support import fault, journal, playing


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
