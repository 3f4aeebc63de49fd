import ast
import os
import re
import signal
import subprocess
import time
from contextlib import closing
from datetime import date

import pytest

from daemon.monitoring.condition import absence_alarm, read_condition
from daemon.monitoring.dawn import DawnReports
from daemon.monitoring.episodes import AlarmEpisodes
from daemon.monitoring.nights import account_of
from daemon.records import Alarm, Health, StationDescription
from daemon.storage.calendar import Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.history import HistoryWriter, past_alarms, samples
from daemon.storage.snapshots import Handover, HealthSnapshot, read_snapshot
from tests.daemon.dashboard.support import CALENDAR, MIDNIGHT, NIGHT, SITE, Processes, add_hours, system_program
from tests.daemon.support import ROOT, wait_for

HOT = Alarm("hot", "the sensor is | hot")
DEAD = Alarm("dead", "the camera is dead", critical=True)


def alarm_names(folder):
    return [alarm.name for alarm in read_condition(folder).alarms]


def test_the_manual_explains_every_alarm_and_no_other():
    names = set()
    for path in (ROOT / "daemon").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if isinstance(call, ast.Call) and getattr(call.func, "id", None) == "Alarm" and call.args:
                assert isinstance(call.args[0], ast.Constant), f"{path}:{call.lineno}: write the name as a literal"
                names.add(call.args[0].value)
    assert names == set(re.findall(r"^\| `(\w+)` \| (?:critical|warning)", (ROOT / "docs/alarms.md").read_text(), re.M))


def test_a_process_that_hangs_dies_or_restarts_is_noticed(tmp_path, sockets):
    with Processes(tmp_path, sockets) as station:
        wait_for(lambda: station.beat() or len(read_condition(station.folder).processes) == 2)
        snapshot = read_snapshot(station.folder, "detection")
        assert "silent for 9 s" in absence_alarm(station.folder, "detection", snapshot, snapshot.health.time + 9).text
    assert alarm_names(station.folder) == ["acquisition_down", "detection_down"]
    with Processes(tmp_path, sockets) as station:
        wait_for(
            lambda: station.beat() or alarm_names(station.folder) == ["acquisition_restarted", "detection_restarted"]
        )


def test_a_station_that_is_stopped_while_it_starts_has_not_died(tmp_path, sockets):
    with Processes(tmp_path, sockets) as station:
        station.beat(status="starting")
    assert read_condition(station.folder).status == "stopped"


def test_an_alarm_that_flickers_is_one_episode():
    episodes = AlarmEpisodes(10, {}, 0)
    changes = [change for s in range(1, 40) for change in episodes.update([HOT] * (s in (2, 3, 9, 15)), 100 + s, s)]
    assert [(change.begin_time, change.end_time) for change in changes] == [(102, None), (102, 115)]


@pytest.mark.parametrize("failure", [503, 302])
def test_the_webhook_hears_once_of_start_and_end_despite_failures_and_a_restart(tmp_path, sockets, hook, failure):
    options = {"webhook_url": f"http://a:b@127.0.0.1:{hook.server_port}/secret", "webhook_hold_s": 0}
    hook.status = failure
    with Processes(tmp_path, sockets, **options) as station:
        wait_for(lambda: station.beat([DEAD]) or "webhook_failing" in alarm_names(station.folder))
    assert "secret" not in (tmp_path / "health/acquisition.json").read_text()
    with Processes(tmp_path, sockets, **options) as station:
        wait_for(lambda: station.beat([DEAD]) or "webhook_failing" in alarm_names(station.folder))
        hook.status = 200
        wait_for(lambda: station.beat([DEAD]) or hook.accepted)
        wait_for(lambda: station.beat() or len(hook.accepted) > 1)
    (episode,) = [alarm for alarm in past_alarms(station.folder, 99) if alarm.name == "dead"]
    assert hook.accepted == [(change, episode.id, "Basic YTpi") for change in ("started", "ended")]
    assert episode.end_time


