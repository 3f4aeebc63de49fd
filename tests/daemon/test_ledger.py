from contextlib import ExitStack

import pytest

from daemon.pipeline.event_recorder import EventRecorder
from daemon.storage.listing import stored_events
from detect import Alert, DetectionSettings, Retraction
from tests.daemon.support import made_up_event


def alert_of(event):
    return Alert(event.track, event.picks[:4])


@pytest.fixture
def said():
    return []


@pytest.fixture
def new_ledger(store, said):
    """Each call stands for a new detection process."""

    def announce(topic, body):
        if topic == "event":
            assert body["id"] in [event["id"] for event in stored_events(store.folder)]
        said.append((topic, body["id"]))

    def make(announce=announce):
        ledger = EventRecorder(store, "02F", DetectionSettings(), announce, lambda event_id: None)
        stack.callback(ledger.worker.close)
        ledger.recover()
        return ledger

    with ExitStack() as stack:
        yield make


def enter(ledger, *reports):
    for report in reports:
        ledger.enter(report)
    ledger.worker.wait()


def test_meteors_of_one_instant_get_their_own_ids_even_after_a_retraction(new_ledger, said, store):
    one, two, three = (made_up_event(track, y=100.0 * track) for track in (1, 2, 3))
    enter(new_ledger(), alert_of(one), Retraction(1, "noise"), alert_of(two), two, three)
    first = said[0][1]
    assert said == [
        *[("alert", first), ("retract", first)],
        *[("alert", f"{first}_2"), ("event", f"{first}_2"), ("event", f"{first}_3")],
    ]
    assert [event["name"][-5] for event in stored_events(store.folder)] == ["A", "B"]


def test_a_meteor_found_again_is_neither_stored_nor_announced(new_ledger, said, store):
    enter(new_ledger(), made_up_event())
    again = made_up_event(track=9, first_seq=103, frames=9, y=50.4)
    enter(new_ledger(), alert_of(again), again)
    assert len(said) == store.last_number() == 1


@pytest.mark.parametrize("alerted_again", [True, False])
def test_an_alert_from_before_a_crash_ends_in_its_event(new_ledger, said, alerted_again):
    enter(new_ledger(), alert_of(made_up_event()))
    again = made_up_event(track=9, first_seq=101)
    ledger = new_ledger()
    enter(ledger, *[alert_of(again)] * alerted_again, again)
    ledger.end_stream()
    assert said == [("alert", said[0][1]), ("event", said[0][1])]


def test_an_alert_from_before_a_crash_is_retracted_if_nothing_is_found(new_ledger, said):
    alert = alert_of(made_up_event())
    enter(new_ledger(), alert)
    ledger = new_ledger()
    ledger.settle(alert.picks[0].time)
    assert len(said) == 1
    ledger.settle(alert.picks[0].time + 5)
    new_ledger().end_stream()
    assert said == [("alert", said[0][1]), ("retract", said[0][1])]


def test_an_event_stored_just_before_a_crash_is_announced_after_it(new_ledger, said):
    def crash_at_the_event(topic, body):
        said.append((topic, body["id"]) if topic == "alert" else 1 / 0)

    with pytest.raises(ZeroDivisionError):
        enter(new_ledger(crash_at_the_event), alert_of(made_up_event()), made_up_event())
    new_ledger().end_stream()
    new_ledger().end_stream()
    assert said == [("alert", said[0][1]), ("event", said[0][1])]
