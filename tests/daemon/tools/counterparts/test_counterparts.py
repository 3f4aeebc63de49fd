import json

from daemon.records import Event
from daemon.tools.score import read_truth, score_events
from orbits.earth import geodetic
from sim_camera.network import shared_meteoroid, slots_between
from sim_camera.network_flight import fly
from tests.daemon.support import START, refusal, succeed
from tests.daemon.two_sites import FAINTEST_MAG, PER_MINUTE, SEED, truth_of


def test_each_echo_gets_its_track_a_limit_or_the_reason_for_neither(two_sites, tmp_path):
    recording, rows = two_sites[1], ["id,time,latitude,longitude,height_km,error_km"]
    truth = read_truth(truth_of(recording))
    meteoroids = [
        shared_meteoroid(SEED, PER_MINUTE, slot, FAINTEST_MAG)
        for slot in slots_between(PER_MINUTE, START + 4, START + 12)
    ]
    for meteoroid in meteoroids:
        path = fly(meteoroid)
        latitude, longitude, height_km = geodetic(path.position_km[peak := path.abs_mag.argmin()])
        rows.append(f"{meteoroid.time},{path.time[peak]},{latitude},{longitude},{height_km + 0.2},0.3")
    rows += [
        f"empty,{START + 6.01},43.62,-81.44,92,0.1",
        f"aside,{START + 7},45,-78,100,",
        f"early,{START - 99},43.6,-81.4,95,",
    ]
    (tmp_path / "echoes.csv").write_text("\n".join(rows))
    output = succeed("counterparts", tmp_path / "echoes.csv", recording, "--json").stdout
    *answers, empty, aside, early = map(json.loads, output.splitlines())

    assert (empty["outcome"], empty["event"]) == ("limit", None) and 8 < empty["limiting_mag"] < 11
    assert (aside["outcome"], aside["reason"]) == ("unseen", "it lies outside the field")
    assert (early["camera"], early["reason"]) == (None, "no recording covers its time")
    assert sum(answer["outcome"] == "found" for answer in answers) >= 10
    for answer in answers:
        own = truth.changed(meteors=[each for each in truth.meteors if str(each.orbit["time"]) == answer["id"]])
        if answer["event"]:
            assert score_events(own, [Event.from_map(answer["event"])], 0).found == 1 and 0 < answer["chance"] < 0.1
        elif answer["outcome"] == "limit":
            assert min(pick.mag for pick in own.meteors[0].picks) > answer["limiting_mag"] - 0.5


def test_a_table_without_its_columns_is_refused(recording, tmp_path):
    (tmp_path / "echoes.csv").write_text("when,where\n1,2\n")
    assert "time, latitude, longitude and height_km" in refusal("counterparts", tmp_path / "echoes.csv", recording)
