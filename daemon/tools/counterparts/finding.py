"""Gives each stream of recordings the echoes of its time, and gathers the answers."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from acquisition.readers.labels import Labels
from daemon.base.progress import counted_progress
from daemon.base.stopping import StopRequest
from daemon.errors import UserError, tell
from daemon.formats.echoes import Echo, read_echoes
from daemon.storage.folder import StationFolder
from daemon.tools.counterparts.answers import Counterpart
from daemon.tools.counterparts.search import EchoSearch
from daemon.tools.process.inputs import ChosenSettings, find_inputs
from daemon.tools.process.parts import StreamJob
from daemon.tools.process.results import span_of
from detect.detector import compile_kernels


def find_counterparts(
    table: Path, inputs: Sequence[Path], config: Path | None, stop: StopRequest
) -> tuple[list[Counterpart], bool]:
    """In the table's order, and whether every input could be read."""
    echoes = read_echoes(table)
    in_order = sorted(echoes, key=lambda echo: echo.places[0].time)
    answers: dict[str, dict[str, Counterpart]] = {echo.id: {} for echo in echoes}
    with tempfile.TemporaryDirectory(prefix="meteord-echoes-") as scratch:
        found = find_inputs(inputs, Labels(), StationFolder(Path(scratch)))
        if not (streams := ChosenSettings.read(config, None, snippets=False, by_camera=True).streams(found.recordings)):
            raise UserError("there is no recording among the inputs.")
        jobs = [StreamJob(stream, settings, ()) for stream, settings in streams]
        work = [(job, _during(span_of(job), in_order)) for job in jobs]
        compile_kernels()
        with counted_progress(sum(len(own) for _, own in work), "echoes") as progress:
            for done, answer in enumerate((each for job in work for each in _answers(*job, Path(scratch), stop)), 1):
                own, camera = answers[answer.id], answer.camera or ""  # its recordings may overlap
                own[camera] = min(own.get(camera, answer), answer, key=lambda each: each.outcome)
                progress(done)
    tracks = sum(any(answer.event for answer in own.values()) for own in answers.values())
    tell(f"echoes in the table: {len(echoes):,}; with an optical track: {tracks:,}.")
    listed = []
    for echo in echoes:
        unrecorded = Counterpart.to(echo, None, "unseen", reason="no recording covers its time")
        listed += [answer for _, answer in sorted(answers[echo.id].items())] or [unrecorded]
    return listed, not found.problems


def _during(span: tuple[float, float], echoes: list[Echo]) -> list[Echo]:
    return [echo for echo in echoes if span[0] <= echo.places[0].time <= span[1]]


def _answers(job: StreamJob, echoes: list[Echo], scratch: Path, stop: StopRequest) -> Iterator[Counterpart]:
    first = job.stream[0]
    reason = "its frames cannot show a faint meteor" * (first.kind == "ff" or job.settings.detection.has_slow_frames)
    if reason := reason or "the camera's site is not known" * (job.settings.site.of(first.camera) is None):
        yield from (Counterpart.to(echo, str(first.camera), "unseen", reason=reason) for echo in echoes)
    elif echoes:
        with closing(EchoSearch(job, scratch, stop)) as search:
            yield from search.answers(echoes)
