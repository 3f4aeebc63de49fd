import base64
import io
import json
import os
import signal
import time
from contextlib import closing
from datetime import timedelta

import numpy as np
import psutil
import pytest
from PIL import Image

from acquisition.spans import SpanFile
from daemon.station.common.sender_alarms import sender_alarms
from daemon.station.sending import beside, recipients
from daemon.station.sending.beside import senders_beside
from daemon.station.sending.finished import SETTLING_S
from daemon.station.sending.notices import PICTURE_PATIENCE_S, BrightMeteors, NightSummaries
from daemon.station.sending.outbox import MAX_WAITING, Outbox
from daemon.station.sending.recipients import recipients_of
from daemon.storage.names import snippet_path
from sim_camera import Meteor, SimulationSettings, Simulator
from tests.daemon.dashboard.support import CALENDAR, MIDNIGHT, NIGHT, add_event, add_hours
from tests.daemon.station.sending.support import SECRET, Inbox, plan_of, toml_of
from tests.daemon.support import CAMERA, record_run, succeed, wait_for


class Watch:
    """The choice of meteors, on a clock that the test moves."""

    def __init__(self, store, **notices):
        self.plan, self.told, self.ahead_s = plan_of(store.folder.root, notices=notices), [], 0
        self.restart()

    def restart(self):
        self._meteors = BrightMeteors(self.plan, self.told.append, time.time(), lambda: time.time() + self.ahead_s)

    def look(self):
        before = len(self.told)
        self._meteors.look()
        return [(notice.peak_mag, notice.others) for notice in self.told[before:]]


def pixels_of(text):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(text))).convert("L"))


@pytest.fixture
def notice(store):
    watch = Watch(store, brighter_than_mag=0)
    add_event(store, MIDNIGHT, -4)
    watch.look()
    return watch.told[0]


def test_each_new_bright_meteor_is_told_once_whenever_it_gets_its_magnitude(store):
    add_event(store, MIDNIGHT, -9)  # before the owner asked
    watch = Watch(store, brighter_than_mag=0)
    add_event(store, MIDNIGHT + 1, -1)
    add_event(store, MIDNIGHT + 2, -5, kind="aircraft")
    late = store.event(add_event(store, MIDNIGHT + 3, 0.1))
    assert watch.look() == [(-1, 0)] and watch.look() == []
    store.add_revision(late, late.changed(picks=[pick.changed(mag=-2.0) for pick in late.picks]))
    assert watch.look() == [(-2, 0)]
    add_event(store, MIDNIGHT + 4, -3)  # while the sender is down
    watch.restart()
    assert watch.look() == [(-3, 0)]
    add_event(store, MIDNIGHT + 5, 2)
    assert Watch(store, brighter_than_mag=5).look() == []


def test_the_limit_holds_across_a_restart_and_then_the_brightest_is_told(store):
    watch = Watch(store, brighter_than_mag=0, max_per_hour=2)
    told = []
    for second, mag in enumerate((-1, -2, -3, -8, -4)):
        watch.ahead_s = 600 * second
        add_event(store, MIDNIGHT + second, mag)
        told += watch.look()
    watch.restart()
    assert told == [(-1, 0), (-2, 0)] and watch.look() == []
    watch.ahead_s = 3601
    assert watch.look() == [(-8, 2)] and "2 other meteors" in watch.told[-1].text
    watch.ahead_s = 9000
    assert watch.look() == []


def saturated(loss_mag):
    return lambda step: {"saturated": True, "saturation_loss_mag": loss_mag} if step == 5 else {}


def test_a_saturated_meteor_is_chosen_and_ranked_by_how_bright_it_may_have_been(store):
    watch = Watch(store, brighter_than_mag=-1, max_per_hour=1)
    slight = store.event(add_event(store, MIDNIGHT, 0.5, pick=saturated(0.4)))
    assert watch.look() == []
    add_event(store, MIDNIGHT + 1, 0.4, pick=saturated(4.5))
    assert watch.look() == [(0.4, 0)]
    assert watch.told[0].title.endswith("+0.4 or brighter") and "may have reached -4.1" in watch.told[0].text
    add_event(store, MIDNIGHT + 2, 0.2, pick=saturated(6))
    assert watch.look() == []
    add_event(store, MIDNIGHT + 3, -2)
    store.add_revision(slight, slight.changed(picks=[pick.changed(mag=-0.8) for pick in slight.picks]))
    assert watch.look() == []
    watch.ahead_s = 3601
    assert watch.look() == [(0.2, 2)]


