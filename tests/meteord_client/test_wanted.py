import json
import math
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.messaging.sockets import Publisher
from meteord_client import Client, Message, UserError, Wanted
from meteord_client.sky import apart_deg, nearest_deg, vector_of
from meteord_client.wanted import Sieve
from tests.daemon.support import wait_for


def meteor(name="a", ra=359.0, mag=5.0, probability=0.9, **more):
    pick = {"ra": ra, "dec": 10.0, "az": 90.0, "alt": 40.0, "mag": mag}
    return {"id": name, "camera": "02F", "picks": [pick], "meteor_probability": probability} | more


@pytest.mark.parametrize(
    ("limits", "met", "unmet"),
    [
        ({"brighter_than_mag": 0}, meteor(mag=-1), [meteor(mag=0.1), meteor(mag=None)]),
        ({"min_probability": 0.9}, meteor(), [meteor(probability=0.8), meteor(probability=None)]),
        ({"near_ra_dec": (1, 10, 2)}, meteor(), [meteor(ra=4), meteor(ra=None)]),
        ({"near_ra_dec": (5, 10, 1)}, meteor(ahead=[{"ra": 12, "dec": 10}]), [meteor(ahead=[{"ra": 350, "dec": 10}])]),
        ({"near_az_alt": (0, 90, 51), "brighter_than_mag": 5}, meteor(), [meteor(mag=6)]),
    ],
)
def test_each_limit(limits, met, unmet):
    assert Wanted(**limits).is_met_by(met) and not any(map(Wanted(**limits).is_met_by, unmet))


@pytest.mark.parametrize(("loss_mag", "is_met"), [(0, False), (0.5, False), (4.3, True)])
def test_a_saturated_pick_counts_as_bright_as_it_may_have_been(loss_mag, is_met):
    picks = [{"mag": None, "saturation_loss_mag": 9}, {"mag": 0.4, "saturation_loss_mag": loss_mag}]
    assert Wanted(brighter_than_mag=-1).is_met_by(meteor(picks=picks)) == is_met


@pytest.mark.parametrize(
    "limits",
    [
        *[{"brighter_than_mag": math.nan}, {"brighter_than_mag": "3"}, {"min_probability": 90}],
        *[{"near_ra_dec": (1, 2)}, {"near_ra_dec": (10, 100, 1)}, {"near_az_alt": (1, 2, 0)}, {"near_az_alt": "1,2"}],
    ],
)
def test_a_bad_limit_is_refused(limits):
    with pytest.raises(UserError, match="Give"):
        Wanted(**limits)


@given(*3 * [st.tuples(st.floats(0, 360), st.floats(-44, 44))])
def test_the_nearest_point_of_a_path_is_that_of_many_samples(place, begin, end):
    place, begin, end = vector_of(*place), vector_of(*begin), vector_of(begin[0] + end[0] / 4, end[1])
    samples = ([a + (b - a) * step / 500 for a, b in zip(begin, end, strict=True)] for step in range(501))
    assert nearest_deg(place, begin, end) == pytest.approx(min(apart_deg(place, each) for each in samples), abs=0.3)


def test_an_alert_waits_until_it_is_wanted_and_then_its_end_comes_too():
    sieve = Sieve(Wanted(brighter_than_mag=3))
    said = [
        *[("alert", meteor("a")), ("alert", meteor("b")), ("track", meteor("a", mag=4)), ("track", meteor("a", mag=2))],
        *[("track", meteor("a")), ("retract", {"id": "b", "camera": "02F"}), ("event", meteor("a"))],
        *[("snippet", {"id": "a"}), ("event", meteor("c")), ("snippet", {"id": "c"}), ("update", meteor("c", mag=1))],
        *[("event", meteor("d", mag=1)), ("retract", {"id": "an orbit"}), ("health", {"id": ""})],
    ]
    passed = [message for each in said if (message := sieve.sift(Message(*each)))]
    assert [f"{topic} {body['id']}" for topic, body in passed] == [
        *["alert a", "track a", "event a", "snippet a", "update c", "event d", "retract an orbit", "health "]
    ]
    assert [pick["mag"] for pick in passed[0].body["picks"]] == [5, 4, 2]


def test_the_client_moves_its_bookmark_past_unwanted_events_and_hides_unasked_tracks(sockets, tmp_path):
    options = {"wanted": Wanted(brighter_than_mag=3), "bookmark": tmp_path / "place.json"}
    with closing(Publisher(f"ipc://{sockets}/e")) as station, Client(f"ipc://{sockets}/e", **options) as client:
        wait_for(lambda: b"track" in station.new_subscriptions())
        for topic, body in [
            *[("alert", meteor()), ("track", meteor(mag=1)), ("track", meteor(mag=1)), ("alert", {"id": "odd"})],
            *[("event", meteor(number=1)), ("event", meteor("faint", number=2)), ("health", {})],
        ]:
            station.publish(topic, body)
        assert [client.receive(60).topic for _ in range(4)] == ["alert", "malformed", "event", "health"]
        assert json.loads(options["bookmark"].read_text())["number"] == 2


def test_whoever_subscribes_late_is_told_of_the_station(sockets):
    with closing(Publisher(f"ipc://{sockets}/e")) as station:
        station.publish("station", {"camera": "old"})
        station.publish("station", {"camera": "02F"})
        with Client(f"ipc://{sockets}/e") as first, Client(f"ipc://{sockets}/e") as second:
            for client in (first, second):
                client.also_receive("station")
                wait_for(lambda: b"station" in station.new_subscriptions())
                assert client.receive(60) == ("station", {"version": 1, "camera": "02F"})
