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

from acquisition import CameraError
from daemon.config.loading import load_settings, shipped_configuration
from daemon.errors import UserError
from daemon.station.preparing import frame_source
from daemon.tools.score import read_truth
from sim_camera import SimulationSettings, Simulator
from sim_camera.hostile_settings import typical
from sim_camera.scenario.journal import LogFollower, ScenarioLog
from sim_camera.scenario.nuvu_switches import NuvuSwitches
from sim_camera.scenario.settings import Fault, FaultKind, ScenarioSettings
from sim_camera.scenario.timeline import FaultTimeline
from tests.daemon.support import ROOT
from tests.sim_camera.scenario.support import START, fault, journal, playing

DOCS = ROOT / "docs"


def test_the_manuals_subscriber_prints_what_the_manual_says(tmp_path):
    example = (DOCS / "simulator.md").read_text().partition("\n### Time")[0]
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", example, re.DOTALL))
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
    assert all(f"`{kind}`" in (DOCS / "simulator.md").read_text() for kind in FaultKind.__args__)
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
        ("[[scenario.meteors]]\nat_s = 1\nx = 3\ny = 3\nra_deg = 1\ndec_deg = 2", "either at x and y"),
        ("[[scenario.meteors]]\nat_s = 1\nra_deg = 1\ndec_deg = 2\nend_ra_deg = 3", "end_dec_deg"),
        ("[[scenario.meteors]]\nat_s = 1\nx = 3\ny = 3\npeak_db = 9\npeak_mag = 2", "either peak_db"),
        ('[[scenario.faults]]\nkind = "kill_detection"\nat_s = 1\nfor_s = 2', "no for_s"),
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


def test_a_meteor_flies_between_two_places_on_the_sky_at_its_magnitude(tmp_path):
    sky = {"width": 64, "height": 48, "roll_deg": 30, "distortion": 0.04}
    ra, dec = Simulator(SimulationSettings(**sky)).pixels_to_j2000([5, 55], [8, 40], START + np.array([4, 5]))
    ends = {"ra_deg": ra[0], "dec_deg": dec[0], "end_ra_deg": ra[1], "end_dec_deg": dec[1]}
    meteor = {"at_s": 4, "duration_frames": 10, "peak_mag": 3.5, "slowing": 0.2, **ends}
    with playing(tmp_path, simulation=sky, scenario={"meteors": [meteor]}) as play:
        play.until(6)
    (true,) = journal(tmp_path, "meteor")
    assert (true["track"]["x"], true["track"]["y"]) == pytest.approx((5, 8), abs=0.01)
    assert (true["picks"][-1]["ra"], true["picks"][-1]["dec"]) == pytest.approx((ra[1], dec[1]), abs=0.001)
    assert true["picks"][4]["mag"] == pytest.approx(3.5, abs=0.01)


@pytest.mark.parametrize("dec_deg", [30, -70])
def test_a_meteor_that_the_camera_would_not_see_is_refused(tmp_path, dec_deg):
    scenario = {"meteors": [{"at_s": 4, "ra_deg": 10, "dec_deg": dec_deg}]}
    with pytest.raises(CameraError, match="centre is then at RA"), playing(tmp_path, scenario=scenario):
        pass


def test_each_kill_is_called_for_once_also_by_a_process_that_resumes(tmp_path):
    faults = fault("kill_acquisition", 1, times=3, every_s=2), fault("link_cut", 2, 2)
    scenario = {"speed": 20, "meteors": [{"at_s": 1.2, "x": 2, "y": 8, "speed_px_per_frame": 1}]}
    with playing(tmp_path, *faults, scenario=scenario) as play:
        play.until(1.5)
        cut_short = (tmp_path / "scenario.jsonl").read_bytes()
    (tmp_path / "scenario.jsonl").write_bytes(cut_short)
    with playing(tmp_path, *faults, scenario=scenario) as play:
        assert play.rig.is_resumed
        play.until(play.rig.clock.monotonic() + 1)
    # The two turns that fall while it is away count as one.
    assert [each["kind"] for each in journal(tmp_path, "fault")] == 2 * ["kill_acquisition"]
    assert len(journal(tmp_path, "meteor")[0]["picks"]) >= 12  # it was in flight, and its event must not count as false


def test_a_follower_reads_only_this_run_and_its_notes_do_not_disturb_a_resumption(tmp_path):
    path, scenario = tmp_path / "scenario.jsonl", ScenarioSettings()
    (old := ScenarioLog(path, scenario)).begin()
    old.write("fault", 3, kind="kill_detection")
    follower = LogFollower(path)
    assert follower.news() == [] and not follower.has_begun
    (new := ScenarioLog(path, scenario)).begin()
    new.write("mark", 1)
    assert [each["type"] for each in follower.news()] == ["start", "mark"]
    with path.open("ab", buffering=0) as file:
        file.write(b'\n{"type": "mark", "written_time": 1e12,')
        assert [each["type"] for each in follower.news()] == ["listening"]
        file.write(b' "at_s": 2}')
    assert [each["at_s"] for each in follower.news()] == [2]
    path.write_text(path.read_text().rpartition("\n")[0])
    follower.note("alarm", name="no_frames")
    assert ScenarioLog(path, scenario).last["any"]["at_s"] == 1
