"""The one place that says what a track is."""

import math
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

from detect.judge.weights import NAMES, Weights, shipped_weights
from detect.model.evidence import Evidence

KINDS = ("meteor", "satellite", "aircraft", "insect", "bird", "rain", "glare", "fragment", "scenery", "noise")
_SAYS = {field.name: field.metadata["says"] for field in fields(Evidence)}
_REASONS = 3
# A real camera makes more tracks of nothing for each meteor than the training set, whose clips are full of meteors.
NOTHING_LOG_ODDS = math.log(2)


class Verdict(NamedTuple):
    kind: str
    reason: str | None  # why it is no meteor
    log_odds: float

    @property
    def meteor_probability(self) -> float:
        return 0.5 + 0.5 * math.tanh(self.log_odds / 2)


class Limits(NamedTuple):
    """What the user's settings ask of a meteor."""

    noise_log_odds: float = NOTHING_LOG_ODDS  # that a track needs if it may be noise, for the false rate to hold
    slowest_px_per_frame: float | None = None


def judge(evidence: Evidence, weights: Weights, limits: Limits = Limits(), explains: bool = True) -> Verdict:  # noqa: B008
    """Finding the reason takes as long as the verdict."""
    log_odds, speed, slowest = weights.log_odds(evidence), evidence.speed_px_per_frame, limits.slowest_px_per_frame
    if slowest and speed is not None and speed < slowest:
        return Verdict("satellite", f"moves {speed:.2f} pixels a frame, and no meteor is below {slowest:g}", log_odds)
    needs = {"noise": limits.noise_log_odds, "scenery": NOTHING_LOG_ODDS}
    if log_odds > max(needs.values()) or log_odds > needs.get(rival := weights.rival(evidence), 0):
        return Verdict("meteor", None, log_odds)
    if log_odds > 0 and rival == "noise":
        return Verdict(rival, "the noise of this video makes such tracks too often", log_odds)
    return Verdict(rival, (explains and reason_against(evidence, weights)) or "nothing speaks for a meteor", log_odds)


def judge_again(evidence: Mapping[str, float | None], weights: Path | None = None) -> Verdict:
    """Of a stored event's `evidence`, at the default settings. `weights` is a file of `meteord fit-judge`."""
    record = Evidence(**{name: evidence.get(name) for name in NAMES})
    return judge(record, Weights.load(weights) if weights else shipped_weights())


def reason_against(evidence: Evidence, weights: Weights) -> str:
    """What weighed most against a meteor. Fields that say the same thing count together."""
    against: dict[str, float] = {}
    for name, share in weights.shares(evidence).items():
        if _SAYS[name] and getattr(evidence, name) is not None:
            against[_SAYS[name]] = against.get(_SAYS[name], 0) - share
    heaviest = sorted(against, key=lambda says: -against[says])[:_REASONS]
    values = {name: math.nan if value is None else value for name, value in vars(evidence).items()}
    return "; ".join(says.format(**values) for says in heaviest if against[says] > 0)
