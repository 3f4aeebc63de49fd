"""Runs a study: checks what was asked, and writes what comes of it."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from daemon.base.maps import json_line
from daemon.base.stopping import StopRequest
from daemon.base.typed_text import require_within
from daemon.errors import UserError, tell
from daemon.tools.studies.field_of_view import field_of_view
from daemon.tools.studies.front_ends import front_ends
from daemon.tools.studies.injection import Injection
from daemon.tools.studies.report import StudyReport, ensure_writable
from daemon.tools.studies.sensitivity import sensitivity
from daemon.tools.studies.sky import SkyOptions, study_sky
from daemon.tools.studies.thresholds import thresholds
from daemon.tools.studies.trials import Trials
from detect.model.settings import DetectionSettings

MAX_METEORS, MAX_GEOMETRIC_METEORS = 100_000, 5_000_000
MAX_JOBS = 256
MAX_LISTED = 12
MAX_MAG = 35


@dataclass(frozen=True)
class Study:
    """Each method returns the lines to print."""

    out: Path
    sky: SkyOptions
    meteors: int
    jobs: int | None
    as_json: bool
    stop: StopRequest

    def sensitivity(self) -> str:
        return self._simulate("sensitivity", sensitivity)

    def front_ends(self) -> str:
        return self._simulate("front-ends", front_ends)

    def thresholds(self, blocks: str, tuplets: str) -> str:
        block_frames, tuplet_pixels = _numbers("--blocks", blocks, 8, 256), _numbers("--tuplets", tuplets, 1, 9)
        return self._simulate("thresholds", partial(thresholds, blocks=block_frames, tuplets=tuplet_pixels))

    def field_of_view(self, min_frames: int) -> str:
        require_within("--meteors", self.meteors, 1, MAX_GEOMETRIC_METEORS)
        require_within("--min-frames", min_frames, 1, 500)
        sky = study_sky(self.sky.settings().simulation)
        ensure_writable(self.out)
        report = field_of_view(sky, self.meteors, min_frames)
        return self._deliver("field-of-view", report, simulation=sky.model_dump(mode="json"))

    def inject(
        self, inputs: Sequence[Path], zero_point: float | None, brightest: float | None, faintest: float | None
    ) -> tuple[str, bool]:
        """With whether every recording could be used."""
        jobs = self._checked_jobs()
        for option, mag in (("--zero-point", zero_point), ("--brightest", brightest), ("--faintest", faintest)):
            require_within(option, mag or 0, -MAX_MAG, MAX_MAG)
        if brightest is not None and faintest is not None and brightest >= faintest:
            raise UserError(f"--brightest {brightest:g}: give a magnitude below that of --faintest, {faintest:g}.")
        injection = Injection(inputs, self.out, self.sky.settings(), self.meteors, jobs, self.stop)
        ensure_writable(self.out)
        tell(f"injecting meteors, with seed {injection.sky.seed}. Ctrl-C ends the study early, with what it has.")
        report, samples = injection.run(zero_point, brightest, faintest), injection.samples
        sky = injection.sky.model_dump(mode="json", exclude_unset=True)
        detection = samples[0].settings.detection.model_dump(mode="json")
        files = [str(sample.recording.path) for sample in samples]
        text = self._deliver("inject", report, simulation=sky, detection=detection, sampled_files=files)
        return text, not injection.problems

    def _simulate(self, name: str, run: Callable[[Trials, DetectionSettings], StudyReport]) -> str:
        jobs, settings = self._checked_jobs(), self.sky.settings()
        sky, detection = study_sky(settings.simulation), settings.detection
        ensure_writable(self.out)
        tell(f"searching simulated meteors, with seed {sky.seed}. Ctrl-C ends the study early, with what it has.")
        report = run(Trials(sky, self.meteors, jobs, self.stop), detection)
        return self._deliver(
            name, report, simulation=sky.model_dump(mode="json"), detection=detection.model_dump(mode="json")
        )

    def _checked_jobs(self) -> int:
        require_within("--meteors", self.meteors, 1, MAX_METEORS)
        require_within("--jobs", 1 if self.jobs is None else self.jobs, 1, MAX_JOBS)
        return self.jobs or len(os.sched_getaffinity(0))

    def _deliver(self, name: str, report: StudyReport, **settings: object) -> str:
        written = report.write(self.out, name, settings)
        tell(f"wrote {', '.join(written['files'])} and {name}.json in {self.out}.")
        return json_line(written) if self.as_json else "\n".join(report.lines)


def _numbers(option: str, text: str, least: int, most: int) -> list[int]:
    words = [word for word in re.split(r"[,;\s]+", text) if word]
    if not 0 < len(words) <= MAX_LISTED or not all(re.fullmatch(r"[0-9]{1,9}", word) for word in words):
        raise UserError(f"{option} {text[:60]}: give 1 to {MAX_LISTED} whole numbers, as {least},{most}.")
    for word in words:
        require_within(option, int(word), least, most)
    return sorted(set(map(int, words)))
