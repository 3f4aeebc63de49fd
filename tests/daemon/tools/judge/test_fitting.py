"""The training set, and the fit."""

import json

import lightgbm
import numpy as np
import pytest

from daemon.errors import UserError
from daemon.tools.judge import fitting
from daemon.tools.judge.examples import Example, examples_in
from daemon.tools.judge.footage import clips_from, footage_in
from detect.judge.weights import NAMES, Weights, values_of
from detect.model.evidence import Evidence
from tests.acquisition.readers.test_readers import write_video
from tests.daemon.support import refusal, succeed
from tests.daemon.tools.process.test_real_files import scene


def made_up_cameras(rng):
    """The odds of a meteor are known: they rise with the contrast, and fall with the width where that is known."""
    cameras = []
    for _ in range(40):
        contrasts, widths = rng.normal(0, 2, (2, 100)).round(3)
        widths[::3] = np.nan
        is_meteor = rng.logistic(size=100) < contrasts - np.nan_to_num(widths)
        records = (
            Evidence(is_over=1, contrast=contrast, width_px=None if np.isnan(width) else width)
            for contrast, width in zip(contrasts, widths, strict=True)
        )
        kinds = np.where(is_meteor, "meteor", np.where(widths > 0, "insect", "noise"))
        cameras.append([Example(*each, track) for track, each in enumerate(zip(records, kinds, strict=True))])
    return cameras


def test_the_fit_finds_known_odds_and_kinds():
    weights, _ = fitting.fit(made_up_cameras(np.random.default_rng(0)))
    for contrast, width in ((2, 0.5), (-1, 1), (0, None), (1, -1)):
        assert weights.log_odds(Evidence(is_over=1, contrast=contrast, width_px=width)) == pytest.approx(
            contrast - (width or 0), abs=0.9
        )
    assert [weights.rival(Evidence(contrast=0, width_px=width)) for width in (2, None)] == ["insect", "noise"]


def test_traffic_is_learnt_as_longer_than_any_clip():
    records = [Evidence(is_over=1, frames=25 * s, duration_s=s) for s in np.linspace(3.1, 8, 60)]
    camera = [Example(each, ("meteor", "meteor", "aircraft")[n % 3], n) for n, each in enumerate(records * 5)]
    weights, left_out = fitting.fit([camera] * 4)
    assert weights.log_odds(Evidence(is_over=1, frames=600, duration_s=24)) < -3 and len(left_out.examples) == 1200


def test_our_trees_give_what_lightgbm_gives():
    rng = np.random.default_rng(1)
    examples = [example for camera in made_up_cameras(rng) for example in camera]
    values = np.array([values_of(example.evidence) for example in examples])
    data = lightgbm.Dataset(values, np.array([example.kind == "meteor" for example in examples]))
    booster = lightgbm.train({"objective": "binary", "verbose": -1, "num_threads": 1}, data, 30)
    weights = Weights(NAMES, fitting._trees(booster), fitting._trees(booster), ("noise",))
    tried = [example.evidence for example in examples[:200]] + [Evidence(), Evidence(width_px=1)]
    expected = booster.predict(np.array([values_of(each) for each in tried]), raw_score=True)
    assert [weights.log_odds(each) for each in tried] == pytest.approx(expected, abs=0.01)


def test_the_command_gives_the_same_weights_again_on_any_number_of_cores(tmp_path):
    for jobs in (1, 2):
        said = succeed("fit-judge", "--out", tmp_path / f"{jobs}.npz", "--clips", "8", "--jobs", str(jobs)).stdout
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "2.npz").read_bytes()
    assert Weights.load(tmp_path / "1.npz").names == NAMES and "left out" in said
    assert "--clips must be" in refusal("fit-judge", "--out", tmp_path / "3.npz", "--clips", "2")


def test_footage_gives_its_own_meteor_and_injected_ones(tmp_path):
    write_video(tmp_path / "a.mkv", scene(np.arange(130) / 25), layout="gray16le")
    (tmp_path / "truth.json").write_text(
        json.dumps({"a.mkv": {"frames": [80, 94], "begin": [30, 60], "end": [150, 60]}})
    )
    (footage,) = footage_in([tmp_path])
    clips = list(clips_from(footage, 1, np.random.default_rng(0)))
    *wholes, injected, first, second = ([e.kind for e in examples_in(clip) if e.evidence.is_over] for clip in clips)
    assert wholes[0] == first == second == ["meteor"] and 1 < injected.count("meteor") <= len(clips[2].known)


def test_rms_s_detections_label_its_blocks(real_data):
    footage = footage_in([real_data / "sky/rms_ff"])
    assert len(footage) == 8 and footage[0].meteors == ((59, 79, 499.18 + 41.66j, 467.9 + 360.13j),)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (None, "cannot be read"),
        ("[1]", "must be JSON"),
        ('{"a": {}}', "must be JSON"),
        ('{"a": {"meteors": []}}', "no such file"),
    ],
)
def test_a_bad_list_of_footage_is_refused(tmp_path, text, said):
    if text:
        (tmp_path / "truth.json").write_text(text)
    with pytest.raises(UserError, match=said):
        footage_in([tmp_path])
