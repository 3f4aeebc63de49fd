"""Sets of a run's frames, as sorted ranges of their indexes, and the notes that keep them beside the recordings.

A run is all that one acquisition process delivers. Its frames are counted from 0, whatever `seq` and the clock do.
"""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Literal

from acquisition.notes import read_note, write_note
from acquisition.sites import CameraCode

_VERSION = 1
_RECENT_RUNS = 8


def joined(spans: Iterable[range], across: int = 0) -> list[range]:
    """The union, in order. Gaps of up to `across` frames are closed."""
    union: list[range] = []
    for span in sorted(filter(None, spans), key=lambda span: span.start):
        if union and span.start <= union[-1].stop + across:
            union[-1] = range(union[-1].start, max(union[-1].stop, span.stop))
        else:
            union.append(span)
    return union


def without(whole: range, spans: Iterable[range]) -> list[range]:
    rest, start = [], whole.start
    for span in joined(spans):
        rest.append(range(start, min(span.start, whole.stop)))
        start = max(start, span.stop)
    return list(filter(None, [*rest, range(start, whole.stop)]))


class SpanFile:
    """The frames of each run that have met one fate. A note that is lost or spoilt reads as empty.

    `searched` frames need no more work, and `shed` ones were searched at less than full depth. Those that
    are `set_aside` broke the search, and are given to it no more.
    """

    def __init__(
        self, folder: Path, camera: CameraCode, fate: Literal["searched", "shed", "deleted", "set_aside"]
    ) -> None:
        self._path = folder / f".{fate}_{camera}.json"
        self._runs = _load(self._path)
        self._saved = dict(self._runs)

    def of(self, run: str) -> list[range]:
        return self._runs.get(run, [])

    def add(self, run: str, spans: Iterable[range]) -> None:
        if union := joined([*self.of(run), *spans]):
            self._runs[run] = union

    def forget_all_but(self, runs: Collection[str]) -> None:
        """The latest few stay in any case, since a run may have no recordings yet."""
        for run in list(self._runs)[:-_RECENT_RUNS]:
            if run not in runs:
                del self._runs[run]

    def save(self, before_writing: Callable[[], None] = lambda: None) -> None:
        present = self._runs.copy()  # in one step, as another thread may go on adding
        if present != self._saved:
            before_writing()
            runs = {run: [[span.start, span.stop] for span in spans] for run, spans in present.items()}
            self._path.parent.mkdir(exist_ok=True)
            write_note(self._path, _VERSION, runs=runs)
            self._saved = present


def _load(path: Path) -> dict[str, list[range]]:
    try:
        runs = read_note(path, _VERSION)["runs"]
        return {run: joined(range(start, stop) for start, stop in spans) for run, spans in runs.items()}
    except (ValueError, LookupError, TypeError, AttributeError):
        return {}
