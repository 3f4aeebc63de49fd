"""Fits the judge's trees to labelled evidence, and calibrates them on cameras that were left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import lightgbm
import numpy as np
from scipy.optimize import minimize

from calibration.sky import Array
from daemon.tools.judge.examples import Example
from detect.judge.verdict import KINDS
from detect.judge.weights import NAMES, Trees, Weights, values_of
from detect.model.evidence import Evidence

_FOLDS = 4
_COMMON = {"deterministic": True, "force_col_wise": True, "num_threads": 1, "seed": 1, "verbose": -1, "max_bin": 63}
_METEOR = {"objective": "binary", "learning_rate": 0.04, "num_leaves": 20, "max_depth": 7, "min_data_in_leaf": 30}
_METEOR |= {"feature_fraction": 0.3, "lambda_l2": 5.0, "min_sum_hessian_in_leaf": 0.3}
_METEOR |= {"extra_trees": True}  # random limits give smoother odds, which do better on cameras that were left out
_METEOR |= {"monotone_constraints": [field.metadata["sign"] for field in fields(Evidence)]}
_OTHERS = {"objective": "multiclass", "num_class": len(KINDS) - 1, "learning_rate": 0.2, "num_leaves": 8}
_OTHERS |= {"feature_fraction": 0.5, "lambda_l2": 3.0, "extra_trees": True}
# LightGBM guesses a leaf's examples from their curvature, which those that it is sure of hardly have.
_ADAPTING = {"learning_rate": 0.15, "num_leaves": 3, "min_data_in_leaf": 0, "min_data_in_bin": 1, "lambda_l2": 4.0}
_ADAPTING |= {"min_sum_hessian_in_leaf": 1e-6, "feature_fraction": 0.5, "extra_trees": False}
_METEOR_TREES, _OTHERS_ROUNDS, _ADAPTING_TREES = 2400, 60, 80
_TRAFFIC, _TRAFFIC_WEIGHT = ("satellite", "aircraft"), 2.0  # the sky has far more of it for each slow meteor
_LONG_METEOR_WEIGHT = 0.3  # the clips have far more of them than the sky, so that each sort is seen
_REAL_WEIGHT = 3.0  # real footage is scarce
_NAMING_WEIGHTS = {"satellite": 5.0, "aircraft": 0.3}  # a guess at the sky's mix; the clips have as many of each
_PASS_S, _PROLONGINGS = 3.0, (1.5, 2.5, 5.0)
_GROWTH = {"frames": 1, "duration_s": 1, "path_widths": 1, "ups_and_downs": 1, "significance": 0.5, "thresholds": 0.5}


class LeftOut(NamedTuple):
    """Each finished track, and the probability of a meteor that trees gave it which had not seen its camera."""

    examples: list[Example]
    probabilities: Array


def fit(cameras: Sequence[Sequence[Example]]) -> tuple[Weights, LeftOut]:
    filmed = np.concatenate([np.arange(len(each) + len(_prolonged(each))) < len(each) for each in cameras])
    cameras = [[*camera, *_prolonged(camera)] for camera in cameras]
    examples = [example for camera in cameras for example in camera]
    values = np.array([values_of(example.evidence) for example in examples])
    kinds = np.array([KINDS.index(example.kind) for example in examples])
    weights = np.concatenate([_weights(camera) for camera in cameras])
    weights[[example.kind in _TRAFFIC for example in examples]] *= _TRAFFIC_WEIGHT
    weights[(kinds == 0) & (values[:, NAMES.index("duration_s")] > _PASS_S)] *= _LONG_METEOR_WEIGHT
    weights[[example.is_real for example in examples]] *= _REAL_WEIGHT
    folds = np.repeat(np.arange(len(cameras)) % _FOLDS, [len(camera) for camera in cameras])
    is_meteor, is_over = kinds == 0, (values[:, NAMES.index("is_over")] > 0) & filmed

    def trained(rows: Array) -> Any:
        data = lightgbm.Dataset(values[rows], is_meteor[rows], weight=weights[rows], params=_COMMON)
        return lightgbm.train(_COMMON | _METEOR, data, _METEOR_TREES)

    scores = np.zeros(len(examples))
    for fold in range(_FOLDS):
        scores[folds == fold] = trained(folds != fold).predict(values[folds == fold], raw_score=True)
    slope, offset = _calibration(scores[is_over], is_meteor[is_over])
    meteor = _trees(trained(folds >= 0), slope, offset)
    weights *= [_NAMING_WEIGHTS.get(example.kind, 1) for example in examples]
    data = lightgbm.Dataset(values[~is_meteor], kinds[~is_meteor] - 1, weight=weights[~is_meteor], params=_COMMON)
    others = _trees(lightgbm.train(_COMMON | _OTHERS, data, _OTHERS_ROUNDS))
    finished = [example for example, over in zip(examples, is_over, strict=True) if over]
    left_out = LeftOut(finished, 1 / (1 + np.exp(-slope * scores[is_over] - offset)))
    return Weights(NAMES, meteor, others, KINDS[1:]), left_out


def adapted(weights: Weights, records: Sequence[Evidence], is_meteor: Array) -> Weights:
    """With a few small trees more, which move the odds only as far as these examples bear out."""
    values, odds = np.array([values_of(each) for each in records]), [weights.log_odds(each) for each in records]
    params = _COMMON | _METEOR | _ADAPTING
    data = lightgbm.Dataset(values, is_meteor, init_score=odds, params=params)
    old, more = weights.meteor, _trees(lightgbm.train(params, data, _ADAPTING_TREES))
    more = more._replace(roots=more.roots + len(old.field), children=more.children + len(old.field))
    return replace(weights, meteor=Trees(*map(np.concatenate, zip(old, more, strict=True))))


def _prolonged(camera: Sequence[Example]) -> list[Example]:
    """Its traffic, as a longer clip with a wider picture would have shown it."""
    examples = []
    for number, (evidence, kind, track, _) in enumerate(camera):
        if kind in _TRAFFIC and (evidence.duration_s or 0) > _PASS_S and (evidence.frames or 0) > 1:
            factor = _PROLONGINGS[number % len(_PROLONGINGS)]
            known = {name: value for name, value in vars(evidence).items() if name in _GROWTH and value is not None}
            longer = {name: value * factor ** _GROWTH[name] for name, value in known.items()}
            examples.append(Example(replace(evidence, **longer), kind, -1 - track))
    return examples


def _weights(camera: Sequence[Example]) -> Array:
    """A track's looks in flight count together as much as its last."""
    looks = Counter(example.track for example in camera if not example.evidence.is_over)
    return np.array([1 if example.evidence.is_over else 1 / looks[example.track] for example in camera], float)


