"""Illuminance and the windows."""

import json

from tests.daemon.support import refusal, succeed


def test_schedule_prints_the_windows_of_the_configured_site(tmp_path):
    (tmp_path / "site.toml").write_text("[site]\nlatitude_deg = 0\nlongitude_deg = 0\n")
    output = succeed("schedule", tmp_path / "site.toml", "--start", "2026-10-09T12:00", "--days", "2", "--json").stdout
    assert [round(json.loads(line)["hours"]) for line in output.splitlines()] == [10, 10]
    assert "no time" in refusal("schedule", "--start", "tonight")
