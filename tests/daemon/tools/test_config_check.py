"""A site's file, and `meteord config check`."""

import json
import os
from pathlib import Path

import pytest

from daemon.config.loading import load_camera, load_cameras, load_settings, shipped_configuration
from daemon.errors import UserError
from daemon.tools.config_check import check
from detect import DetectionSettings
from tests.daemon.support import meteord, refusal, succeed

SITE = """\
[station]
folder = "data"
[recording]
quota_gb = 7
[cameras.a.recording]
reserve_gb = 2
[cameras.b]
station = {frames_endpoint = "tcp://127.0.0.1:7414", events_endpoint = "tcp://127.0.0.1:7415", folder = "other"}
simulation.camera = "02G"
"""
FAULTY = """\
[site]
latitude_deg = 43.2\N{DEGREE SIGN}
name = \N{LEFT DOUBLE QUOTATION MARK}Elginfield\N{RIGHT DOUBLE QUOTATION MARK}
[recording]
quota_gb = 1,5
enabled = True
reserve_gb = -1
qouta = 3
[station]
events_endpoint = "7411"
[calibration]
mask = "absent.png"
"""
C_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def saved(folder, text, encoding="utf-8"):
    (folder / "site.toml").write_bytes(text.encode(encoding))
    return folder / "site.toml"


def test_a_cameras_tables_are_laid_over_the_shared_ones(tmp_path):
    path = saved(tmp_path, SITE)
    a, b = load_cameras(path).values()
    assert (a.recording.quota_gb, a.recording.reserve_gb, a.station.folder) == (7, 2, tmp_path / "data/a")
    assert (b.recording.quota_gb, b.recording.reserve_gb, b.station.folder) == (7, 1, tmp_path / "other")
    assert load_settings(Path(f"{path}:b")) == load_camera(Path(f"{path}:b")) == b
    assert load_settings(path).station.folder == tmp_path / "data"
    assert check(path)[1] == []
    with pytest.raises(UserError, match=r"no camera c\. Choose one of a, b"):
        load_camera(Path(f"{path}:c"))
    assert f"Name one: {path}:a" in refusal("run", path)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (SITE.replace("7414", "7410"), "line 8: station.frames_endpoint of a and station.frames_endpoint of b name"),
        (SITE.replace("02G", "02F"), "the same code, 02F"),
        (SITE.replace("other", "data/a"), "the same folder"),
        (SITE.replace("reserve_gb = 2", "quota_gb = 0"), "line 6: recording.quota_gb = 0"),
        (SITE.replace("quota_gb = 7", "quota_gb = 0"), "line 4: recording.quota_gb = 0"),
        (SITE.replace("cameras.a", 'cameras."../a"'), "name a camera with"),
        ("cameras = 2", "line 1: write each camera's tables"),
        ("[station]\nfolder = 'site.toml/data'", "line 2: {}/site.toml: this is no folder"),
        ("[station\nfolder = 'a'\nx", "line 1 is not valid TOML"),
        ("version = 1\nversion = 1", "line 2 is not valid TOML"),
    ],
)
def test_one_problem_gives_one_line(tmp_path, text, told):
    (line,) = check(saved(tmp_path, text))[1]
    assert line.startswith(str(tmp_path / "site.toml")) and told.format(tmp_path) in line


def test_every_problem_is_reported_at_once_under_the_c_locale(tmp_path):
    result = meteord(
        "config", "check", saved(tmp_path, FAULTY.replace("\n", "\r\n"), "utf-16"), env=os.environ | C_LOCALE
    )
    told = {2: "degree sign", 3: "straight quotes", 5: "decimal point", 6: "true or false", 7: "greater than"}
    told |= {8: "did you mean recording.quota_gb", 10: "no endpoint", 12: "absent.png"}
    lines = result.stderr.splitlines()
    assert (result.returncode, len(lines)) == (1, len(told)), lines
    for number, words in told.items():
        assert any(f"site.toml: line {number}" in line and words in line for line in lines), (number, lines)


def test_a_sound_file_passes_and_prints_its_settings(tmp_path):
    path = saved(tmp_path, "# 43\N{DEGREE SIGN} north\n" + SITE, "latin-1")
    lines = succeed("config", "check", path, "--json", env=os.environ | C_LOCALE).stdout.splitlines()
    assert [(each["name"], each["settings"]["recording"]["quota_gb"]) for each in map(json.loads, lines)] == [
        ("a", 7),
        ("b", 7),
    ]


@pytest.mark.parametrize("name", ["demo.toml", "simulated.toml", "paper.toml", "nuvu-site.toml", "hub.toml"])
def test_shipped_configurations_lack_nothing_but_the_cameras_library(name):
    assert [line for line in check(shipped_configuration(name))[1] if "libnuvu" not in line] == []


def test_the_shared_tables_of_a_real_site_serve_the_dashboard_and_the_schedule():
    assert load_settings(shipped_configuration("nuvu-site.toml")).site.name == "Elginfield"


def test_the_papers_settings_are_the_defaults_but_for_its_methods():
    methods = {"detector": "cluster", "background": {"equalisation": "global"}, "refine": {"motion": "acceleration"}}
    methods["min_speed_px_per_frame"] = 1.99  # a limit that is not the default overrules the judge
    assert load_settings(shipped_configuration("paper.toml")).detection == DetectionSettings.model_validate(methods)
