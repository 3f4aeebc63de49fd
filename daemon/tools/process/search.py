"""Searches streams: splits what remains to be done, has it searched, and stores the outcomes."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from acquisition.readers.labels import Labels
from daemon.base.progress import frame_progress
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
from daemon.tools.process.cores import search_on_cores, threads_for, workers_that_fit
from daemon.tools.process.inputs import find_inputs, tell_time_sources
from daemon.tools.process.parts import StreamJob, offsets_of, split
from daemon.tools.process.results import Results
from daemon.tools.process.resume_log import ResumeLog
from daemon.tools.process.streams import Stream, settings_for, streams_of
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
    settings: Settings,
    sharing: Sharing,
    stop: StopRequest,
    replaces: bool = False,
) -> bool:
    """Whether all went well. What did not has been told."""
    found = find_inputs([path.absolute() for path in inputs] if sharing.scheduler else inputs, labels, folder)
    streams = [(stream, settings_for(stream[0], settings)) for stream in streams_of(found.recordings)]
    if not streams:
        return False
    for size, calibration in dict.fromkeys((stream[0].size, own.calibration) for stream, own in streams):
        check_images(calibration, *size)
    weights_of(settings)  # a bad file is refused here, and not by each part
    with folder.claimed(), _salvaging(folder), ExitStack() as stack:
        cluster = (
            stack.enter_context(closing(Cluster(sharing.scheduler, sharing.workers))) if sharing.scheduler else None
        )
        catalogue = stack.enter_context(closing(Catalogue(folder)))
        if settings.snippets.enabled:
            folder.mark_use(demonstration=False)
        tell_time_sources(found.recordings)
        results = _search(catalogue, streams, sharing, cluster, stop, replaces)
        catalogue.sync()
    results.tally["problems"] += len(found.problems)
    tell(results.summary())
    if stop.requested():
        tell("stopped early, as asked. The same command will search the rest.")
    return not results.failed


def _search(
    catalogue: Catalogue,
    streams: list[tuple[Stream, Settings]],
    sharing: Sharing,
    cluster: Cluster | None,
    stop: StopRequest,
    replaces: bool,
) -> Results:
    logs = [ResumeLog(catalogue, stream, settings) for stream, settings in streams]
    jobs = [
        StreamJob(stream, settings, [(0, offsets_of(stream)[-1])] if replaces else log.remaining())
        for (stream, settings), log in zip(streams, logs, strict=True)
    ]
    for period_s in {f"{job.stream[0].frame_period_s:.2g}" for job in jobs if job.settings.detection.has_slow_frames}:
        tell(f"frames come {period_s} s apart, so a meteor may show in only one. They are searched for single streaks.")
    results, frames = Results(catalogue, replaces), sum(job.frames for job in jobs)
    results.tally["frames_searched_before"] = sum(offsets_of(job.stream)[-1] for job in jobs) - frames
    for job in {job.stream[0].camera: job for job in jobs}.values():
        results.recover(job)
    pixels = max(job.stream[0].size[0] * job.stream[0].size[1] for job in jobs)
    workers, cores = sharing.workers or workers_that_fit(pixels), usable_cores()
    with _calibrations(catalogue) as calibrations, frame_progress(frames) as progress:
        parts = split(jobs, sharing.parts, calibrations)
        if parts:
            workers = min(workers, len(parts))
            threads = 1 if cluster else threads_for(pixels, min(sharing.workers or cores, cores) // workers)
            parts = [replace(part, threads=threads) for part in parts]
            files = counted(sum(len(each.files) for job in jobs if job.spans for each in job.stream), "file")
            where = "the cluster" if cluster else counted(workers * threads, "core")
            tell(
                f"searching {counted(frames, 'frame')} in {files}, on {where}. "
                "The first search compiles the detector, which can take half a minute."
            )
        outcomes = cluster.search(parts, stop, progress) if cluster else search_on_cores(parts, workers, stop, progress)
        with closing(outcomes):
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
    return results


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
