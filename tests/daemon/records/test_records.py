from dataclasses import fields
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition import ClockQuality
from daemon.client import Event as EventMap
from daemon.client import Pick as PickMap
from daemon.pipeline.wiring import OutputCounts
from daemon.records import Alarm, Event, Health, Orbit, Pick, RunPosition
from detect.detector import Readings
from orbits import solve
from tests.daemon.support import event_record
from tests.orbits.flights import observe

values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(),
    lambda more: st.lists(more) | st.dictionaries(st.text(), more),
    max_leaves=4,
)
unknown = st.dictionaries(st.text("abc", min_size=1).map("future_{}".format), values, max_size=3)


@given(unknown, unknown, unknown)
def test_unknown_fields_are_kept_at_every_depth_and_missing_ones_stay_missing(of_event, of_pick, of_alarm):
    event = {"camera": "02F", "picks": [{"seq": 1, "time": 2.0, "x": 3.0, "y": 4.0, **of_pick}], **of_event}
    assert Event.from_map(event).changed(id="a").to_map() == event | {"id": "a"}
    health = {"alarms": [{"name": "hot", "text": "it is hot", "critical": False, **of_alarm}], **of_event}
    assert (Health(pid=7) | Health.from_map(health)).to_map() == health | {"pid": 7}


def test_the_catalogue_keeps_unknown_fields_through_an_update(store):
    store.add_event(event_record("a", shower="PER"))
    store.add_revision(store.event("a"), store.event("a").changed(reason="updated"))
    assert (store.event("a").to_map()["shower"], store.event("a").reason) == ("PER", "updated")


@pytest.mark.parametrize("picks", [[], [{"seq": 1}], "none"])
def test_an_event_needs_whole_picks(picks):
    with pytest.raises(ValueError, match="picks"):
        Event.from_map({"camera": "02F", "picks": picks})


def test_an_alarm_always_says_whether_it_is_critical():
    assert Alarm("hot", "it is hot").to_map() == {"name": "hot", "text": "it is hot", "critical": False}


def test_every_field_that_we_send_is_a_known_one():
    assert {field.name for source in (Readings, OutputCounts) for field in fields(source)} <= set(Health.model_fields)
    assert RunPosition.model_fields["clock"].annotation.__args__ == get_args(ClockQuality)
    assert set(EventMap.__annotations__) <= set(Event.model_fields) and set(PickMap.__annotations__) <= set(
        Pick.model_fields
    )
    solution = solve([observe(0, "01F"), observe(0, "02F")])
    assert Orbit.from_map(solution).model_extra == {} and Orbit.from_map(solution).to_map() == solution