def test_a_folder_that_cannot_be_written_costs_only_an_alarm(tmp_path, sockets):
    (tmp_path / "health").touch()
    with Processes(tmp_path, sockets) as station:
        published = []
        station.frames.publish = lambda topic, body: published.append(body.alarms)
        wait_for(lambda: station.beat() or published[-1])
        assert published[-1][0].name == "health_not_kept"
        (tmp_path / "health").unlink()
        wait_for(lambda: station.beat() or read_condition(station.folder).processes)


def test_a_replay_is_booked_to_the_night_of_its_frames(tmp_path, sockets):
    with Processes(tmp_path, sockets) as station:
        for second in range(5):
            station.beat(
                frames_received=32 * second, frames_lost={"damaged": second}, last_frame_time=MIDNIGHT + second
            )
    night = account_of(station.folder, CALENDAR, NIGHT)
    assert (night.frames, night.observed_s, night.frames_lost) == (128, 4, {"damaged": 4})


def test_a_station_that_died_before_dusk_was_not_idle(tmp_path):
    folder = StationFolder(tmp_path)
    add_hours(folder, MIDNIGHT - 12 * 3600, 4, frames=False, state="wait")
    assert account_of(folder, CALENDAR, NIGHT).verdict == "off"


def test_old_readings_are_thinned_and_then_dropped(tmp_path):
    folder = StationFolder(tmp_path)
    (tmp_path / "health").mkdir()
    with closing(HistoryWriter(folder, "detection", keep_s=7200)) as history:
        for second in range(0, 10_800, 20):
            history.add(second, Health(lag_s=1), {}, [])
    assert [len(samples(folder, hour * 3600, hour * 3600 + 3500)) for hour in range(3)] == [0, 59, 176]


def test_nights_and_dawn():
    from acquisition import SITES
    from acquisition.night.sky import sun_altitude_deg

    assert CALENDAR.night_of(MIDNIGHT - 43_000) == CALENDAR.night_of(MIDNIGHT + 43_000) == NIGHT
    for month in (1, 4, 7, 10):
        assert -1 < sun_altitude_deg(SITES[2], CALENDAR.dawn(date(2025, month, 1))) < 1.3
    polar = Calendar.at(SITE.changed(latitude_deg=85))
    assert polar.dawn(date(2025, 6, 21)) == polar.span(date(2025, 6, 21))[1]


def test_dawn_brings_a_report_also_of_a_night_without_frames(tmp_path, sockets):
    with Processes(tmp_path, sockets) as station:
        station.beat(status="stopped")
    add_hours(station.folder, MIDNIGHT - 6 * 3600, 12, frames=False)
    with closing(DawnReports(station.folder, SITE)) as early:
        early.write_if_due(CALENDAR.dawn(NIGHT) - 1)
        assert early._writer is None
    with Processes(tmp_path, sockets, dawn_report=True) as station:
        began, dawn = time.time(), CALENDAR.dawn(NIGHT)
        station.acquisition.send(Health(sky_time=dawn))
        wait_for(lambda: read_snapshot(station.folder, "acquisition").is_alive and time.time() > began + 0.2)
        wait_for(lambda: station.beat(sky_time=dawn + time.time() - began) or any(tmp_path.glob("reports/*.html")))
    assert "The camera gave no frames" in (tmp_path / f"reports/{NIGHT}.html").read_text()


def test_the_example_alert_rules_pass_promtool():
    rules = ROOT / "configs/prometheus-alerts.yml"
    subprocess.run([system_program("promtool"), "check", "rules", "--lint-fatal", rules], check=True)


def test_a_silent_process_that_waits_for_a_core_is_not_down(tmp_path):
    folder = StationFolder(tmp_path)
    with subprocess.Popen(["sh", "-c", "while :; do :; done"]) as busy:
        health = Health(process="acquisition", pid=busy.pid, status="ok", time=100)
        snapshot = HealthSnapshot(
            station=StationDescription(), health=health, kept=Handover(), started_time=0, is_alive=True
        )
        told = [absence_alarm(folder, "acquisition", snapshot, now) for now in (103, 110, 170)]
        busy.send_signal(signal.SIGSTOP)
        os.waitpid(busy.pid, os.WUNTRACED)
        told.append(absence_alarm(folder, "acquisition", snapshot, 110))
        busy.kill()
    assert [alarm and alarm.name for alarm in told] == [None, "computer_busy", "acquisition_down", "acquisition_down"]
