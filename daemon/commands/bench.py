"""meteord bench"""

import json
from collections.abc import Callable
from functools import partial
from statistics import mean
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.base.progress import frame_progress
from daemon.base.stopping import StopRequest
from daemon.commands._options import Config, Hostile, Json, Size
from daemon.errors import UserError, tell

if TYPE_CHECKING:
    from daemon.tools.studies.bench import Timing
    from sim_camera import SimulationSettings

MAX_FRAMES, MAX_TRIALS = 1_000_000, 100


def bench(
    config: Config = None,
    size: Size = None,
    hostile: Hostile = None,
    frames: Annotated[int, typer.Option(metavar="N", help="Frames timed in each trial.")] = 640,
    trials: Annotated[int, typer.Option(metavar="N", help="Trials, each on another sky.")] = 3,
    shedding: Annotated[int, typer.Option(metavar="STEP", help="Depth to shed; 0 is the full search.")] = 0,
    as_json: Json = False,
) -> None:
    """Time each stage of the detector, and find the highest frame rate that it holds without loss."""
    stop = StopRequest()
    from daemon.config.loading import load_settings
    from daemon.tools.studies.sky import with_sky

    settings = with_sky(load_settings(config), None, hostile, size)
    from daemon.tools.studies.bench import time_detector
    from detect.detector import MAX_SHEDDING

    for option, value, least, most in (
        ("frames", frames, 64, MAX_FRAMES),
        ("trials", trials, 1, MAX_TRIALS),
        ("shedding", shedding, 0, MAX_SHEDDING),
    ):
        if not least <= value <= most:
            raise UserError(f"--{option} {value}: give a number from {least} to {most:,}.")
    tell("timing the detector; other work on this computer slows it. The first run compiles it, which takes a minute.")
    timings: list[Timing] = []

    def goes_on(progress: Callable[[int], None], done: int) -> bool:
        progress(len(timings) * frames + done)
        return not stop.requested()

    with frame_progress(trials * frames) as progress:
        while len(timings) < trials and not (timings and stop.requested()):
            sky = settings.simulation.model_copy(update={"seed": (settings.simulation.seed or 0) + len(timings)})
            timings.append(time_detector(settings.detection, sky, frames, shedding, partial(goes_on, progress)))
    result = _summary(timings, settings.simulation) | {"shedding_step": shedding}
    print(json.dumps(result) if as_json else _table(result))


def _summary(timings: "list[Timing]", sky: "SimulationSettings") -> dict[str, Any]:
    import numpy as np

    from daemon.tools.studies.bench import highest_rate_hz

    frame_ms = np.concatenate([timing.frame_ms for timing in timings])
    rates_hz = [round(highest_rate_hz(timing.frame_ms), 1) for timing in timings]
    stages = dict.fromkeys(stage for timing in timings for stage in timing.stage_ms)
    return {
        "version": 1,
        "width": sky.width,
        "height": sky.height,
        "frames": len(frame_ms),
        "stage_ms": {stage: round(mean(timing.stage_ms.get(stage, 0) for timing in timings), 3) for stage in stages},
        "cpu_ms": round(mean(timing.cpu_ms for timing in timings), 3),
        "median_ms": round(float(np.median(frame_ms)), 3),
        "p99_ms": round(float(np.percentile(frame_ms, 99)), 3),
        "longest_ms": round(float(frame_ms.max()), 3),
        "trial_rates_hz": rates_hz,
        "highest_rate_hz": min(rates_hz),
        "camera_rate_hz": round(1 / sky.frame_period_s, 2),
    }


def _table(result: dict[str, Any]) -> str:
    lines = [
        f"{result['frames']:,} frames of {result['width']} x {result['height']}",
        "",
        "stage        CPU ms a frame",
    ]
    for stage, ms in [*result["stage_ms"].items(), ("total", result["cpu_ms"])]:
        lines.append(f"{stage:12} {ms:9.2f} {ms / result['cpu_ms']:5.0%}")
    rate_hz, camera_hz = result["highest_rate_hz"], result["camera_rate_hz"]
    return "\n".join(
        [
            *lines,
            "",
            "A frame took {median_ms:.1f} ms (median); 99% under {p99_ms:.1f}, the longest {longest_ms:.1f}.".format(
                **result
            ),
            f"Highest frame rate without loss: {rate_hz:.1f} a second "
            f"(trials: {', '.join(map(str, result['trial_rates_hz']))}).",
            f"That is {rate_hz / camera_hz:.1f} times the camera's {camera_hz:.1f}."
            + (" This computer would have to shed depth." if rate_hz < camera_hz else ""),
        ]
    )
