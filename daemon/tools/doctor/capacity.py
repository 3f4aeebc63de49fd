"""Whether this computer can carry a site's cameras, and at what depth."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

from acquisition.camera import FrameFormat
from acquisition.coded import counts_of
from daemon.base.memory import search_bytes, usable_bytes
from daemon.base.wording import counted
from daemon.config.settings import Settings
from daemon.pipeline.fitting import fitted_to
from daemon.tools.doctor.computer import Load
from daemon.tools.doctor.finding import Finding
from detect.detector import MAX_SHEDDING, Detector, compile_kernels
from kernels.cores import usable_cores
from kernels.crew import LIGHT_WORK_PIXELS
from kernels.decorators import Array
from sim_camera import SimulationSettings, Simulator
from sim_camera.ip_camera.camera import wide_sky
from sim_camera.ip_camera.encoding import Encoder
from sim_camera.ip_camera.settings import IpCameraSettings

_MARGIN = 1.25  # for calibration, snippets and a busier sky
_GAIN_OF_THREADS = 1.3
_ACQUISITION_BYTES, _VIDEO_TOP_COUNTS = 130e6, 235
_WARM_UP_FRAMES, _ROUND_FRAMES = 48, 8  # in a round, each speed and axis has its turn
_DEPTHS = (
    "at full depth",
    "only with fewer seeds, which misses the very faintest meteors",
    "only with fewer seeds and windows, which misses short and faint meteors",
    "only with the cluster detector, which sees about 1.5 magnitudes less",
)


class Demand(NamedTuple):
    load: Load
    search_s: Sequence[float]  # for a frame, on one thread, at each step of shedding that its detector has

    @classmethod
    def measured(cls, settings: Settings, load: Load, seconds: float) -> "Demand":
        """On a simulated night sky, since the camera's own may be day. A stream's first seconds cost the most."""
        format = FrameFormat(load.width, load.height, load.period_s, _VIDEO_TOP_COUNTS if load.is_compressed else None)
        compile_kernels()
        with closing(Detector(fitted_to(format, settings).detection, *format.size)) as detector:
            frames = enumerate(_night_sky(load))

            def frame_s(count: int) -> float:
                total_s = 0.0
                for seq, pixels in itertools.islice(frames, count):
                    began = time.perf_counter()
                    detector.push(pixels, seq, seq * load.period_s)
                    total_s += time.perf_counter() - began
                return total_s / count

            frame_s(_WARM_UP_FRAMES)
            stop_at, full_s = time.monotonic() + seconds, [frame_s(_ROUND_FRAMES)]
            while time.monotonic() < stop_at:
                full_s.append(frame_s(_ROUND_FRAMES))
            search_s = [sum(full_s) / len(full_s)]
            for step in range(1, MAX_SHEDDING + 1):
                detector.set_shedding(step)
                if detector.readings().shedding_step < step:
                    break
                search_s.append(min(frame_s(2 * _ROUND_FRAMES), search_s[-1]))
        return cls(load, search_s)

    def at(self, step: int) -> float:
        return self.search_s[min(step, len(self.search_s) - 1)]

    def cores(self, step: int) -> float:
        return (self.at(step) + self.load.receiving_s) / self.load.period_s

    def keeps_up(self, step: int, has_cores: bool, margin: float) -> bool:
        """More cores help one camera only so far."""
        gain = _GAIN_OF_THREADS if has_cores and self.load.width * self.load.height >= LIGHT_WORK_PIXELS else 1
        return margin * self.at(step) <= gain * self.load.period_s


def check_processor(own: Demand, site: Sequence[Demand], cores: int | None = None) -> Finding:
    cores = cores or usable_cores()

    def fits(step: int, margin: float) -> bool:
        has_room = margin * sum(each.cores(step) for each in site) <= cores
        return has_room and all(each.keeps_up(step, cores > len(site), margin) for each in site)

    step = next((step for step in range(MAX_SHEDDING + 1) if fits(step, _MARGIN if step else 1)), None)
    verdict = "cannot carry {} at any depth" if step is None else f"can carry {{}} {_DEPTHS[step]}"
    cores_needed = math.ceil(10 * sum(each.cores(0) for each in site) - 1e-9) / 10
    is_short_of_cores = all(each.keeps_up(0, cores > len(site), 1) for each in site) or cores <= len(site)
    need = f"full depth takes {cores_needed:.1f} of its {counted(cores, 'core')}"
    text = (
        f"this computer {verdict.format(counted(len(site), 'camera'))}; a frame takes {1000 * own.at(0):.1f} ms to "
        f"search, and one comes every {1000 * own.load.period_s:.1f}; "
        f"{need if is_short_of_cores else 'more cores would not help, as one camera cannot use them'}"
    )
    if step == 0 and fits(0, _MARGIN):
        return Finding("processor", "ok", text)
    remedy = "stop other work, lower the cameras' frame size or rate, or use a faster computer"
    return Finding("processor", "warn" if step == 0 else "fail", text + ", with little to spare" * (step == 0), remedy)


def check_memory(loads: Sequence[Load], has_bytes: float | None = None) -> Finding:
    has_bytes = has_bytes or usable_bytes()
    needs_bytes = sum(search_bytes(load.width * load.height, load.is_compressed) + _ACQUISITION_BYTES for load in loads)
    text = (
        f"{has_bytes / 1e9:.1f} GB are free, and {needs_bytes / 1e9:.1f} are needed for {counted(len(loads), 'camera')}"
    )
    # After an outage, a second search works through the backlog.
    wants_bytes = needs_bytes + max(search_bytes(load.width * load.height, load.is_compressed) for load in loads)
    if has_bytes >= wants_bytes:
        return Finding("memory", "ok", text)
    remedy = "stop other work, lower the cameras' frame size, or fit more memory"
    if has_bytes < needs_bytes:
        return Finding("memory", "fail", text, remedy)
    return Finding("memory", "warn", f"{text}, but {wants_bytes / 1e9:.1f} while a backlog is searched", remedy)


def _night_sky(load: Load) -> Iterator[Array]:
    """As a codec leaves it, if the camera has one: that noise costs more to search."""
    sky = SimulationSettings(width=load.width, height=load.height, seed=1)
    if not load.is_compressed or load.width % 2 or load.height % 2:
        yield from (frame.pixels for frame in Simulator(sky, meteors=[]).frames(2**62))
        return
    import av

    sky = wide_sky(sky)
    encoder, decoder = Encoder(sky, IpCameraSettings(), 1, 1), av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    for frame in Simulator(sky, meteors=[]).frames(2**62):
        ticks = round(frame.seq * sky.frame_period_s / encoder.context.time_base)
        yield from map(counts_of, decoder.decode(encoder.packet(frame.pixels, ticks)))
