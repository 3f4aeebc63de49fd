"""Scenario files, scoring, and the manual's examples."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.config.loading import load_settings, shipped_configuration
from daemon.errors import UserError
from daemon.station.preparing import frame_source
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.tools.score import read_truth, score_events
from sim_camera.fake_nuvu.switches import NuvuSwitches
from sim_camera.hostile.settings import typical
from sim_camera.scenario.settings import Fault, FaultKind
from sim_camera.scenario.timeline import FaultTimeline
from tests.camera.drills import fault, journal, playing
from tests.daemon.support import event_record, meteord

DOCS = Path(__file__).parents[2] / "docs"


def test_the_manuals_subscriber_prints_what_the_manual_says(tmp_path):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (DOCS / "hardware-in-the-loop.md").read_text(), re.DOTALL))
    (tmp_path / "scenario.toml").write_text(blocks["toml"])
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        [sys.executable, "-c", blocks["python"]],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stdout) == (0, blocks["text"]), result.stderr


def test_the_manual_has_every_fault_and_the_checklist_every_unknown():
    assert all(f"`{kind}`" in (DOCS / "hardware-in-the-loop.md").read_text() for kind in FaultKind.__args__)
    assert all(f"`{name}`" in (DOCS / "camera.md").read_text() for name in NuvuSwitches.model_fields)


def test_only_a_configuration_that_asks_for_it_keeps_the_night():
    assert load_settings(shipped_configuration("scenarios/three-meteors.toml")).keeps_the_night
    assert not load_settings(shipped_configuration("demo.toml")).keeps_the_night
    assert not load_settings(None).keeps_the_night


def test_the_flawed_example_has_the_typical_flaws():
    settings = load_settings(shipped_configuration("scenarios/flawed-camera.toml"))
    assert settings.keeps_the_night
    assert settings.simulation.hostile.model_dump(exclude_unset=True) | {"bright_stars": 6} == typical("flaws")


@pytest.mark.parametrize("driver", ["simulated", "fake-nuvu"])
def test_each_flaw_reaches_the_station(tmp_path, driver):
    def last_frames(name, hostile):
        (tmp_path / name).mkdir()
        simulation = {"star_limit_mag": 10, "hostile": hostile}
        with playing(tmp_path / name, driver=driver, simulation=simulation) as play:
            play.until(5)
        return np.array([frame.pixels for frame in play.frames[-10:]])

    clean = last_frames("clean", {})
    assert len(clean) == 10 and np.array_equal(clean, last_frames("again", {}))
    flaws = typical("trail", "pickup", "smear", "shake", "coma", "denoising") | {"column_trail_share": 0.2}
    for key, value in (flaws | dict.fromkeys(typical("insects", "birds", "rain"), 600)).items():
        flawed = last_frames(key, {key: value})
        assert flawed.shape == clean.shape and not np.array_equal(flawed, clean), key


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[scenario.faults]]\nkind = "fire"\nat_s = 1', "unplugged"),
        ('[[scenario.faults]]\nkind = "light"\nat_s = 1\ntimes = 3', "every_s"),
        ('[[scenario.faults]]\nkind = "blocks"\nat_s = 1\nvalue = 3', "takes no value"),
        ("[[scenario.meteors]]\nat_s = 1\nx = 3", "y"),
        ("[scenario]\nstart = 1900-01-01T00:00:00", "1972"),
        ('[camera]\nserial = "SN1"', 'driver = "nuvu"'),
        ('[camera]\ndriver = "nuvu"', "serial"),
        ('[camera]\ndriver = "nuvu"\nserial = "1"\ncode = "07A"', "site.latitude_deg"),
        ('[camera]\ndriver = "nuvu"\nserial = "1"\ncode = "02F"\nlibrary = "gone.so"', "no such library"),
        ('[camera]\ndriver = "nuvu"\nserial = "1"\ncode = "02F"\n[scenario]', "real camera"),
        ("[camera]\nem_gain = 2500", "1000"),
        ('[conditions]\nfile = "a"\nport = "b"', "only one"),
        ('[relay]\nport = "a"\non_hex = "on"', "hexadecimal"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(UserError, match=words):
        frame_source(load_settings(tmp_path / "bad.toml"))


@given(st.integers(0, 20), st.integers(1, 5), st.integers(1, 5), st.integers(2, 4), st.integers(0, 70))
def test_a_repeated_fault_is_in_force_as_its_turns_are(at_s, for_s, between_s, times, now_s):
    faults = FaultTimeline((Fault(kind="drops", at_s=at_s, for_s=for_s, every_s=for_s + between_s, times=times),))
    seconds = {at_s + turn * (for_s + between_s) + k for turn in range(times) for k in range(for_s)}
    assert faults.level("drops", now_s) == (now_s in seconds)
    assert faults.integral("drops", now_s) == sum(second < now_s for second in seconds)
    changes = [second for second in range(now_s + 1, 100) if (second in seconds) != (now_s in seconds)]
    assert faults.next_change_s(now_s) == min(changes, default=float("inf"))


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


def test_random_meteors_are_listed_only_where_frames_showed_them(tmp_path):
    with playing(
        tmp_path, fault("roof_closed", 6, 1000), simulation={"meteors_per_minute": 120, "lead_in_frames": 0}
    ) as play:
        play.until(1012)
    times = [
        pick.time - play.rig.clock.start_time
        for each in read_truth(tmp_path / "scenario.jsonl").meteors
        for pick in each.picks
    ]
    assert min(times) < 6 and max(times) > 1006 and not any(6.2 < time < 1006 for time in times)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"meteors": [1], "period": 1}', '{"type": "start", "version": 2}', "[" * 10**5], ids=len
)
def test_what_is_no_truth_is_refused(tmp_path, text):
    (tmp_path / "truth").write_text(text)
    with pytest.raises(UserError, match="not a truth file"):
        read_truth(tmp_path / "truth")
