"""How fast the detector runs on this computer."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike

from acquisition import Frame
from daemon.base.progress import counted_progress
from daemon.base.stopping import StopRequest
from daemon.base.typed_text import require_within
from daemon.config.settings import Settings
from daemon.errors import tell
from daemon.records import Record
from detect import DetectionSettings
from detect.detector import MAX_SHEDDING, Detector, compile_kernels
from sim_camera import SimulationSettings, Simulator

QUEUE_FRAMES = 32  # What a station's detection lets wait on its socket.
WARM_UP_FRAMES = 96  # The sky is learnt in a burst, which a running station has behind it.
_BATCH_BYTES = 64 << 20
_BATCH_FRAMES = 64


@dataclass(frozen=True)
class Timing:
    """One trial. Milliseconds are for a frame."""

    stage_ms: dict[str, float]  # CPU time
    cpu_ms: float  # of all threads
    frame_ms: list[float]  # on the wall clock, for each frame


def time_detector(
    settings: DetectionSettings,
    sky: SimulationSettings,
    frames: int,
    shedding: int = 0,
    goes_on: Callable[[int], bool] = lambda done: True,
) -> Timing:
    """Times `frames` frames after a warm-up. `goes_on` is told how many are timed, now and then."""
    compile_kernels()
    source = iter(Simulator(sky).frames(2**62))
    batch_frames = max(1, min(_BATCH_FRAMES, _BATCH_BYTES // (2 * sky.width * sky.height)))
    frame_ms: list[float] = []
    stage_sums: dict[str, float] = defaultdict(float)
    with closing(Detector(settings, sky.width, sky.height, clock=time.thread_time)) as detector:
        detector.set_shedding(shedding)
        _push(detector, islice(source, WARM_UP_FRAMES))
        began_cpu_s, began_own_s, loop_s = time.process_time(), time.thread_time(), 0.0
        while len(frame_ms) < frames:
            # Rendered beforehand, so that the simulator is not timed and lends the refinement no pauses.
            batch = list(islice(source, min(batch_frames, frames - len(frame_ms))))
            loop_s -= time.thread_time()
            frame_ms += _push(detector, batch)
            loop_s += time.thread_time()
            for stage, ms in detector.readings().stage_ms.items():
                stage_sums[stage] += ms * len(batch)
            if not goes_on(len(frame_ms)):
                break
        detector.finish()
        beside_s = max(0, time.process_time() - began_cpu_s - (time.thread_time() - began_own_s))
    count = len(frame_ms)
    # The detector's readings are running means, which still remember the dearer frames of the warm-up.
    scale = min(1, 1e3 * loop_s / (sum(stage_sums.values()) or 1))
    stage_ms = {stage: scale * total / count for stage, total in stage_sums.items()}
    stage_ms["other"] = max(0, 1e3 * loop_s / count - sum(stage_ms.values()))
    stage_ms["refinement"] = 1e3 * beside_s / count
    return Timing(stage_ms, 1e3 * (loop_s + beside_s) / count, frame_ms)


def highest_rate_hz(frame_ms: ArrayLike, queue_frames: int = QUEUE_FRAMES) -> float:
    """The highest steady rate of frames at which these search times, repeated for ever, overflow no queue."""
    search_ms = np.tile(np.asarray(frame_ms, float), 2)
    before_ms = np.cumsum(np.append(0, search_ms))

    def overflows(period_ms: float) -> bool:
        # Lindley's recursion: a frame waits for the work that has piled up since the search was last idle.
        surplus_ms = before_ms - period_ms * np.arange(len(before_ms))
        return (surplus_ms - np.minimum.accumulate(surplus_ms)).max() > queue_frames * period_ms

    too_short_ms, enough_ms = float(search_ms.mean()), float(search_ms.max())
    for _ in range(40):
        middle_ms = (too_short_ms + enough_ms) / 2
        too_short_ms, enough_ms = (middle_ms, enough_ms) if overflows(middle_ms) else (too_short_ms, middle_ms)
    return 1e3 / enough_ms


def _push(detector: Detector, frames: Iterable[Frame]) -> list[float]:
    taken_ms = []
    for frame in frames:
        began = time.perf_counter()
        detector.push(frame.pixels, frame.seq, frame.time)
        taken_ms.append(1e3 * (time.perf_counter() - began))
    return taken_ms


class BenchResult(Record):
    version: int
    width: int
    height: int
    frames: int
    stage_ms: dict[str, float]
    cpu_ms: float
    median_ms: float
    p99_ms: float
    longest_ms: float
    trial_rates_hz: list[float]
    highest_rate_hz: float
    camera_rate_hz: float
    shedding_step: int

    def lines(self) -> Iterator[str]:
        yield f"{self.frames:,} frames of {self.width} x {self.height}\n\nstage        CPU ms a frame"
        for stage, ms in [*self.stage_ms.items(), ("total", self.cpu_ms)]:
            yield f"{stage:12} {ms:9.2f} {ms / self.cpu_ms:5.0%}"
        rate_hz, camera_hz, trials = self.highest_rate_hz, self.camera_rate_hz, ", ".join(map(str, self.trial_rates_hz))
        spread = f"99% under {self.p99_ms:.1f}, the longest {self.longest_ms:.1f}"
        yield f"\nA frame took {self.median_ms:.1f} ms (median); {spread}."
        yield f"Highest frame rate without loss: {rate_hz:.1f} a second (trials: {trials})."
        verdict = " This computer would have to shed depth." if rate_hz < camera_hz else ""
        yield f"That is {rate_hz / camera_hz:.1f} times the camera's {camera_hz:.1f}.{verdict}"


def run_bench(settings: Settings, frames: int, trials: int, shedding: int, stop: StopRequest) -> BenchResult:
    require_within("--frames", frames, 64, 1_000_000)
    require_within("--trials", trials, 1, 100)
    require_within("--shedding", shedding, 0, MAX_SHEDDING)
    tell("timing the detector; other work on this computer slows it. The first run compiles it, for up to a minute.")
    timings: list[Timing] = []

    def goes_on(done: int) -> bool:
        progress(len(timings) * frames + done)
        return not stop.requested()

    with counted_progress(trials * frames) as progress:
        while len(timings) < trials and not (timings and stop.requested()):
            sky = settings.simulation.model_copy(update={"seed": (settings.simulation.seed or 0) + len(timings)})
            timings.append(time_detector(settings.detection, sky, frames, shedding, goes_on))
    frame_ms = np.concatenate([timing.frame_ms for timing in timings])
    rates_hz = [round(highest_rate_hz(timing.frame_ms), 1) for timing in timings]
    stages = dict.fromkeys(stage for timing in timings for stage in timing.stage_ms)
    return BenchResult(
        version=1,
        width=sky.width,
        height=sky.height,
        frames=len(frame_ms),
        stage_ms={stage: round(fmean(timing.stage_ms.get(stage, 0) for timing in timings), 3) for stage in stages},
        cpu_ms=round(fmean(timing.cpu_ms for timing in timings), 3),
        median_ms=round(float(np.median(frame_ms)), 3),
        p99_ms=round(float(np.percentile(frame_ms, 99)), 3),
        longest_ms=round(float(frame_ms.max()), 3),
        trial_rates_hz=rates_hz,
        highest_rate_hz=min(rates_hz),
        camera_rate_hz=round(1 / sky.frame_period_s, 2),
        shedding_step=shedding,
    )
