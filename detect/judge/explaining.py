"""Why the judge thought as it did, for a person who reviews its verdict."""

from collections.abc import Mapping
from typing import NamedTuple

from detect.judge.verdict import judge, reason_against
from detect.judge.weights import NAMES, shipped_weights
from detect.model.evidence import Evidence

# The fields of the evidence stand in groups, and each of these is the first of one.
_TOPICS = {
    "period_s": "How much of it was seen",
    "significance": "Its strength",
    "frames": "Its motion",
    "width_px": "Its shape",
    "light_ratio": "Its light curve",
    "contrast": "Its place at other times",
    "room_before": "Its ends",
    "crowd": "Other tracks",
    "flare_sigma": "The whole scene",
}
_SAME_PROBABILITY = 0.01


class Explanation(NamedTuple):
    log_odds: dict[str, float]  # that each topic added for a meteor, the heaviest first
    against: str
    rival: str  # what it most likely is, if it is no meteor


def explain(evidence: Mapping[str, float | None], meteor_probability: float) -> Explanation | None:
    """None if the shipped weights do not give that probability, so that it was judged by others."""
    record, weights = Evidence(**{name: evidence.get(name) for name in NAMES}), shipped_weights()
    if abs(judge(record, weights).meteor_probability - meteor_probability) > _SAME_PROBABILITY:
        return None
    shares, log_odds, topic = weights.shares(record), dict.fromkeys(_TOPICS.values(), 0.0), ""
    for name in NAMES:
        topic = _TOPICS.get(name, topic)
        log_odds[topic] += shares.get(name, 0)
    heaviest = dict(sorted(log_odds.items(), key=lambda item: -abs(item[1])))
    return Explanation(heaviest, reason_against(record, weights), weights.rival(record))