def test_a_snippet_that_is_late_gives_way_to_the_recordings(store):
    sky = SimulationSettings(width=96, height=96, seed=1, star_limit_mag=-5, cosmic_rays_per_s=0)
    frames = list(Simulator(sky, MIDNIGHT - 9 / 32, [Meteor(8, 10, 30, 48, 0, 5, 25)]).frames(30))
    record_run(store.folder.recordings, "a" * 16, frames, range(30))
    watch = Watch(store, brighter_than_mag=0)
    event = store.event(add_event(store, MIDNIGHT, -4, angle=0))
    store.promise_snippet(event.id, snippet_path(store.folder, event.name))
    assert watch.look() == []
    watch.ahead_s = PICTURE_PATIENCE_S
    assert watch.look() == [(-4, 0)]
    picture = Image.open(io.BytesIO(base64.b64decode(watch.told[0].picture_jpeg)))
    assert picture.mode == "L"  # a drawn track is in colour
    assert np.asarray(picture)[115:125, 90:150].mean() > 3 * np.asarray(picture)[:60].mean()


def test_a_night_is_summed_up_once_and_only_when_it_is_fully_searched(store):
    plan, told, folder = plan_of(store.folder.root), [], store.folder
    for night in (0, 1):
        add_hours(folder, MIDNIGHT - 6 * 3600 - night * 86_400, 12)
    add_event(store, MIDNIGHT, -2, snippet=True)
    store.mark_snippet_cut(store.events_after("02F", 0)[0].id)
    frames = list(Simulator(SimulationSettings(width=16, height=16), MIDNIGHT, []).frames(4))
    record_run(folder.recordings, "a" * 16, frames, range(4))
    summaries, morning = NightSummaries(plan, told.append), CALENDAR.dawn(NIGHT) + SETTLING_S
    assert summaries.look(MIDNIGHT) is summaries.look(morning) is None and told == []
    (searched := SpanFile(folder.recordings, CAMERA, "searched")).add("a" * 16, [range(4)])
    searched.save()
    assert summaries.look(morning - 1) is None and told == []
    summaries.look(morning)
    NightSummaries(plan, told.append).look(CALENDAR.dawn(NIGHT + timedelta(days=2)))
    (summary,) = told
    assert (summary.night, summary.meteors, summary.verdict) == (str(NIGHT), 1, "observed")
    assert summary.text.startswith("1 meteor in 12.0 h. The brightest had magnitude -2.0")
    assert pixels_of(summary.picture_jpeg)[44:52, 44:52].max() > 100


def test_all_recipients_get_the_same_and_one_that_fails_is_tried_ever_more_rarely(tmp_path, inbox, notice):
    command = ["sh", "-c", f'cat >> {tmp_path}/heard; cp "$1" {tmp_path}/seen', "sh"]
    notices = {"urls": [inbox.apprise_url], "webhook": True, "command": command}
    plan, clock = plan_of(tmp_path, notices=notices, monitoring={"webhook_url": inbox.webhook_url}), [0]
    boxes = [Outbox(plan.folder.notices, each, lambda: clock[0]) for each in recipients_of(plan.settings)]
    inbox.status = 503
    for box in boxes:
        box.put(notice)
    for clock[0] in range(20):
        troubles = [box.deliver() for box in boxes]
    assert inbox.tries == 2 * 5 and "json://..." in troubles[0] and "503" in troubles[1] and troubles[2] is None
    assert SECRET not in repr(troubles)
    inbox.status = 200
    for _ in range(2):
        assert not any(Outbox(plan.folder.notices, each).deliver() for each in recipients_of(plan.settings))
    (by_apprise,), (by_webhook,) = inbox.bodies("apprise"), inbox.bodies("webhook")
    assert by_webhook == json.loads((tmp_path / "heard").read_text()) == notice.to_map()
    assert (by_apprise["title"], by_apprise["message"]) == ("02F: a meteor of magnitude -4.0", notice.text)
    assert by_apprise["attachments"][0]["base64"] == notice.picture_jpeg
    assert (tmp_path / "seen").read_bytes() == base64.b64decode(notice.picture_jpeg)


