"""meteord study"""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.base.stopping import StopRequest
from daemon.commands._options import Config, Hostile, Json, Seed, Size
from daemon.errors import REFUSED_STATUS, UserError, tell

if TYPE_CHECKING:
    from daemon.tools.studies.report import StudyReport
    from daemon.tools.studies.trials import Trials
    from detect import DetectionSettings

MAX_METEORS = 100_000
MAX_GEOMETRIC_METEORS = 5_000_000
MAX_JOBS = 256
MAX_LISTED = 12
MAX_MAG = 35

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for plots and tables.", readable=False)]
Meteors = Annotated[int, typer.Option(metavar="N", help="Meteors to try.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes; by default one for each core.")]

study = typer.Typer(
    help="Measure the detector's completeness and biases, as plots and CSV tables.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@study.command()
def sensitivity(
    out: Out,
    config: Config = None,
    meteors: Meteors = 960,
    size: Size = None,
    hostile: Hostile = None,
    seed: Seed = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Detection against SNR, speed and duration, for each light curve."""

    def run(trials: "Trials", detection: "DetectionSettings") -> "StudyReport":
        from daemon.tools.studies.sensitivity import sensitivity

        return sensitivity(trials, detection)

    _simulated("sensitivity", run, out, config, meteors, size, hostile, seed, jobs, as_json)


@study.command()
def thresholds(
    out: Out,
    config: Config = None,
    meteors: Meteors = 96,
    blocks: Annotated[str, typer.Option(metavar="LIST", help="Values of M, the frames in a block.")] = "16,32,64,128",
    tuplets: Annotated[str, typer.Option(metavar="LIST", help="Tuplet sizes, in pixels.")] = "3,4,5,6,7",
    size: Size = None,
    hostile: Hostile = None,
    seed: Seed = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """True and false counts against M, tuplet size and MLE threshold."""
    block_frames, tuplet_pixels = _numbers("blocks", blocks, 8, 256), _numbers("tuplets", tuplets, 1, 9)

    def run(trials: "Trials", detection: "DetectionSettings") -> "StudyReport":
        from daemon.tools.studies.thresholds import thresholds

        return thresholds(trials, detection, block_frames, tuplet_pixels)

    _simulated("thresholds", run, out, config, meteors, size, hostile, seed, jobs, as_json)


@study.command()
def front_ends(
    out: Out,
    config: Config = None,
    meteors: Meteors = 384,
    size: Size = None,
    hostile: Hostile = None,
    seed: Seed = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Blind against cluster detection, on the same meteors."""

    def run(trials: "Trials", detection: "DetectionSettings") -> "StudyReport":
        from daemon.tools.studies.front_ends import front_ends

        return front_ends(trials, detection)

    _simulated("front-ends", run, out, config, meteors, size, hostile, seed, jobs, as_json)


@study.command()
def field_of_view(
    out: Out,
    config: Config = None,
    meteors: Meteors = 1_000_000,
    min_frames: Annotated[int, typer.Option(metavar="N", help="Whole streaks that must lie in the field.")] = 4,
    size: Size = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Which speeds, durations and directions the finite field favours."""
    from daemon.config.loading import load_settings
    from daemon.tools.studies.sky import study_sky, with_sky

    _require("meteors", meteors, 1, MAX_GEOMETRIC_METEORS)
    _require("min-frames", min_frames, 1, 500)
    sky = study_sky(with_sky(load_settings(config), seed, None, size).simulation)
    from daemon.tools.studies.field_of_view import field_of_view
    from daemon.tools.studies.report import ensure_writable

    ensure_writable(out)
    report = field_of_view(sky, meteors, min_frames)
    _deliver(report, out, "field-of-view", {"simulation": sky.model_dump(mode="json")}, as_json)


@study.command()
def inject(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT", help="One camera's recordings: whatever `process` reads.", readable=False),
    ],
    out: Out,
    config: Config = None,
    meteors: Meteors = 600,
    zero_point: Annotated[
        float | None, typer.Option(metavar="MAG", help="The magnitude that sums to one count; by default the stars'.")
    ] = None,
    brightest: Annotated[
        float | None, typer.Option(metavar="MAG", help="Brightest meteor injected; by default it suits the noise.")
    ] = None,
    faintest: Annotated[float | None, typer.Option(metavar="MAG", help="Faintest meteor injected; likewise.")] = None,
    seed: Seed = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Inject meteors into your own recordings, for that night's completeness against magnitude and speed."""
    stop = StopRequest()
    from daemon.config.loading import load_settings
    from daemon.tools.studies.sky import with_sky

    _require("meteors", meteors, 1, MAX_METEORS)
    jobs = _processes(jobs)
    for option, mag in (("zero-point", zero_point), ("brightest", brightest), ("faintest", faintest)):
        _require(option, mag or 0, -MAX_MAG, MAX_MAG)
    if brightest is not None and faintest is not None and brightest >= faintest:
        raise UserError(f"--brightest {brightest:g}: give a magnitude below that of --faintest, {faintest:g}.")
    settings = with_sky(load_settings(config), seed, None, None)
    from daemon.tools.studies.injection import Injection
    from daemon.tools.studies.report import ensure_writable

    injection = Injection(inputs, out, settings, meteors, jobs, stop)
    ensure_writable(out)
    tell(f"injecting meteors, with seed {injection.sky.seed}. Ctrl-C ends the study early, with what it has.")
    _deliver(injection.run(zero_point, brightest, faintest), out, "inject", injection.settings_used(), as_json)
    if injection.problems:
        raise typer.Exit(REFUSED_STATUS)


def _simulated(
    name: str,
    run: "Callable[[Trials, DetectionSettings], StudyReport]",
    out: Path,
    config: Path | None,
    meteors: int,
    size: str | None,
    hostile: list[str] | None,
    seed: int | None,
    jobs: int | None,
    as_json: bool,
) -> None:
    stop = StopRequest()
    from daemon.config.loading import load_settings
    from daemon.tools.studies.sky import study_sky, with_sky

    _require("meteors", meteors, 1, MAX_METEORS)
    jobs = _processes(jobs)
    settings = with_sky(load_settings(config), seed, hostile, size)
    sky = study_sky(settings.simulation)
    from daemon.tools.studies.report import ensure_writable
    from daemon.tools.studies.trials import Trials

    ensure_writable(out)
    tell(f"searching simulated meteors, with seed {sky.seed}. Ctrl-C ends the study early, with what it has.")
    report = run(Trials(sky, meteors, jobs, stop), settings.detection)
    used = {"simulation": sky.model_dump(mode="json"), "detection": settings.detection.model_dump(mode="json")}
    _deliver(report, out, name, used, as_json)


def _deliver(report: "StudyReport", out: Path, name: str, settings: dict[str, Any], as_json: bool) -> None:
    record = report.write(out, name, settings)
    print(json.dumps(record) if as_json else "\n".join(report.lines))
    tell(f"wrote {', '.join(record['files'])} and {name}.json in {out}.")


def _processes(jobs: int | None) -> int:
    if jobs is None:
        return len(os.sched_getaffinity(0))
    _require("jobs", jobs, 1, MAX_JOBS)
    return jobs


def _require(option: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise UserError(f"--{option} {str(value)[:30]}: give a number from {least:,} to {most:,}.")


def _numbers(option: str, text: str, least: int, most: int) -> list[int]:
    words = [word for word in re.split(r"[,;\s]+", text) if word]
    if not 0 < len(words) <= MAX_LISTED or not all(re.fullmatch(r"[0-9]{1,9}", word) for word in words):
        raise UserError(f"--{option} {text[:60]}: give 1 to {MAX_LISTED} whole numbers, as {least},{most}.")
    for word in words:
        _require(option, int(word), least, most)
    return sorted(set(map(int, words)))
