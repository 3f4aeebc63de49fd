"""A night's own completeness against magnitude and speed, from meteors injected into its recordings."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure

from acquisition.readers import Labels, Recording, RecordingError, find_recordings
from daemon.base.progress import counted_progress
from daemon.base.stopping import StopRequest
from daemon.config.settings import Settings
from daemon.errors import REFUSED_STATUS, UserError, tell
from daemon.formats.images import check_images
from daemon.tools.process.streams import settings_for
from daemon.tools.studies.completeness import ShareBin, binned, even_edges, half_point
from daemon.tools.studies.report import (
    COLOURS,
    StudyReport,
    cells,
    half_text,
    legend,
    panels,
    plot_outcomes,
    plot_shares,
)
from daemon.tools.studies.samples import MIN_FRAMES, InjectedPopulation, spread_samples
from daemon.tools.studies.scoring import MeteorRow, Score
from daemon.tools.studies.sensitivity import speed_classes
from daemon.tools.studies.sky import study_sky
from daemon.tools.studies.workers import in_order
from detect import DetectionSettings
from sim_camera import SimulationSettings

Result = TypeVar("Result")

_SURVEYED_SAMPLES = 12
_STEP_MAG = 0.5
# Around the magnitude at which a streak of middling speed is one sigma high.
_RANGE_MAG = (-3.5, 2.5)


class SampleRow(NamedTuple):
    sample: int
    time: float
    frames: int
    zero_point_mag: float | None
    psf_sigma_px: float
    noise_counts: float
    variance_per_count: float
    meteors: int
    found: int


class Injection:
    """`problems` gathers a line for each recording that failed; the study goes on without it."""

    def __init__(
        self, inputs: Sequence[Path], out: Path, settings: Settings, meteors: int, jobs: int, stop: StopRequest
    ) -> None:
        self._jobs, self._stop = jobs, stop
        self.problems: list[str] = []
        recordings = self._find(inputs, out)
        check_images(settings_for(recordings[0], settings).calibration, *recordings[0].size)
        fitted = [settings_for(recording, settings) for recording in recordings]
        self.sky = _sky(settings.simulation, fitted[0].detection, *recordings[0].size)
        self.samples = spread_samples(recordings, fitted, self.sky, meteors)

    def run(self, zero_point_mag: float | None, brightest_mag: float | None, faintest_mag: float | None) -> StudyReport:
        population, scale = self._population(zero_point_mag, brightest_mag, faintest_mag)
        tasks = [partial(sample.inject, population, number) for number, sample in enumerate(self.samples)]
        total, table, done = Score(), [], np.cumsum([sample.frames for sample in self.samples])
        with counted_progress(int(done[-1])) as progress:
            for number, (conditions, score) in self._results(tasks):
                total.add(score)
                sample, found = self.samples[number], sum(row.found for row in score.meteors)
                seen = conditions.zero_point_mag, conditions.psf_sigma_px, conditions.noise_counts
                time = sample.recording.first_time + sample.start * sample.recording.frame_period_s
                counts = len(score.meteors), found
                table.append(SampleRow(number, time, sample.frames, *seen, conditions.variance_per_count, *counts))
                progress(int(done[number]))
        if not total.meteors:
            raise UserError("no meteor could be injected. Give other recordings, or their --zero-point.")
        return _report(total.meteors, table, population, scale)

    def _find(self, inputs: Sequence[Path], out: Path) -> list[Recording]:
        derived = [folder / name for folder in inputs for name in ("snippets", "calibration")]
        found = find_recordings(inputs, Labels(), leave_out=[out, *derived])
        for problem in found.problems:
            self._note(problem)
        recordings = [recording for recording in found.recordings if recording.frames >= MIN_FRAMES]
        for short in found.recordings:
            if short.frames < MIN_FRAMES:
                self._note(f"{short.path}: {short.frames} frames are too few to inject into; {MIN_FRAMES} are needed")
        if not recordings:
            sys.exit(REFUSED_STATUS)
        first = recordings[0]
        for other in recordings:
            # Names made up from file names tell nothing of the camera.
            named = all(each.kind == "ff" or not each.labelled for each in (first, other))
            if (other.size, other.kind) != (first.size, first.kind) or (named and other.camera != first.camera):
                raise UserError(f"{first.path} and {other.path} are of different cameras. Give one camera at a time.")
        return sorted(recordings, key=lambda recording: recording.first_time)

    def _note(self, problem: str) -> None:
        if problem not in self.problems:
            self.problems.append(problem)
            tell(problem)

    def _population(
        self, zero_point_mag: float | None, brightest_mag: float | None, faintest_mag: float | None
    ) -> tuple[InjectedPopulation, str]:
        """One range of magnitudes for the whole night, or else bright meteors would mostly meet bad sky."""
        distinct = list({(sample.recording.path, sample.start): sample for sample in self.samples}.values())
        surveyed = distinct[:: math.ceil(len(distinct) / _SURVEYED_SAMPLES)]
        found = [conditions for _, conditions in self._results([sample.conditions for sample in surveyed])]
        if not found:
            raise UserError("none of these recordings can be read. Give others.")
        measured = [each.zero_point_mag for each in found if each.zero_point_mag is not None]
        scale = "given" if zero_point_mag is not None else "stars" if measured else "instrumental"
        if scale == "instrumental":
            tell(
                f"magnitudes are instrumental, as the stars give no zero point ({found[0].why_none}). See --zero-point."
            )
            zero_point_mag = 0.0
        sigma_px, speed = median(each.psf_sigma_px for each in found), self.sky.max_speed_px_per_frame / 2
        width_px = math.sqrt(2 * math.pi) * sigma_px
        one_sigma_sum = median(each.noise_counts for each in found) * width_px * math.hypot(speed, width_px)
        middle_mag = (median(measured) if zero_point_mag is None else zero_point_mag) - 2.5 * math.log10(one_sigma_sum)
        brightest, faintest = (_STEP_MAG * round((middle_mag + offset) / _STEP_MAG) for offset in _RANGE_MAG)
        if brightest_mag is None:
            brightest_mag = brightest if faintest_mag is None else min(brightest, faintest_mag - 1)
        if faintest_mag is None:
            faintest_mag = max(faintest, brightest_mag + 1)
        return InjectedPopulation(self.sky, brightest_mag, faintest_mag, zero_point_mag), scale

    def _results(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        for number, result in enumerate(in_order([partial(_attempt, task) for task in tasks], self._jobs, self._stop)):
            if isinstance(result, RecordingError):
                self._note(str(result))
            else:
                yield number, result


def _sky(configured: SimulationSettings, detection: DetectionSettings, width: int, height: int) -> SimulationSettings:
    """Speeds cover what is searched for, as far as a meteor can stay in the frame, and keep clear of the slow limit."""
    fastest = min(detection.max_speed_px_per_frame, max(width, height) / 5)
    slowest = min(1.25 * detection.min_speed_px_per_frame, fastest)
    return study_sky(configured.model_copy(update={"width": width, "height": height}), (slowest, fastest))


def _attempt(task: Callable[[], Result]) -> Result | RecordingError:
    try:
        return task()
    except RecordingError as error:
        return error


def _report(
    meteors: list[MeteorRow], samples: list[SampleRow], population: InjectedPopulation, scale: str
) -> StudyReport:
    classes = {"all": meteors} | speed_classes(meteors)
    halves = {speeds: half_point(rows, "peak_mag") for speeds, rows in classes.items()}
    edges = even_edges(meteors, "peak_mag", _STEP_MAG)
    shares = {speeds: binned(rows, "peak_mag", edges) for speeds, rows in classes.items()}
    found, left_out = sum(row.found for row in meteors), sum(not sample.meteors for sample in samples)
    label = "Peak instrumental magnitude" if scale == "instrumental" else "Peak magnitude"
    lines = [f"Found {found} of {len(meteors)} meteors, injected into {len(samples) - left_out} samples."]
    if left_out:
        lines.append(
            f"{left_out} of {len(samples)} samples are left out: their stars give no zero point, as under cloud."
        )
    lines += ["", f"{'Pixels a frame':16}{label} at which half are found"]
    lines += [f"{speeds:16}{half_text(half, 'peak_mag')}" for speeds, half in halves.items()]
    return StudyReport(
        summary={"meteors": len(meteors), "found": found, "samples": len(samples), "samples_left_out": left_out}
        | {"zero_point": scale, "brightest_mag": population.brightest_mag, "faintest_mag": population.faintest_mag}
        | halves.pop("all")
        | {"speeds": halves},
        lines=lines,
        tables={
            "meteors": meteors,
            "completeness": [cells(row, speeds=speeds) for speeds, rows in shares.items() for row in rows],
            "samples": samples,
        },
        figures={"completeness": _figure(meteors, shares, label)},
    )


def _figure(meteors: list[MeteorRow], shares: dict[str, list[ShareBin]], label: str) -> Figure:
    figure, [[curves, outcomes]] = panels(1, 2, f"Completeness on {len(meteors):,} injected meteors")
    for (speeds, rows), colour in zip(shares.items(), ("black", *COLOURS[3:]), strict=False):
        plot_shares(curves, rows, speeds, colour)
    curves.set_xlabel(label)
    legend(curves, "Pixels a frame")
    plot_outcomes(outcomes, meteors, "speed_px_per_frame", "peak_mag")
    outcomes.set_ylabel(label)
    outcomes.invert_yaxis()
    legend(outcomes)
    return figure
