"""The fitted model: boosted trees, in a small file that needs only NumPy."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from detect.model.evidence import Evidence

VERSION = 1
SHIPPED = Path(__file__).with_name("weights.npz")
NAMES = tuple(field.name for field in fields(Evidence))


class Trees(NamedTuple):
    """Nodes of many trees. One that asks of no field is a leaf, and is both its own children."""

    roots: NDArray[Any]
    field: NDArray[Any]  # that a node asks of
    limit: NDArray[Any]  # values above it go to the second child
    unknown: NDArray[Any]  # the child that a value goes to if it is not known
    children: NDArray[Any]  # [node, 2]
    value: NDArray[Any]  # of an inner node, the mean of the leaves below it

    def walk(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Each tree's node at each depth, down to the leaves."""
        path = [self.roots]
        while True:
            nodes = path[-1]
            asked = values[self.field[nodes]]
            is_above = np.where(np.isnan(asked), self.unknown[nodes], asked > self.limit[nodes])
            below = self.children[nodes, is_above.view(np.uint8)]
            if (below == nodes).all():
                return path
            path.append(below)


@dataclass(frozen=True)
class Weights:
    """`meteor` adds up to the log odds of a meteor. The trees of `others` vote for each of `kinds` in turn."""

    names: tuple[str, ...]  # of the fields that the trees count in
    meteor: Trees
    others: Trees
    kinds: tuple[str, ...]

    def log_odds(self, evidence: Evidence) -> float:
        return float(self.meteor.value[self.meteor.walk(self._values(evidence))[-1]].sum(dtype=float))

    def rival(self, evidence: Evidence) -> str:
        """What it most likely is, if it is no meteor."""
        votes = self.others.value[self.others.walk(self._values(evidence))[-1]]
        return self.kinds[int(votes.reshape(-1, len(self.kinds)).sum(axis=0).argmax())]

    def shares(self, evidence: Evidence) -> dict[str, float]:
        """What each field adds to the log odds: the changes of the mean at the nodes that ask of it."""
        path = np.array(self.meteor.walk(self._values(evidence)))
        changes = np.diff(self.meteor.value[path], axis=0)
        totals = np.bincount(self.meteor.field[path[:-1]].ravel(), changes.ravel(), len(self.names))
        return dict(zip(self.names, totals.tolist(), strict=True))

    def save(self, path: Path) -> None:
        trees = {
            f"{model}_{part}": array
            for model in ("meteor", "others")
            for part, array in getattr(self, model)._asdict().items()
        }
        with path.open("wb") as file:
            np.savez_compressed(file, version=VERSION, names=self.names, kinds=self.kinds, **trees)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Raises OSError or ValueError."""
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                version = int(stored["version"])
                if version == VERSION:
                    meteor, others = (
                        Trees(*(stored[f"{model}_{part}"] for part in Trees._fields)) for model in ("meteor", "others")
                    )
                    weights = cls(tuple(stored["names"].tolist()), meteor, others, tuple(stored["kinds"].tolist()))
        except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile):
            raise ValueError(f"{path}: it holds no weights of the judge") from None
        if version != VERSION or not set(weights.names) <= set(NAMES):
            raise ValueError(f"{path}: its weights are those of a later release")
        return weights

    def _values(self, evidence: Evidence) -> NDArray[Any]:
        return values_of(evidence, self.names)


def values_of(evidence: Evidence, names: Sequence[str] = NAMES) -> NDArray[Any]:
    """With NaN for what is not known."""
    return np.array([getattr(evidence, name) for name in names], float)


@cache
def shipped_weights() -> Weights:
    return Weights.load(SHIPPED)
