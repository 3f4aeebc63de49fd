from contextlib import ExitStack
from dataclasses import asdict

import pytest

from daemon.config.settings import Settings
from daemon.pipeline.event_recorder import EventRecorder
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.records import Alert
from daemon.storage.listing import stored_events
from detect import Retraction
from detect.model.reports import TrackAlert
from tests.daemon.support import CAMERA, event_record, made_up_event


def alert_of(event):
    return TrackAlert(event.track, event.picks[:4])


@pytest.fixture
def said():
    return []


@pytest.fixture
def new_recorder(store, said):
    """Each call stands for a new detection process."""

    def announce(topic, body):
        if topic == "event":
            assert body.id in [event.id for event in stored_events(store.folder)]
        said.append((topic, body.id))

    def make(announce=announce):
        settings = Settings(snippets={"enabled": False})
        recorder = EventRecorder(Outputs(store, announce), FrameSource(CAMERA, (512, 512)), settings)
        stack.callback(recorder.close)
        recorder.recover()
        return recorder

    with ExitStack() as stack:
        yield make


def enter(recorder, *reports):
    for report in reports:
        if isinstance(report, TrackAlert):
            recorder.enter_alert(report.track, Alert(id="", camera="02F", picks=asdict(report)["picks"]))
        elif isinstance(report, Retraction):
            recorder.enter_retraction(report.track, report.reason)
        else:
            recorder.enter_event(event_record("", picks=asdict(report)["picks"]), report.track)
    recorder.announcer.worker.wait()


def test_meteors_of_one_instant_get_their_own_ids_even_after_a_retraction(new_recorder, said, store):
    one, two, three = (made_up_event(track, y=100.0 * track) for track in (1, 2, 3))
    enter(new_recorder(), alert_of(one), Retraction(1, "noise"), alert_of(two), two, three)
    first = said[0][1]
    assert said == [
        *[("alert", first), ("retract", first)],
        *[("alert", f"{first}_2"), ("event", f"{first}_2"), ("event", f"{first}_3")],
    ]
    assert [event.name[-5] for event in stored_events(store.folder)] == ["A", "B"]


def test_a_meteor_found_again_is_neither_stored_nor_announced(new_recorder, said, store):
    enter(new_recorder(), made_up_event())
    again = made_up_event(track=9, first_seq=103, frames=9, y=50.4)
    enter(new_recorder(), alert_of(again), again)
    assert len(said) == store.last_number() == 1


@pytest.mark.parametrize("alerted_again", [True, False])
def test_an_alert_from_before_a_crash_ends_in_its_event(new_recorder, said, alerted_again):
    enter(new_recorder(), alert_of(made_up_event()))
    again = made_up_event(track=9, first_seq=101)
    recorder = new_recorder()
    enter(recorder, *[alert_of(again)] * alerted_again, again)
    recorder.end_stream()
    assert said == [("alert", said[0][1]), ("event", said[0][1])]


def test_an_alert_from_before_a_crash_is_retracted_if_nothing_is_found(new_recorder, said):
    alert = alert_of(made_up_event())
    enter(new_recorder(), alert)
    recorder = new_recorder()
    recorder.settle(alert.picks[0].time)
    assert len(said) == 1
    recorder.settle(alert.picks[0].time + 5)
    new_recorder().end_stream()
    assert said == [("alert", said[0][1]), ("retract", said[0][1])]


def test_an_event_stored_just_before_a_crash_is_announced_after_it(new_recorder, said):
    def crash_at_the_event(topic, body):
        if topic != "alert":
            raise OSError("a fault that ends the process")
        said.append((topic, body.id))

    with pytest.raises(OSError):
        enter(new_recorder(crash_at_the_event), alert_of(made_up_event()), made_up_event())
    new_recorder().end_stream()
    new_recorder().end_stream()
    assert said == [("alert", said[0][1]), ("event", said[0][1])]
