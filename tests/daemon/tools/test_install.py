"""The unit files, and the processes as systemd would run them."""

import configparser
import subprocess
import sys
from importlib.util import find_spec

from daemon.config.loading import load_cameras, shipped
from daemon.tools import install as units
from tests.daemon.support import needs, refusal


def service_section(path):
    parser = configparser.ConfigParser(strict=False, interpolation=None)
    parser.read(path)
    return parser["Service"]


def test_a_system_install_keeps_the_operators_configuration(tmp_path):
    assert tmp_path / "etc/sysusers.d/meteord.conf" in units.write_system_files(tmp_path)
    station = tmp_path / "etc/meteord/station.toml"
    assert list(load_cameras(station)) == ["02F", "02G"]
    station.write_text("version = 1")
    units.write_system_files(tmp_path)
    assert station.read_text() == "version = 1"


def test_a_programs_path_is_quoted_and_a_missing_extra_is_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/srv/my 100%/bin/python")
    units.write_units(tmp_path)
    command = service_section(tmp_path / "meteord-detection@.service")["ExecStart"]
    assert command.startswith('"/srv/my 100%%/bin/python" -P -m daemon service detection')
    monkeypatch.undo()
    monkeypatch.setattr(units, "find_spec", lambda name: None)
    assert any("libsystemd-dev" in warning and "[systemd]" in warning for warning in units.warnings())
    assert "cannot be written" in refusal("install", "--dest", tmp_path / "meteord@.target")


def test_the_folder_of_units_does_not_hide_systemd_python():
    assert not list(shipped("systemd").glob("*.py"))
    needs(find_spec("systemd.journal"), "the systemd extra")
    subprocess.run(
        [sys.executable, "-c", "from systemd.journal import send"], cwd=shipped("systemd").parent, check=True
    )