def _calibration(scores: Array, is_meteor: Array) -> tuple[float, float]:
    """Platt's scaling, to digits that another machine would find too."""
    signs = np.where(is_meteor, 1, -1)
    line = minimize(lambda line: np.logaddexp(0, -signs * (line[0] * scores + line[1])).mean(), [1.0, 0.0]).x
    return round(float(line[0]), 2), round(float(line[1]), 2)


def _trees(booster: Any, slope: float = 1.0, offset: float = 0.0) -> Trees:
    nodes: list[tuple[int, float, int, tuple[int, int], float]] = []

    def add(node: dict[str, Any], lift: float) -> int:
        if "leaf_value" in node:
            nodes.append((0, 0.0, 0, (len(nodes), len(nodes)), slope * node["leaf_value"] + lift))
            return len(nodes) - 1
        children, limit = (add(node["left_child"], lift), add(node["right_child"], lift)), node["threshold"]
        # Where no example lacked the field, LightGBM takes what is not known for zero.
        unknown = not node["default_left"] if node["missing_type"] == "NaN" else limit < 0
        nodes.append((node["split_feature"], limit, unknown, children, slope * node["internal_value"] + lift))
        return len(nodes) - 1

    trees = booster.dump_model()["tree_info"]
    roots = [add(tree["tree_structure"], offset * (number == 0)) for number, tree in enumerate(trees)]
    field, limit, unknown, children, value = zip(*nodes, strict=True)
    return Trees(
        np.array(roots, np.int32),
        np.array(field, np.int32),
        np.clip(limit, -1e30, 1e30).astype(np.float32),
        np.array(unknown, bool),
        np.array(children, np.int32),
        np.array(value, np.float16),
    )
