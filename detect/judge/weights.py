"""The fitted model: boosted trees, in a small file that needs only NumPy."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from detect.model.evidence import Evidence

VERSION = 1
SHIPPED = Path(__file__).with_name("weights.npz")
NAMES = tuple(field.name for field in fields(Evidence))
_HUGE, _DEEPEST = 1e300, 256


class Trees(NamedTuple):
    """Nodes of many trees. One that asks of no field is a leaf, and is both its own children."""

    roots: NDArray[Any]
    field: NDArray[Any]  # that a node asks of
    limit: NDArray[Any]  # values above it go to the second child
    unknown: NDArray[Any]  # the child that a value goes to if it is not known
    children: NDArray[Any]  # [node, 2]
    value: NDArray[Any]  # of an inner node, the mean of the leaves below it


class _Walker:
    """Walks all trees at once, a level at a time. A value that is not known is asked as one too low or too high."""

    def __init__(self, trees: Trees, fields: int) -> None:
        self._asked = (trees.field + fields * trees.unknown.astype(bool)).astype(np.intp)
        self._limits = np.clip(trees.limit.astype(float), -_HUGE, _HUGE)
        self._roots, self._children = trees.roots.astype(np.intp), trees.children.astype(np.intp).ravel()
        self._depth, nodes = 0, self._roots
        while len(nodes := nodes[trees.children[nodes, 0] != nodes]) and self._depth < _DEEPEST:
            self._depth, nodes = self._depth + 1, np.unique(trees.children[nodes])

    def walk(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Each tree's node at each depth, down to the leaves."""
        path, answers = [self._roots], np.concatenate([np.fmax(values, -np.inf), np.fmin(values, np.inf)])
        for _ in range(self._depth):
            nodes = path[-1]
            is_above = answers.take(self._asked.take(nodes)) > self._limits.take(nodes)
            path.append(self._children.take(nodes + nodes + is_above))
        return path


@dataclass(frozen=True)
class Weights:
    """`meteor` adds up to the log odds of a meteor. The trees of `others` vote for each of `kinds` in turn."""

    names: tuple[str, ...]  # of the fields that the trees count in
    meteor: Trees
    others: Trees
    kinds: tuple[str, ...]

    def log_odds(self, evidence: Evidence) -> float:
        return float(self.meteor.value[self._walkers[0].walk(self._values(evidence))[-1]].sum(dtype=float))

    def rival(self, evidence: Evidence) -> str:
        """What it most likely is, if it is no meteor."""
        votes = self.others.value[self._walkers[1].walk(self._values(evidence))[-1]]
        return self.kinds[int(votes.reshape(-1, len(self.kinds)).sum(axis=0).argmax())]

    def shares(self, evidence: Evidence) -> dict[str, float]:
        """What each field adds to the log odds: the changes of the mean at the nodes that ask of it."""
        path = np.array(self._walkers[0].walk(self._values(evidence)))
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

    @cached_property
    def _walkers(self) -> tuple[_Walker, _Walker]:
        return _Walker(self.meteor, len(self.names)), _Walker(self.others, len(self.names))

    def _values(self, evidence: Evidence) -> NDArray[Any]:
        return values_of(evidence, self.names)


def values_of(evidence: Evidence, names: Sequence[str] = NAMES) -> NDArray[Any]:
    """With NaN for what is not known."""
    return np.array([getattr(evidence, name) for name in names], float)


@cache
def shipped_weights() -> Weights:
    return Weights.load(SHIPPED)
