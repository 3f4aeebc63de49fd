"""The night's routine and the camera's safety, on a stepped clock."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from acquisition import SITES, CameraError
from acquisition.night.sky import windows
from tests.sim_camera.scenario.support import (
    FAR_APART,
    MIDNIGHT,
    PERIOD_S,
    START,
    fault,
    first_after,
    is_safe,
    journal,
    playing,
    sun_altitude_deg,
    truly_missing,
)

BOTH_DRIVERS = pytest.mark.parametrize("driver", ["simulated", "fake-nuvu"])


def test_a_night_goes_through_its_states_and_raises_the_gain_only_when_cold(tmp_path):
    with playing(
        tmp_path, fault("roof_closed", 140, 5), scenario={"temperature_c": -48}, night={"dark_frames": 8}
    ) as play:
        play.until(150)
    assert play.state_names == ["wait", "cool", "dark", "observe", "pause", "cool", "observe"]
    records = journal(tmp_path, "camera")
    assert all(record["temperature_c"] <= -58 for record in records if record["gain"] > 1)
    [dark] = play.darks
    assert len(dark) == 8 and np.median([frame.pixels for frame in dark]) < 510 < np.median(play.frames[0].pixels)
    assert not any(START + 140 + PERIOD_S < frame.time < START + 145 for frame in play.frames)
    assert play.lost == {} and play.frames[-1].seq == len(play.frames) - 1 + truly_missing(play.frames)
    assert is_safe(records[-1]) and records[-1]["handles"] == 0


@pytest.mark.parametrize("period_s", [PERIOD_S, 10])
def test_dawn_drops_the_gain_within_a_frame(play, tmp_path, period_s):
    dawn_time = next(windows(SITES[2], 0.005, START, START + 86_400)).end_time
    start = datetime.fromtimestamp(dawn_time - 40 * period_s, UTC)
    night = play(scenario={"start": start}, simulation={"frame_period_s": period_s}).until(60 * period_s)
    assert night.state_names == ["wait", "cool", "observe", "wait"]
    assert (
        abs(first_after(journal(tmp_path, "camera"), 30 * period_s, is_safe)["at_s"] - 40 * period_s) < 1.5 + period_s
    )


def test_one_dark_a_night_however_often_it_pauses(play):
    roof = fault("roof_closed", 10, 8 * 3600 - 10, every_s=8 * 3600, times=6)  # open at 00, 08 and 16 h
    night = play(roof, fault("host_clock_step", 5, 1, value=-14 * 3600), night={"dark_frames": 4}).until(48 * 3600 + 9)
    assert [round((dark[0].time - START) / 86_400) for dark in night.darks] == [0, 1, 2]


@BOTH_DRIVERS
def test_headlights_close_the_shutter_within_ten_frames_and_the_night_goes_on(play, tmp_path, driver):
    night = play(fault("light", 5, 20), fault("light", 50, PERIOD_S), driver=driver).until(70)
    records = journal(tmp_path, "camera")
    for light_s in (5, 50):
        assert first_after(records, light_s, is_safe)["at_s"] - light_s <= 2 * PERIOD_S
    assert not any(record["gain"] > 1 for record in records if 5.3 < record["at_s"] < 25)
    assert max(frame.pixels.mean() for frame in night.frames) < 2000
    assert night.night.state == "observe" and night.lost == {}


@pytest.mark.parametrize(("electrons", "observes"), [(1000, True), (4500, False)])
def test_light_that_is_harmless_at_low_gain_is_judged_by_the_full_gain(play, tmp_path, electrons, observes):
    night = play(fault("light", 0, value=electrons)).until(10)
    assert bool(night.frames) == observes
    assert any(record["gain"] > 1 for record in journal(tmp_path, "camera")) == observes


def test_a_saturation_level_that_is_set_too_high_does_not_blind_the_guard(play, tmp_path):
    play(fault("light", 5), camera={"saturation_counts": 65_535}, simulation={"saturation_counts": 16_383}).until(30)
    assert not any(record["gain"] > 1 for record in journal(tmp_path, "camera") if record["at_s"] > 5.2)
    assert first_after(journal(tmp_path, "camera"), 5, is_safe)["at_s"] < 5.2


def test_a_small_bright_patch_is_no_danger(play):
    fireball = {"at_s": 3, "x": 3, "y": 8, "speed_px_per_frame": 1, "peak_db": 35}
    night = play(simulation={"width": 64, "height": 64}, scenario={"meteors": [fireball]}).until(6)
    assert max(frame.pixels.max() for frame in night.frames) == 38_000 and "safe" not in night.state_names


@pytest.mark.parametrize("nuvu", [{}, {"gain_returns": True, "least_raw_gain": 40}])
def test_lost_cooling_is_safe_until_the_detector_is_cold_again(play, tmp_path, nuvu):
    night = play(fault("cooling_fails", 4.5, 1, value=600), driver="fake-nuvu", nuvu={"warmest_gain_c": -57, **nuvu})
    night.until(120)
    records = journal(tmp_path, "camera")
    safe = first_after(records, 4.5, is_safe)
    assert safe["at_s"] < 7 and first_after(records, 7, lambda record: not is_safe(record))["temperature_c"] <= -58
    assert night.state_names[-3:] == ["observe", "safe", "observe"]
    assert night.lost == {"camera_down": truly_missing(night.frames)}


def test_a_silent_conditions_signal_is_unsafe(play):
    night = play(fault("conditions_silent", 3, 10), conditions={"stale_s": 2}).until(20)
    assert [round(at_s) for at_s, state in night.states if state == "pause"] == [5]
    assert night.night.state == "observe"


@pytest.mark.parametrize("witness", [{"gps_receiver": True}, {}])
def test_a_computer_that_takes_day_for_night_gets_no_gain(play, tmp_path, witness):
    noon = {"start": MIDNIGHT + timedelta(hours=13), **witness}
    night = play(fault("host_clock_step", 0, value=-13 * 3600), scenario=noon, night={"dark_frames": 4}).until(1500)
    assert not night.frames and "clocks disagree" in night.night.reason
    assert all(is_safe(record) for record in journal(tmp_path, "camera"))


def test_with_no_gps_at_all_the_light_itself_forbids_the_gain(play, tmp_path):
    wrong = fault("host_clock_step", 0, value=-13 * 3600)
    scenario = {"start": MIDNIGHT + timedelta(hours=13)}
    night = play(wrong, scenario=scenario, camera={"timestamps": "internal"}, night={"dark_frames": 4}).until(60)
    assert night.night.trouble == "light" and all(record["gain"] == 1 for record in journal(tmp_path, "camera"))


@BOTH_DRIVERS
def test_losses_are_counted_by_cause(play, driver):
    faults = fault("drops", 4, 0.3), fault("repeats", 6, 0.2), fault("hangs", 8, 1.5), fault("blocks", 12, 2)
    night = play(*faults, driver=driver, simulation={"ring_frames": 4}).until(25)
    true = dict(night.rig.camera.lost)
    assert all(true.values())
    assert night.lost == true | {"camera_down": truly_missing(night.frames) - sum(true.values())}
    assert [frame.seq for frame in night.frames] == [
        round((f.time - night.frames[0].time) / PERIOD_S) for f in night.frames
    ]


def test_a_camera_stuck_on_one_frame_is_a_fault(play):
    night = play(fault("repeats", 4, 3)).until(15)
    assert 5 < next(at_s for at_s, state in night.states if state == "safe") < 7
    assert night.night.state == "observe" and sum(night.lost.values()) == truly_missing(night.frames)


def test_an_outage_counts_while_it_lasts_and_only_until_the_roof_closes(play):
    night = play(fault("unplugged", 4, 40), fault("roof_closed", 24, 30))
    assert night.until(14).lost["camera_down"] == pytest.approx(100, abs=3)
    assert night.until(60).lost["camera_down"] == pytest.approx(200, abs=3)
    assert night.night.state == "observe"


def test_an_exit_that_cannot_reach_the_camera_says_so(tmp_path):
    with pytest.raises(CameraError), playing(tmp_path, fault("unplugged", 4)) as play:
        play.until(6)


@BOTH_DRIVERS
def test_the_relay_warms_a_camera_that_answers_before_it_cuts_the_power(play, tmp_path, driver):
    night = play(fault("blocks", 4), driver=driver, scenario={"relay": True, "idle_speed": 1e6}).until(900)
    off, on = (record for record in journal(tmp_path, "camera") if record["action"].startswith("power"))
    assert off["temperature_c"] > -50 and on["at_s"] - off["at_s"] >= 300
    assert (
        first_after(journal(tmp_path, "camera"), on["at_s"], lambda r: r["action"] == "open")["at_s"] >= on["at_s"] + 15
    )
    assert night.night.state == "observe"


@pytest.mark.parametrize(("dead_s", "cut_when_cold", "cuts"), [(4, False, 1), (0, False, 0), (0, True, 1)])
def test_a_cold_camera_is_cut_only_to_save_it_from_light_or_if_allowed(play, dead_s, cut_when_cold, cuts):
    night = play(fault("dead", dead_s), scenario={"relay": True}, relay={"cut_when_cold": cut_when_cold}).until(660)
    assert night.assembly.equipment.power.cycles == cuts and (night.night.state == "observe") == bool(cuts)


def test_the_power_is_cut_once_an_hour_at_most(play):
    night = play(fault("unplugged", 0, 4000), scenario={"relay": True}, relay={"cut_when_cold": True})
    assert night.until(3500).assembly.equipment.power.cycles == 1
    assert night.until(4100).assembly.equipment.power.cycles == 2


@pytest.mark.parametrize(("latitude_deg", "longitude_deg"), FAR_APART)
def test_a_year_has_no_gain_by_day(play, latitude_deg, longitude_deg):
    """The clock jumps 293 minutes at a time, which comes round to every hour."""
    start = datetime(2026, 1, 1, tzinfo=UTC)
    night = play(
        site={"latitude_deg": latitude_deg, "longitude_deg": longitude_deg},
        scenario={"start": start},
        camera={"shutter_travel_s": 0},
        simulation={"ring_frames": 1},
    )
    clock, permission, observed = night.rig.clock, night.assembly.equipment.permission, 0
    night.until(1)
    while clock.monotonic() < 365 * 86_400:
        clock._stepped_s += 293 * 60
        is_dark = permission.lux(clock.time()) < 0.005
        night.step()
        while is_dark and night.night.state != "observe" and night.night.is_allowed():
            night.step()
        status = night.rig.camera.status()
        if status.gain > 1 or status.shutter_open:
            observed += 1
            assert is_dark and sun_altitude_deg(latitude_deg, longitude_deg, clock.time()) < -11
    assert 0.1 < observed * 293 * 60 / clock.monotonic() < 0.3
    assert night.night.counts == {"camera_faults": 0, "light_trips": 0, "darks": 0}
