"""The work of `meteord refit-judge`: a few more trees, fitted to a station's own reviews."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from daemon.errors import UserError, cause
from daemon.formats.reviews import newest_copies
from daemon.storage.listing import reviewed_events
from daemon.storage.sources import folders_named, stations_in
from detect.judge.verdict import judge
from detect.judge.weights import NAMES, Weights, shipped_weights
from detect.model.evidence import Evidence
from meteord_client.files import drafted

LEAST_OF_EACH, _FOLDS = 8, 4


def refit_judge(sources: Sequence[Path], out: Path) -> str:
    """Returns how the new weights and the shipped ones do on reviews that were left out."""
    if not find_spec("lightgbm"):
        raise UserError("fitting the judge needs LightGBM. Install meteord with its `judge` extra.")
    from daemon.tools.judge.fitting import adapted

    folders = stations_in(folders_named(sources)).values()
    copies = newest_copies((folder, event) for folder in folders for event in reviewed_events(folder))
    events = sorted((each for _, each in copies if each.review and each.review.kind), key=lambda each: each.begin_time)
    events = [event for event in events if event.evidence]
    records = [Evidence(**{name: getattr(event.evidence, name) for name in NAMES}) for event in events]
    is_meteor = np.array([event.kind == "meteor" for event in events], bool)
    if min(meteors := int(is_meteor.sum()), len(events) - meteors) < LEAST_OF_EACH:
        raise UserError(
            f"reviews call {meteors} events with evidence meteors and {len(events) - meteors} something else, and "
            f"{LEAST_OF_EACH} of each are needed. Give more a --kind, also where the judge is right."
        )

    def fitted(rows: np.ndarray) -> Weights:
        return adapted(shipped_weights(), [records[row] for row in np.flatnonzero(rows)], is_meteor[rows])

    # Events that are close in time share their weather and their insects, so they are left out together.
    folds = np.zeros(len(events), int)
    for rows in (is_meteor, ~is_meteor):
        folds[rows] = np.arange(rows.sum()) * _FOLDS // rows.sum()
    others = [fitted(folds != fold) for fold in range(_FOLDS)]
    old = np.array([judge(record, shipped_weights()).kind == "meteor" for record in records])
    new = np.array([judge(record, others[fold]).kind == "meteor" for record, fold in zip(records, folds, strict=True)])
    try:
        with drafted(out) as draft:
            fitted(folds >= 0).save(draft)
    except OSError as error:
        raise UserError(f"{out}: cannot be written ({cause(error)}).") from None
    return _comparison(is_meteor, old, new, out)


def _comparison(is_meteor: np.ndarray, old: np.ndarray, new: np.ndarray, out: Path) -> str:
    from scipy.stats import binom

    lines = [f"On {len(old)} reviewed events, each left out of its fit:", f"{'weights':<10}{'missed':>8}{'false':>8}"]
    for name, taken in (("shipped", old), ("refitted", new)):
        lines.append(f"{name:<10}{(is_meteor & ~taken).sum():>8}{(~is_meteor & taken).sum():>8}")
    mended, spoilt = (int(((old != new) & (each == is_meteor)).sum()) for each in (new, old))
    if mended > spoilt and binom.sf(mended - 1, mended + spoilt, 0.5) < 0.05:
        return "\n".join([*lines, f'The refitted weights are better. To use them, set judge.weights = "{out}".'])
    verdict = "better, but no more than chance explains" if mended > spoilt else "no better"
    return "\n".join([*lines, f"The refitted weights are {verdict}. Keep the shipped ones, or review more."])
