"""A night's verdict, its end, and its report."""

import time
from collections import Counter
from contextlib import closing
from datetime import timedelta

import pytest

from daemon.monitoring import dawn
from daemon.monitoring.condition import read_condition
from daemon.monitoring.dawn import DawnReports, report_file
from daemon.monitoring.health_recorder import CALM_MESSAGES
from daemon.monitoring.night_end import is_night_finished
from daemon.monitoring.nights import account_of, latest_night_before
from daemon.records import Health
from daemon.storage.calendar import DAY_S, Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.history import SLOT_S, HistoryWriter
from daemon.storage.snapshots import read_snapshot
from tests.daemon.dashboard.support import CALENDAR, MIDNIGHT, NIGHT, SITE, Processes, add_event, add_hours, add_view
from tests.daemon.support import wait_for

DUSK = MIDNIGHT - 6 * 3600
SEARCHED = {"running_s": 600, "due_s": 600, "observed_s": 600, "searched_s": 600}
SLOTS = {
    "clear": SEARCHED | {"seconds:limiting_mag": 600, "sum:limiting_mag": 4800},
    "cloud": SEARCHED | {"starless_s": 600},
    "unsearched": SEARCHED | {"searched_s": 0},
    "no frames": {"running_s": 600, "due_s": 600},
    "crashing": dict.fromkeys(SEARCHED, 120),
    "off": None,
}


def account(folder, hours, calendar=CALENDAR):
    (folder.root / "health").mkdir()
    slots = [SLOTS[name] for name, length in hours for _ in range(round(6 * length))]
    totals = {DUSK + SLOT_S * index: Counter(slot) for index, slot in enumerate(slots) if slot}
    with closing(HistoryWriter(folder, "detection", DAY_S)) as history:
        history.add(time.time(), Health(), totals, [])
    return account_of(folder, calendar, NIGHT)


@pytest.mark.parametrize(
    ("hours", "verdict", "words"),
    [
        ([("clear", 12)], "quiet", ["No meteors in 12.0 h. Stars were seen."]),
        (
            [("clear", 4), ("off", 1), ("no frames", 1), ("unsearched", 1), ("clear", 5)],
            "interrupted",
            ["not running for 60 min", "no frames for 60 min", "unsearched for 60 min"],
        ),
        ([("cloud", 1 / 3)], "interrupted", ["stars were seen for 20 min", "not running for 10."]),
        ([("cloud", 5), ("off", 2), ("cloud", 5)], "cloudy", ["for 10.0 h", "not running for 2.0 h"]),
        ([("clear", 7), ("cloud", 5)], "quiet", ["Too few stars were seen for 5.0 h"]),
        ([("clear", 4), ("crashing", 4), ("clear", 4)], "interrupted", ["not running for 3.2 h"]),
        ([("clear", 4), ("off", 0.5), ("clear", 7.5)], "quiet", ["not running for 30 min"]),
    ],
)
def test_a_verdict_weighs_all_that_went_wrong(tmp_path, hours, verdict, words):
    night = account(StationFolder(tmp_path), hours)
    assert night.verdict == verdict and all(each in night.summary for each in words), night.summary


def test_a_station_without_a_site_can_be_interrupted_too(tmp_path):
    assert (
        account(StationFolder(tmp_path), [("cloud", 1 / 3)], Calendar(CALENDAR.noon_s, None)).verdict == "interrupted"
    )


def test_only_a_station_that_should_have_run_was_not_running(tmp_path):
    station, files = StationFolder(tmp_path), StationFolder(tmp_path / "files")
    add_hours(station, DUSK, 12)
    files.root.mkdir()
    add_view(files, MIDNIGHT)
    day = timedelta(days=1)
    nights = NIGHT - day, NIGHT, NIGHT + day, CALENDAR.night_of(time.time()) + day
    verdicts = [[account_of(folder, CALENDAR, night).verdict for night in nights] for folder in (station, files)]
    assert verdicts == [["no_record", "quiet", "off", "to_come"], ["no_record", "from_files", "no_record", "to_come"]]
    assert latest_night_before(files, CALENDAR) == NIGHT


