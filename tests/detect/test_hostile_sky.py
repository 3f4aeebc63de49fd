"""The detector under weather, traffic and a camera's faults."""

from dataclasses import replace

import numpy as np
import pytest

from detect import DetectionSettings, Retraction
from detect.background.tile_trust import TileTrust
from detect.detector import MAX_SHEDDING, Detector
from detect.model.reports import MeasuredEvent, TrackAlert
from sim_camera import Meteor
from sim_camera.hostile.movers import Aircraft, Satellite
from sim_camera.hostile_settings import typical
from tests.detect.skies import HEIGHT, WIDTH, errors_px, meteors_in, search, sky

PLAIN = Meteor(300.4, 12, 20, 25, 35, 9, 10)


def kinds(reports):
    return sorted(report.kind for report in reports if isinstance(report, MeasuredEvent))


def open_alerts(reports):
    closed = {report.track for report in reports if not isinstance(report, TrackAlert)}
    return [report for report in reports if isinstance(report, TrackAlert) and report.track not in closed]


@pytest.mark.parametrize(
    "parts", ["moon", "flashes drops", "twinkling", "hot-pixels cosmic-tracks", "banding", "gain bias"]
)
def test_the_meteor_and_nothing_else(parts):
    simulator = sky([PLAIN], hostile=typical(*parts.split()))
    (event,) = meteors_in(search(simulator.frames(520)))
    assert np.median(errors_px(event, simulator.truth(520)["meteors"][0])) < 0.6


@pytest.mark.parametrize("parts", ["cloud", "cloud moon"])
def test_cloud_makes_no_meteors_and_lowers_the_area(parts):
    detector, reports, shares = Detector(DetectionSettings(), WIDTH, HEIGHT), [], []
    for frame in sky(hostile=typical(*parts.split())).frames(500):
        reports += detector.push(frame.pixels, frame.seq, frame.time)
        shares.append(detector.readings().area_searched_share)
    assert meteors_in(reports + detector.finish()) == []
    assert min(shares) < 0.9


def test_an_aurora_hides_no_meteor_whichever_way_it_flies():
    meteors = [Meteor(60 + 50 * k, 10, 78, 65, 45 * k, 5, 8) for k in range(8)]
    found = meteors_in(search(sky(meteors, hostile=typical("aurora")).frames(500)))
    assert [round(event.picks[0].seq, -1) for event in found] == [meteor.start_frame for meteor in meteors]


def test_the_border_is_distrusted_only_while_there_is_cloud():
    tile_trust, border, inside = TileTrust(160, 96), np.array([1 + 80j, 100 + 94j, 158 + 70j]), np.array([80 + 70j])
    tile_trust.trust[0, 0] = 0.2  # as by one bright star
    assert tile_trust.trust_at(border) == tile_trust.trust_at(inside) == 1
    tile_trust.trust[:2] = 0.25
    assert (tile_trust.trust_at(border), tile_trust.trust_at(inside)) == (0.25, 1)


@pytest.mark.parametrize(
    ("mover", "kind"),
    [
        (Satellite(40, 200, 10, 20, 30, 0.7, 6, tumble_frames=30, fade_mag=1), "satellite"),
        (Aircraft(40, 200, 10, 20, 10, 1.2, 5, span_px=0, strobe_mag=1, strobe_every_frames=36), "aircraft"),
        (Aircraft(40, 130, 0, 20, 10, 2.6, 5, span_px=8, strobe_mag=1, strobe_every_frames=36), "aircraft"),
    ],
)
def test_traffic_gets_its_own_kind_with_a_reason(mover, kind):
    reports = search(sky(movers=[mover], width=341, height=97).frames(290))
    assert set(kinds(reports)) == {kind}
    assert all(report.reason for report in reports if isinstance(report, MeasuredEvent))
    assert {r.track for r in reports if isinstance(r, TrackAlert)} == {
        r.track for r in reports if isinstance(r, Retraction)
    }


@pytest.mark.parametrize("mag", [3, 2])
def test_a_bright_satellite_does_not_hide_a_meteor_on_a_like_course(mag):
    satellite = Satellite(40, 200, 10, 20, 30, 0.7, mag)
    assert kinds(search(sky([Meteor(100, 12, 20, 35, 30, 9, 8)], [satellite]).frames(200))) == ["meteor", "satellite"]


def test_an_aircraft_that_saturates_hides_no_meteor():
    aircraft = Aircraft(0, 300, 10, 110, 0, 0.45, -1, span_px=4, strobe_mag=-3, strobe_every_frames=36)
    meteors = [
        Meteor(start, 10, 20, y, turn, 9, 8) for start, y, turn in ((100, 20, 15), (150, 70, -20), (215, 35, 30))
    ]
    assert len(meteors_in(search(sky(meteors, [aircraft]).frames(260)))) == 3


def test_a_bright_meteor_does_not_hide_the_next_on_its_path():
    pair = [Meteor(60, 12, 20, 25, 35, 9, 21), Meteor(90, 12, 22, 25, 37, 9, 11)]
    assert kinds(search(sky(pair, sky_electrons=200).frames(130))) == ["meteor", "meteor"]


def test_a_fireball_is_one_event_and_does_not_hide_the_next_meteor():
    fireball = Meteor(60, 30, 20, 30, 25, 7, peak_mag=-4, flares=((0.7, 2.0, 1.5),), train_frames=100, halo=True)
    reports = search(sky([fireball, Meteor(105, 14, 220, 20, 120, 9, 4)], width=257, height=193).frames(260))
    first, second = meteors_in(reports)
    assert any(pick.saturated for pick in first.picks)
    assert first.picks[0].seq <= 61 < 88 <= first.picks[-1].seq
    assert 103 <= second.picks[0].seq <= 108
    assert open_alerts(reports) == []


@pytest.mark.parametrize("level", [0, 500, 38_000])
def test_a_dead_or_saturated_signal_is_blindness(level):
    detector = Detector(DetectionSettings(), WIDTH, HEIGHT)
    for frame in sky().frames(100):
        detector.push(frame.pixels, frame.seq, frame.time)
    assert (detector.readings().blinded, detector.readings().time_searched_share) == (False, 1)
    for seq in range(100, 300):
        detector.push(np.full((HEIGHT, WIDTH), level, np.uint16), seq, frame.time + (seq - 99) / 32)
        assert detector.readings().blinded or seq < 132
    assert detector.readings().time_searched_share < 0.5
    assert detector.finish() == []


def test_a_clock_step_does_not_break_a_track():
    frames = [replace(frame, time=frame.time + 3600 * (frame.seq > 305)) for frame in sky([PLAIN]).frames(340)]
    (event,) = meteors_in(search(frames))
    assert len(event.picks) >= 12


def test_shedding_costs_the_faint_meteor_and_depth_comes_back():
    faint = [Meteor(start, 22, 140, 20, 140, 6, 1.5) for start in (60, 200)]
    detector, reports = Detector(DetectionSettings(), WIDTH, HEIGHT), []
    for frame in sky([*faint, Meteor(100, 12, 20, 25, 35, 9, 12)]).frames(260):
        detector.set_shedding(MAX_SHEDDING if frame.seq < 150 else 0)
        reports += detector.push(frame.pixels, frame.seq, frame.time)
    assert [round(event.picks[0].seq, -1) for event in meteors_in(reports + detector.finish())] == [100, 200]
