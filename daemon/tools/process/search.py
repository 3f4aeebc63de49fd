"""Searches streams: splits what remains to be done, has it searched, and stores the outcomes."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from acquisition.readers import Found
from acquisition.readers.labels import Labels
from daemon.base.progress import counted_progress
from daemon.base.stopping import StopRequest
from daemon.base.wording import counted
from daemon.config.settings import Settings
from daemon.errors import UserError, tell
from daemon.formats.images import check_images
from daemon.pipeline.fitting import weights_of
from daemon.storage.calibrations import calibration_folder
from daemon.storage.catalogue import Catalogue
from daemon.storage.database import DamagedDatabase
from daemon.storage.folder import StationFolder
from daemon.storage.salvage import salvage_if_damaged
from daemon.tools.process.cluster import Cluster
from daemon.tools.process.cores import Outcomes, search_on_cores, threads_for, workers_that_fit
from daemon.tools.process.inputs import ChosenSettings, find_inputs, tell_time_sources, told
from daemon.tools.process.packed_nights import by_night, unpacked
from daemon.tools.process.parts import Part, StreamJob, offsets_of, split
from daemon.tools.process.results import Results
from daemon.tools.process.resume_log import ResumeLog
from daemon.tools.process.streams import Stream
from daemon.tools.process.together import search_together
from kernels.cores import usable_cores


class Sharing(NamedTuple):
    """How the work is shared out. By default, there are as many workers as the machine has room for."""

    workers: int | None = None
    parts: int | None = None
    scheduler: str | None = None


def process_files(
    inputs: Sequence[Path],
    labels: Labels,
    folder: StationFolder,
    settings: ChosenSettings,
    sharing: Sharing,
    stop: StopRequest,
    replaces: bool = False,
    together: bool = False,
) -> bool:
    """Whether all went well. What did not has been told."""
    inputs = [path.absolute() for path in inputs] if sharing.scheduler else inputs
    found = find_inputs(inputs, labels, folder, takes_packed=True)
    search = partial(_process, folder, settings, sharing, stop, replaces, together)
    nights = by_night(found.packed_nights)
    if not nights:
        return search(found, folder.claimed())
    # Night by night, so that an archive of years needs the room of one. Sites that search as one need all at once.
    with folder.claimed():
        went_well = together or (search(found, nullcontext()) if found.recordings else not found.problems)
        for some in [nights] if together else [[night] for night in nights]:
            if stop.requested():
                break
            with unpacked(some, labels, folder) as packed:
                told(packed, labels)
                if together:
                    packed = Found([*found.recordings, *packed.recordings], [*found.problems, *packed.problems])
                went_well &= search(packed, nullcontext())
    return went_well


def _process(
    folder: StationFolder,
    settings: ChosenSettings,
    sharing: Sharing,
    stop: StopRequest,
    replaces: bool,
    together: bool,
    found: Found,
    claim: AbstractContextManager[object],
) -> bool:
    streams = settings.streams(found.recordings)
    if not streams:
        return False
    for size, calibration in dict.fromkeys((stream[0].size, own.calibration) for stream, own in streams):
        check_images(calibration, *size)
    for own in (settings.shared, *settings.own.values()):
        weights_of(own)  # a bad file is refused here, and not by each part
    with claim, _salvaging(folder), ExitStack() as stack:
        cluster = (
            stack.enter_context(closing(Cluster(sharing.scheduler, sharing.workers))) if sharing.scheduler else None
        )
        catalogue = stack.enter_context(closing(Catalogue(folder)))
        if settings.shared.snippets.enabled:
            folder.mark_use(demonstration=False)
        tell_time_sources(found.recordings)
        results = stack.enter_context(closing(Results(catalogue, replaces, together)))
        pixels = max(stream[0].size[0] * stream[0].size[1] for stream, _ in streams)
        workers = _Workers(sharing, pixels, cluster, stop)
        jobs = _search(results, streams, workers)
        if together and not stop.requested():
            search_together(jobs, results, settings.shared, workers.search, stop)
        catalogue.sync()
    results.tally["problems"] += len(found.problems)
    tell(results.summary())
    if stop.requested():
        tell("stopped early, as asked. The same command will search the rest.")
    return not results.failed


class _Workers(NamedTuple):
    sharing: Sharing
    pixels: int
    cluster: Cluster | None
    stop: StopRequest

    @property
    def number(self) -> int:
        return self.sharing.workers or workers_that_fit(self.pixels)

    def search(self, parts: Sequence[Part], progress: Callable[[int], None]) -> Outcomes:
        if self.cluster:
            return self.cluster.search(parts, self.stop, progress)
        return search_on_cores(parts, self.number, self.stop, progress)


def _search(results: Results, streams: list[tuple[Stream, Settings]], workers: _Workers) -> list[StreamJob]:
    catalogue, replaces, (sharing, pixels, cluster, stop) = results.outputs.catalogue, results.replaces, workers
    logs = [ResumeLog(catalogue, stream, settings, results.holds_weak) for stream, settings in streams]
    jobs = [
        StreamJob(stream, settings, [(0, offsets_of(stream)[-1])] if replaces else log.remaining())
        for (stream, settings), log in zip(streams, logs, strict=True)
    ]
    for period_s in {f"{job.stream[0].frame_period_s:.2g}" for job in jobs if job.settings.detection.has_slow_frames}:
        tell(f"frames come {period_s} s apart, so a meteor may show in only one. They are searched for single streaks.")
    frames = sum(job.frames for job in jobs)
    results.tally["frames_searched_before"] = sum(offsets_of(job.stream)[-1] for job in jobs) - frames
    for job in {job.stream[0].camera: job for job in jobs}.values():
        results.recover(job)
    with _calibrations(catalogue) as calibrations, counted_progress(frames) as progress:
        parts = split(jobs, sharing.parts, calibrations)
        if parts:
            count, cores = min(workers.number, len(parts)), usable_cores()
            threads = 1 if cluster else threads_for(pixels, min(sharing.workers or cores, cores) // count)
            parts = [replace(part, threads=threads, holds_weak=results.holds_weak) for part in parts]
            files = counted(sum(len(each.files) for job in jobs if job.spans for each in job.stream), "file")
            where = "the cluster" if cluster else counted(count * threads, "core")
            tell(
                f"searching {counted(frames, 'frame')} in {files}, on {where}. "
                "The first search compiles the detector, which can take half a minute."
            )
        with closing(workers.search(parts, progress)) as outcomes:
            for part, outcome in outcomes:
                results.enter(jobs[part.job], logs[part.job], part, outcome)
    for job in jobs:
        results.complete(job)
    if replaces and (stop.requested() or results.failed or results.tally["frames_unsearched"]):
        tell("not all frames were searched, so nothing has been retracted.")
    elif replaces:
        for job in jobs:
            results.retract_the_rest(job)
    results.tell_of_other_settings(jobs)
    return jobs


@contextmanager
def _salvaging(folder: StationFolder) -> Iterator[None]:
    try:
        yield
    except DamagedDatabase:
        if not salvage_if_damaged(folder):
            raise
        raise UserError(
            f"{folder.catalogue}: it has been salvaged. Repeat the command, to find what it lost."
        ) from None


@contextmanager
def _calibrations(catalogue: Catalogue) -> Iterator[Path | None]:
    """What parts start from. It is a copy, or results would depend on which finished first."""
    stored, frozen = calibration_folder(catalogue.folder), catalogue.folder.root.absolute() / ".calibration-at-start"
    shutil.rmtree(frozen, ignore_errors=True)
    if not stored.is_dir():
        yield None
        return
    try:
        try:
            shutil.copytree(stored, frozen, copy_function=os.link)
        except OSError:  # not every file system has hard links
            shutil.rmtree(frozen, ignore_errors=True)
            shutil.copytree(stored, frozen)
        yield frozen
    finally:
        shutil.rmtree(frozen, ignore_errors=True)