def test_a_service_that_takes_no_picture_gets_the_words(tmp_path, inbox, notice):
    plan = plan_of(tmp_path, notices={"urls": [f"gotify://127.0.0.1:{inbox.server_port}/{SECRET}"]})
    recipients_of(plan.settings)[0].deliver(notice, tmp_path)
    assert inbox.bodies("message")[0]["message"] == notice.text


def test_a_notice_that_hangs_its_command_or_is_damaged_blocks_no_other(tmp_path, notice, monkeypatch, capsys):
    monkeypatch.setattr(recipients, "COMMAND_PATIENCE_S", 0.5)
    command = ["sh", "-c", f'case "$1" in *bad.jpg) sleep 60;; esac; echo "$1" >> {tmp_path}/heard', "sh"]
    plan = plan_of(tmp_path, notices={"command": command})
    box = Outbox(plan.folder.notices, *recipients_of(plan.settings))
    box.put(notice.changed(id="bad"))
    assert "did not end" in box.deliver()
    (plan.folder.notices / "command/torn.json").write_text("{")
    box.put(notice)
    assert "did not end" in box.deliver() and notice.id in (tmp_path / "heard").read_text()
    for number in range(MAX_WAITING):
        box.put(notice.changed(id=f"later{number}"))
    assert box.deliver() is None and len((tmp_path / "heard").read_text().split()) == MAX_WAITING + 1
    assert "notice bad never reached" in capsys.readouterr().err


def test_the_sender_tells_its_troubles_and_comes_back_from_a_kill(store, inbox, monkeypatch):
    monkeypatch.setattr(beside, "RESTART_S", 0.3)
    inbox.status = 500
    with senders_beside(plan_of(store.folder.root, notices={"urls": [inbox.apprise_url], "brighter_than_mag": 0})):
        add_event(store, MIDNIGHT, -4)
        wait_for(sender_alarms)
        (alarm,) = sender_alarms()
        assert alarm.name == "notices_failing" and "address 1 of notices.urls" in alarm.text
        (sender,) = [child for child in psutil.Process().children() if child.cmdline()[-1:] == ["notices"]]
        assert sender.nice() > os.nice(0)
        sender.send_signal(signal.SIGKILL)
        wait_for(lambda: "status -9" in sender_alarms()[0].text)
        inbox.status = 200
        wait_for(lambda: inbox.accepted and not sender_alarms())
    assert len(inbox.accepted) == 1


def test_a_station_sends_a_fireball_with_its_picture_within_five_seconds(tmp_path, inbox, start_station):
    with closing(Inbox()) as failing:
        failing.status = 500
        notices = {"urls": [failing.apprise_url, inbox.apprise_url], "brighter_than_mag": -2, "night_summary": False}
        sky = {"width": 256, "height": 256, "seed": 3, "meteors_per_minute": 0}
        text = toml_of(notices=notices, simulation=sky, night={"dark_frames": 32})
        text += "[scenario]\nstart = 2026-10-08T04:00:00Z\nduration_s = 20\n"
        text += "[[scenario.meteors]]\nat_s = 7\nx = 30\ny = 40\n"
        text += "direction_deg = 35\nspeed_px_per_frame = 6\nduration_frames = 32\npeak_db = 55\n"
        (tmp_path / "station.toml").write_text(text)
        station, seen_at = start_station(tmp_path / "station.toml"), {}
        station.on_message = lambda topic, body: topic == "frame" and seen_at.update({body["seq"]: body})
        station.until(lambda: station.process.poll() is not None or (inbox.accepted and failing.tries))
        station.until(lambda: "notices_failing" in repr(station.health("detection")))
        station.process.terminate()
        station.until_exit()
    ((_, body, arrived_time),) = inbox.accepted
    (event,) = [event for event in station.heard["event"] if event["kind"] == "meteor"]
    delay_s = arrived_time - seen_at[event["picks"][-1]["seq"]]["published_time"]
    print(f"{body['title']}. {body['message']} It came {delay_s:.2f} s after the last frame of the meteor.")
    assert 0 < delay_s < 5
    picture = pixels_of(body["attachments"][0]["base64"])
    assert picture[110:130, 110:130].max() > 200 and picture[:40, -40:].mean() < 80
    kept = [path.read_bytes() for path in station.out.rglob("*") if path.is_file() and path.suffix != ".vid"]
    told = (
        station.output
        + repr(station.heard["health"])
        + succeed("config", "check", tmp_path / "station.toml", "--json").stdout
    )
    assert not any(SECRET.encode() in content for content in [told.encode(), *kept])
