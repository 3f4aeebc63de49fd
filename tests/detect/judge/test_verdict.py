"""The judge with its shipped weights, on a table of cases."""

from dataclasses import asdict, fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detect import judge_again
from detect.judge.verdict import Limits, judge
from detect.judge.weights import Weights, shipped_weights
from detect.model.evidence import Evidence


def changed(evidence, text):
    pairs = (pair.split("=") for pair in text.split())
    return replace(evidence, **{name: None if value == "unknown" else float(value) for name, value in pairs})


USUAL = """
    period_s=0.04 is_over=1 frames_before=8 frames_after=8 is_single_streak=0 significance=120 thresholds=14
    height_sigma=12 peak_sigma=22 spotted_share=1 saturated_share=0 negative_share=0 frames=15 duration_s=0.6
    speed_px_per_frame=5 speed_px_per_s=125 speed_deg_per_s=10 satellite_speeds=7 path_widths=65 headway=1
    off_axis=0.6 turn_deg=1 quickening=0 off_line_px=0.1 off_curve_px=0.07 off_curve_errors=0.7 unevenness=0.06
    width_px=1.1 width_psfs=0.95 swelling=1.2 psf_px=1.2 shoulder=0.16 flank=0 one_sidedness=0.01 light_ratio=3.3
    first_share=0.3 last_share=0.4 peak_phase=0.6 ups_and_downs=0 off_bell=0.25 flash_ratio=1.2 dark_share=0.05
    beat_depth=0.15 beat_share=0.2 beat_hz=6 contrast=60 frame_contrast=20 lit_before=0.06 precedes=0 lingers=0.01
    remains=0 ridge=0 texture=0.02 ground_sigma=0.5 restlessness=1.5 aside_sigma=0.7 on_stars=0.02 trust=1
    room_before=4 room_after=4 outside_share=0 edge_px=32 light_before=0 light_after=0 afterglow_sigma=0 crowd=0
    alike=0 retraced=0 flare_sigma=0.5 noise_rise=1.1 frozen_share=0.5 kurtosis=1.5 cloudiness=1 twinkling=0.05
"""
METEOR = changed(Evidence(), USUAL)
STEADY = "room_before=0 room_after=0 light_before=unknown light_after=unknown first_share=0.95 last_share=0.95 "
STEADY += "light_ratio=1.1 off_bell=0.05 dark_share=0 "
SLOW = "speed_px_per_frame=0.4 speed_px_per_s=10 speed_deg_per_s=0.8 satellite_speeds=0.6 "
BLURRED = "width_px=3.5 width_psfs=3 shoulder=0.8 "
CASES = {
    "a plain meteor": ("", "meteor"),
    "one along the edge, and out of the picture": ("edge_px=6 room_after=0 last_share=0.9", "meteor"),
    "a fireball": (
        "saturated_share=0.8 frames=90 duration_s=3.6 swelling=4 flare_sigma=20 significance=3000",
        "meteor",
    ),
    "a satellite": (STEADY + SLOW + "frames=200 duration_s=8", "satellite aircraft"),
    "a train of flares": (SLOW + "frames=50 duration_s=2 path_widths=15 crowd=3 alike=3", "satellite"),
    "an insect": (STEADY + BLURRED + "turn_deg=40 off_line_px=6 off_curve_px=2 off_curve_errors=8", "insect"),
    "snow": (STEADY + BLURRED + "crowd=9 alike=8 crowd_width_px=3 off_line_px=1", "rain"),
    "a highlight on a thread": (
        "retraced=4 crowd=4 ridge=0.4 lit_before=0.8 contrast=3 frame_contrast=3 texture=0.3 restlessness=8 "
        "quickening=-1 unevenness=0.4 precedes=0.3 lingers=0.3",
        "scenery",
    ),
    "a codec's blotch": (
        "significance=16 thresholds=1.2 frames=4 duration_s=0.16 path_widths=5 spotted_share=0.2 contrast=1 "
        "frame_contrast=0.5 precedes=0.6 lingers=0.9 remains=0.8 lit_before=1 texture=0.5 frozen_share=0.9 "
        "unevenness=0.4",
        "noise scenery",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_case_gets_its_kind_and_a_reason(name):
    changes, kinds = CASES[name]
    verdict = judge(changed(METEOR, changes), shipped_weights())
    assert verdict.kind in kinds.split() and (verdict.reason is None) == (verdict.kind == "meteor")
    assert (verdict.meteor_probability > 0.5) == (verdict.kind == "meteor")


def test_the_reason_names_what_weighed_most():
    assert "wide" in judge(changed(METEOR, STEADY + BLURRED), shipped_weights()).reason


@given(st.sampled_from([field for field in fields(Evidence) if field.metadata["sign"]]), st.floats(0, 50))
def test_a_field_whose_sense_is_sure_moves_the_odds_one_way(field, more):
    least = replace(METEOR, **{field.name: getattr(METEOR, field.name) or 0})
    higher = replace(least, **{field.name: getattr(least, field.name) + more})
    assert field.metadata["sign"] * (shipped_weights().log_odds(higher) - shipped_weights().log_odds(least)) > -0.01


def test_the_users_slowest_speed_overrules_the_model():
    assert judge(METEOR, shipped_weights(), Limits(slowest_px_per_frame=6)).kind == "satellite"


def test_stored_evidence_is_judged_again_with_saved_weights(tmp_path):
    shipped_weights().save(path := tmp_path / "weights.npz")
    stored = asdict(METEOR) | {"of_a_later_release": 1.0}
    assert judge_again(stored, path) == judge_again(stored) == judge(METEOR, shipped_weights())
    assert np.isfinite(judge_again({}).log_odds)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="no weights"):
        Weights.load(path)