def test_meteors_are_counted_by_the_clock_and_retracted_events_not_at_all(store):
    hour = MIDNIGHT // 3600 * 3600
    assert hour != MIDNIGHT
    for begin_time, kind in [(hour - 1, "meteor"), (hour, "meteor"), (hour + 3599, "meteor"), (hour + 9, "retracted")]:
        add_event(store, begin_time, kind=kind)
    night = account_of(store.folder, CALENDAR, NIGHT)
    assert night.meteors_by_clock_hour == {hour - 3600: 1, hour: 2}
    assert (night.meteors_by_hour[11:13], len(night.meteors_by_hour), night.other_events) == ([2, 1], 24, 0)


def test_a_station_whose_detection_is_still_finishing_is_stopped_and_not_down(tmp_path, sockets):
    with Processes(tmp_path, sockets) as station:
        station.beat()
        station.acquisition.send(Health(), status="stopped")
        wait_for(lambda: len(read_condition(station.folder).processes) == 2 and read_condition(station.folder).alarms)
        assert read_condition(station.folder).state == "stopped"


def beat(station, sky_time, count, **how):
    """Each is waited for, since detection takes the time of the frames from acquisition's file."""
    for _ in range(count):
        sent_time = time.time()
        station.beat(sky_time=sky_time + sent_time % 1, **how)
        for process in ("acquisition", "detection"):
            while not ((said := read_snapshot(station.folder, process)) and said.health.time >= sent_time):
                time.sleep(0.001)


@pytest.mark.parametrize("backlog_frames", [0, 5])
def test_a_night_is_finished_if_its_station_stopped_with_nothing_left(tmp_path, sockets, backlog_frames):
    with Processes(tmp_path, sockets) as station:
        beat(station, MIDNIGHT, CALM_MESSAGES + 2)
        assert not is_night_finished(station.folder, CALENDAR, NIGHT)
        beat(station, MIDNIGHT, 1, status="stopped", backlog_frames=backlog_frames)
    assert is_night_finished(station.folder, CALENDAR, NIGHT) == (not backlog_frames)
    assert not is_night_finished(station.folder, CALENDAR, CALENDAR.night_of(time.time() + DAY_S))


def test_a_report_follows_the_backlog_and_reviews(tmp_path, sockets, monkeypatch):
    monkeypatch.setattr(dawn, "LOOK_S", 0)
    morning = CALENDAR.dawn(NIGHT) + 60
    add_hours(StationFolder(tmp_path), DUSK, 12)
    with Processes(tmp_path, sockets) as station, closing(DawnReports(station.folder, SITE)) as reports:

        def written():
            """None if no report was due."""
            reports.write_if_due(morning)
            if not reports._writer:
                return None
            wait_for(lambda: reports.write_if_due(morning) or not reports._writer)
            assert reports.trouble is None
            return report_file(station.folder, NIGHT).read_text()

        unlit = {"pick": lambda step: {"mag": None}}  # so that there is no plot to draw
        first = station.catalogue.event(add_event(station.catalogue, MIDNIGHT, **unlit))
        beat(station, morning, CALM_MESSAGES + 2, backlog_frames=900)
        assert "1 meteor in" in (report := written()) and "not finished" in report
        assert written() is None

        add_event(station.catalogue, MIDNIGHT + 5, **unlit)
        beat(station, morning, CALM_MESSAGES)
        assert is_night_finished(station.folder, CALENDAR, NIGHT)
        assert "2 meteors in" in (report := written()) and "not finished" not in report

        beat(station, morning + DAY_S / 2, 2, backlog_frames=900)  # of the next night
        assert is_night_finished(station.folder, CALENDAR, NIGHT) and written() is None
        station.catalogue.add_revision(first, first.changed(kind="aircraft"))
        assert "1 meteor in" in written()
