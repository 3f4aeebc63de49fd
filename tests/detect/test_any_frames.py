"""No frame may end a search."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from detect import DetectionSettings, Retraction
from detect.detector import Detector
from detect.model.reports import MeasuredEvent, TrackAlert
from detect.presets import preset

WIDTH, HEIGHT = 72, 56
ROWS, COLUMNS = np.mgrid[:HEIGHT, :WIDTH]
SCENES = [
    "sky",
    "black",
    "white",
    "grey",
    "frozen",
    "half white",
    "stripes",
    "speckle",
    "flare",
    "meteor",
    "wild",
    "steps",
]


def picture(scene, age, top, last, rng):
    sky = rng.normal(top / 6, top / 80, (HEIGHT, WIDTH))
    spot = np.exp(-((COLUMNS - 5 - 3 * age) ** 2 + (ROWS - 20 - age) ** 2) / (4 + (scene == "flare") * 20 * age**2))
    return {
        "black": 0 * sky,
        "white": 0 * sky + top,
        "grey": 0 * sky + top // 2,
        "frozen": last,
        "half white": np.where(3 * age > COLUMNS, top, sky),
        "stripes": top * ((ROWS + age) % 2),
        "speckle": top * (rng.random(sky.shape) < 0.05),
        "flare": sky + 50 * top * spot,
        "meteor": last * 0.1 + sky * 0.9 + top * spot,
        "steps": top // 8 + (ROWS // 8 + COLUMNS // 8) % 3 * (age == 9),
        "wild": rng.integers(0, top + 1, sky.shape),
    }.get(scene, sky)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.sampled_from(SCENES), st.integers(1, 40)), min_size=1, max_size=5),
    st.sampled_from([255, 65_535]),
    st.sampled_from([0.04, 0.031, 0.2, 5]),
    st.sampled_from([{}, {}, preset("ff"), {"interlacing": "top"}]),
)
@example([("grey", 34), ("flare", 20), ("white", 20), ("meteor", 20)], 255, 0.04, preset("ff"))
@example([("white", 40), ("meteor", 20)], 255, 0.04, {})
def test_every_frame_is_counted_and_every_alert_is_ended(scenes, top, period_s, given_settings):
    detector = Detector(DetectionSettings.model_validate(given_settings | {"frame_period_s": period_s}), WIDTH, HEIGHT)
    rng, pixels, reports, seq = np.random.default_rng(0), np.zeros((HEIGHT, WIDTH)), [], 0
    for scene, frames in scenes:
        for age in range(frames):
            pixels = np.clip(picture(scene, age, top, pixels, rng), 0, top).astype(np.uint16)
            reports, seq = reports + detector.push(pixels, seq, seq * period_s), seq + 1
    reports += detector.finish()
    readings = detector.readings()
    detector.close()
    assert readings.frames_searched + readings.frames_unsearched == seq
    ended = {report.track for report in reports if isinstance(report, Retraction | MeasuredEvent)}
    assert {report.track for report in reports if isinstance(report, TrackAlert)} <= ended
    for event in (report for report in reports if isinstance(report, MeasuredEvent)):
        assert np.isfinite([(pick.time, pick.x, pick.y) for pick in event.picks]).all()


@pytest.mark.parametrize(
    "before", [[("sky", 60), ("black", 90)], [("white", 50)], *([("black", count)] for count in (5, 10, 11, 20, 150))]
)
def test_a_meteor_after_a_blank_is_measured_as_any_other(before):
    detector, rng = Detector(DetectionSettings(frame_period_s=0.04), WIDTH, HEIGHT), np.random.default_rng(1)
    frames = [picture(scene, 0, 255, 0, rng) for scene, count in [*before, ("sky", 100)] for _ in range(count)]
    for age in range(12):
        frames[age - 60] += 60 * np.exp(-((COLUMNS - 9 - 2 * age) ** 2 + (ROWS - 15 - age) ** 2) / 3)
    reports = [each for seq, f in enumerate(frames) for each in detector.push(f.astype(np.uint8), seq, seq * 0.04)]
    (event,) = (report for report in reports + detector.finish() if isinstance(report, MeasuredEvent))
    detector.close()
    assert detector.readings().frames_unsearched == 0
    assert [pick.seq for pick in event.picks] == list(range(len(frames) - 60, len(frames) - 48))
