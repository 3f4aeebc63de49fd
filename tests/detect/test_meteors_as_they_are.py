"""Fireballs, bent paths, the start of a stream, and what only looks like a meteor."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.plate import Plate
from calibration.psf import PsfMap
from detect import DetectionSettings
from detect.detector import Detector
from detect.model.optics import Optics
from detect.model.reports import MeasuredEvent
from sim_camera import Meteor
from sim_camera.hostile_settings import typical
from tests.detect.skies import HEIGHT, WIDTH, meteors_in, search, sky

SLOW_FIREBALL = Meteor(50, 120, 40, 40, 30, 0.5, light_curve="late", peak_mag=-1, flares=((0.8, 1.5, 3),))


def end_of(meteor):
    return complex(*meteor.position(meteor.end_frame))


def head(pick):
    return complex(pick.x, pick.y)


def plate_of(degrees_per_px, barrel=0.0, size=(WIDTH, HEIGHT)):
    pixels = np.mgrid[: size[0] : 8, : size[1] : 8].reshape(2, -1).T.astype(float)
    plane = np.radians(degrees_per_px) * (pixels - np.array(size) / 2)
    true = np.c_[plane * (1 + barrel * (plane**2).sum(axis=1, keepdims=True)), np.ones(len(plane))]
    return Plate.through(pixels, true / np.linalg.norm(true, axis=1, keepdims=True), size, None, None)


def events_with(plate, frames):
    detector = Detector(DetectionSettings(), plate.width, plate.height)
    detector.set_psf(1.13)
    detector.set_plate(plate)
    reports = [report for frame in frames for report in detector.push(frame.pixels, frame.seq, frame.time)]
    return [report for report in reports + detector.finish() if isinstance(report, MeasuredEvent)]


@pytest.mark.parametrize("first_seq", [0, 45, 90])
def test_a_slow_fireball_is_one_meteor_wherever_the_stream_starts(first_seq):
    (event,) = meteors_in(search(frame for frame in sky([SLOW_FIREBALL]).frames(230) if frame.seq >= first_seq))
    assert event.picks[0].seq < max(first_seq, 50) + 15
    assert abs(head(event.picks[-1]) - end_of(SLOW_FIREBALL)) < 4


def test_the_picks_stop_at_a_final_flare_whose_train_stays():
    fireball = Meteor(60, 30, 20, 30, 25, 3, peak_mag=-3, flares=((0.97, 3.0, 1.0),), train_frames=120, halo=True)
    (event,) = meteors_in(search(sky([fireball]).frames(260)))
    assert abs(head(event.picks[-1]) - end_of(fireball)) < 1.5
    assert event.picks[-1].seq == 89


def test_a_live_stream_tells_of_the_frames_that_wait():
    detector = Detector(DetectionSettings(), WIDTH, HEIGHT)
    for frame in sky().frames(40):
        detector.push(frame.pixels, frame.seq, frame.time)
        readings, count = detector.readings(), frame.seq + 1
        assert (readings.frames_waiting, readings.frames_searched) == ((count, 0) if count < 32 else (0, count))


def test_a_clip_of_a_few_frames_is_searched():
    assert len(meteors_in(search(sky([Meteor(2, 7, 20, 25, 35, 9, 13)]).frames(12)))) == 1


@pytest.mark.parametrize(("factor", "seq"), [(2.0, 5), (0.5, 20), (2.0, 70), (0.5, 70)])
def test_a_step_in_exposure_raises_no_meteor(factor, seq):
    frames = [
        replace(frame, pixels=np.uint16(500 + (frame.pixels - 500.0).clip(0, 30_000) * factor ** (frame.seq >= seq)))
        for frame in sky().frames(160)
    ]
    assert meteors_in(search(frames)) == []


def test_a_path_that_a_lens_bends_is_followed():
    frames, (y, x) = list(sky(width=321, height=131).frames(130)), np.mgrid[:131, :321]

    def place(frame):
        along = 20 + 5 * (frame - 50)
        return along + 1j * (40 + 18 * (along - 160) ** 2 / 140**2)

    for frame in frames[50:106]:
        light = sum(np.exp(-0.5 * np.abs(x + 1j * y - place(frame.seq + (k + 0.5) / 10)) ** 2) for k in range(10))
        frame.pixels[:] += np.uint16(120 * light)
    (event,) = meteors_in(search(frames))
    assert len(event.picks) >= 54
    assert max(abs(head(pick) - place(pick.seq + 1)) for pick in event.picks[:54]) < 1


def test_the_bend_of_a_great_circle_comes_from_the_plate():
    plate = plate_of(0.15, barrel=0.3, size=(512, 512))
    begin, end = 60 + 90j, 450 + 70j
    bend = Optics(PsfMap((512, 512), 1), 0.04, plate=plate).great_circle_bend(begin, end)
    sag = -bend * abs(end - begin) / 4 * 1j * (end - begin)
    first, last, middle = plate.directions(np.array([(z.real, z.imag) for z in (begin, end, (begin + end) / 2 + sag)]))
    assert abs(sag) > 5
    assert abs(middle @ np.cross(first, last)) < np.radians(0.15) * 0.3


@pytest.mark.parametrize(("degrees_per_px", "kind"), [(0.02, "satellite"), (0.4, "meteor")])
def test_degrees_a_second_tell_a_satellite_and_pixels_do_not(degrees_per_px, kind):
    frames = sky([Meteor(40, 90, 20, 30, 20, 1.2, 12)]).frames(200)
    (event,) = events_with(plate_of(degrees_per_px), frames)
    assert (event.kind, event.meteor_probability > 0.5) == (kind, kind == "meteor")


def test_a_brief_slow_meteor_flies_head_on():
    (event,) = events_with(plate_of(0.03), sky([Meteor(50, 25, 60, 60, 20, 0.6, 14, "parabolic")]).frames(150))
    assert event.kind == "meteor"


@pytest.mark.parametrize(("part", "kind"), [("insects", "insect"), ("birds", "bird"), ("rain", "rain")])
def test_what_flies_near_the_lens_gets_its_own_kind(part, kind):
    simulator = sky(hostile=dict.fromkeys(typical(part), 40), width=400, height=300)
    kinds = [event.kind for event in events_with(plate_of(0.03, size=(400, 300)), simulator.frames(700))]
    assert max(kinds, key=kinds.count) == kind
    assert kinds.count("meteor") <= len(kinds) / 4
