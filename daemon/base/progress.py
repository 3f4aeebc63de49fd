"""Progress through frames or meteors, on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from daemon.errors import tell

LINE_EVERY_S = 5
BAR_EVERY_S = 0.5


@contextmanager
def counted_progress(total: int, things: str = "frames") -> Iterator[Callable[[int], None]]:
    """Yields a function that is told how many are done."""
    if not sys.stderr.isatty():
        yield _now_and_then(
            LINE_EVERY_S, lambda done: tell(f"{done:,} of {total:,} {things} ({done / max(total, 1):.0%})")
        )
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    with Progress(
        *(BarColumn(), MofNCompleteColumn(), things, TimeRemainingColumn()),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        auto_refresh=False,  # that would take a thread, and a process with threads cannot safely fork
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("", total=total)
        yield _now_and_then(BAR_EVERY_S, lambda done: bar.update(task, completed=done, refresh=True))


def _now_and_then(interval_s: float, show: Callable[[int], None]) -> Callable[[int], None]:
    due = time.monotonic() + interval_s

    def show_if_due(done: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + interval_s
            show(done)

    return show_if_due
