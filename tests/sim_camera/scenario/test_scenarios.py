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
from daemon.tools.score import read_truth
from sim_camera.hostile_settings import typical
from sim_camera.scenario.nuvu_switches import NuvuSwitches
from sim_camera.scenario.settings import Fault, FaultKind
from sim_camera.scenario.timeline import FaultTimeline
from tests.daemon.support import ROOT
from tests.sim_camera.scenario.support import fault, playing

DOCS = ROOT / "docs"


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
