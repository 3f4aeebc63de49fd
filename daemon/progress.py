"""Progress through frames, on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from daemon.errors import tell

LINE_EVERY_S = 5


@contextmanager
def frame_progress(total_frames: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that is told how many frames are done."""
    if not sys.stderr.isatty():
        yield _lines(total_frames)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    with Progress(
        *(BarColumn(), MofNCompleteColumn(), "frames", TimeRemainingColumn()),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        refresh_per_second=2,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("", total=total_frames)
        yield lambda done: bar.update(task, completed=done)


def _lines(total_frames: int) -> Callable[[int], None]:
    due = time.monotonic() + LINE_EVERY_S

    def show(done: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + LINE_EVERY_S
            tell(f"{done:,} of {total_frames:,} frames ({done / total_frames:.0%})")

    return show
