"""meteord study, and fit-judge"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.base.stopping import StopRequest
from daemon.commands.options import Config, Hostile, Json, Seed, Size, group, path_argument, path_option
from daemon.errors import REFUSED_STATUS

if TYPE_CHECKING:
    from daemon.tools.studies.running import Study

Out = Annotated[Path, path_option("DIR", "The folder for plots and tables.")]
Meteors = Annotated[int, typer.Option(metavar="N", help="Meteors to try.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes; by default one for each core.")]

study = group("Measure the detector's completeness and biases, as plots and CSV tables.")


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
    print(_study(out, meteors, jobs, as_json, config, seed, hostile, size).sensitivity())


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
    print(_study(out, meteors, jobs, as_json, config, seed, hostile, size).thresholds(blocks, tuplets))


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
    print(_study(out, meteors, jobs, as_json, config, seed, hostile, size).front_ends())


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
    print(_study(out, meteors, None, as_json, config, seed, None, size).field_of_view(min_frames))


@study.command()
def inject(
    inputs: Annotated[list[Path], path_argument("INPUT", "One camera's recordings: whatever `process` reads.")],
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
    text, is_whole = _study(out, meteors, jobs, as_json, config, seed).inject(inputs, zero_point, brightest, faintest)
    print(text)
    raise typer.Exit(0 if is_whole else REFUSED_STATUS)


def fit_judge(
    out: Annotated[Path, path_option("FILE", "The file for the weights.")],
    clips: Annotated[int, typer.Option(metavar="N", help="Simulated clips, each of its own camera.")] = 1980,
    footage: Annotated[
        list[Path] | None, path_option("DIR", "Real recordings to inject meteors into, listed in DIR/truth.json.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the clips.")] = 1,
    jobs: Jobs = None,
) -> None:
    """Make the judge's training set, and fit its weights."""
    stop = StopRequest()
    from daemon.tools.judge import training

    print(training.fit_judge(out, clips, seed, footage or [], jobs, stop))


def _study(out: Path, meteors: int, jobs: int | None, as_json: bool, *sky: Any) -> "Study":
    stop = StopRequest()
    from daemon.tools.studies.running import Study
    from daemon.tools.studies.sky import SkyOptions

    return Study(out, SkyOptions(*sky), meteors, jobs, as_json, stop)
