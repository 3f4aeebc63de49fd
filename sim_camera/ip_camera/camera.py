"""The simulated IP camera. One thread renders and encodes ahead, and another sends each packet at its moment."""

import queue
import random
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from sim_camera.ip_camera.encoding import TICKS_PER_S, Encoder
from sim_camera.ip_camera.outlet import Outlet
from sim_camera.ip_camera.settings import FIELD_WIDTH_DEG, WIDE_SKY, IpCameraSettings
from sim_camera.meteors import Meteor
from sim_camera.settings import SimulationSettings
from sim_camera.simulator import Simulator, open_truth_file

_AHEAD_FRAMES = 100
_FASTEST_DEG_PER_S, _SLOWEST_SHARE = 40, 0.15  # a small frame has large pixels, in which meteors are slow
_LEAD_S = 1.5  # to render the first frames


class Outgoing(NamedTuple):
    seq: int
    packet: Any  # None hangs up
    size: tuple[int, int]


def wide_sky(given: SimulationSettings) -> SimulationSettings:
    """What is not given is that of a usual meteor camera."""
    own = given.model_dump(exclude_unset=True)
    scale = {"pixel_scale_arcmin": min(60 * FIELD_WIDTH_DEG / own.get("width", WIDE_SKY["width"]), 30)}
    sky = WIDE_SKY | scale | own
    fastest = min(_FASTEST_DEG_PER_S * 60 / sky["pixel_scale_arcmin"] * sky["frame_period_s"], 20)
    most = max(fastest, own.get("min_speed_px_per_frame", 0))
    least = min(_SLOWEST_SHARE * fastest, own.get("max_speed_px_per_frame", most))
    return SimulationSettings.model_validate({"min_speed_px_per_frame": least, "max_speed_px_per_frame": most} | sky)


class SimulatedIpCamera:
    """`on_sent` is told each frame's number and the time at which it left."""

    def __init__(
        self,
        sky: SimulationSettings,
        settings: IpCameraSettings,
        address: str,
        meteors: Sequence[Meteor] | None = None,
        on_sent: Callable[[int, float], None] = lambda seq, time: None,
    ) -> None:
        self._sky, self._settings, self._on_sent = sky, settings, on_sent
        self._outlet = Outlet(address)
        Simulator(sky).frame(0)  # compiles the kernels and loads the stars before the clock runs
        self.start_time = time.time() + _LEAD_S
        self.simulator = Simulator(sky, self.start_time, meteors)

    def run(self, frames: int, is_stopped: Callable[[], bool], truth_path: Path | None = None) -> None:
        waiting: queue.Queue[Outgoing | None] = queue.Queue(_AHEAD_FRAMES)
        sender = threading.Thread(target=self.send, args=[iter(waiting.get, None), is_stopped], name="sender")
        sender.start()
        try:
            for outgoing in self.packets(frames, is_stopped, truth_path):
                waiting.put(outgoing)
        finally:
            waiting.put(None)
            sender.join()

    def packets(self, frames: int, is_stopped: Callable[[], bool], truth_path: Path | None) -> Iterator[Outgoing]:
        truth = open_truth_file(truth_path, self.simulator) if truth_path else None
        encoder, first_seq, seq = None, 0, 0
        for seq in takewhile(lambda _: not is_stopped(), range(frames)):
            if truth:
                truth.advance(seq)
            shrink, every = 1 + self._suffers("resize", seq), 1 + self._suffers("slow_down", seq)
            if self._suffers("reboot", seq):
                encoder, first_seq = None, seq + 1
                yield Outgoing(seq, None, (0, 0))
            elif seq % every == 0 and not self._suffers("stall", seq):
                if encoder is None or (encoder.shrink, encoder.every) != (shrink, every):
                    encoder = Encoder(self._sky, self._settings, shrink, every)
                yield from self._encoded(encoder, seq, first_seq)
        if truth:
            truth.finish(seq + 1)

    def _encoded(self, encoder: Encoder, seq: int, first_seq: int) -> Iterator[Outgoing]:
        stamp_s = (seq - first_seq) * self._sky.frame_period_s * (1 + 1e-6 * self._settings.clock_error_ppm)
        packet = encoder.packet(self.simulator.frame(seq).pixels, round(stamp_s * TICKS_PER_S))
        if self._suffers("damage", seq):
            data = bytearray(bytes(packet))
            data[len(data) // 2 : len(data) * 5 // 8] = random.Random(seq).randbytes(
                len(data) * 5 // 8 - len(data) // 2
            )
            packet.update(data)
        if not self._suffers("drops", seq):
            yield Outgoing(seq, packet, (encoder.context.width, encoder.context.height))

    def send(self, packets: Iterable[Outgoing], is_stopped: Callable[[], bool]) -> None:
        """Each at its moment after `start_time`."""
        chance, settings = random.Random(self._sky.seed), self._settings
        with closing(self._outlet):
            for seq, packet, size in packets:
                due_time = self.start_time + (seq + 1) * self._sky.frame_period_s + settings.delay_s
                due_time += chance.uniform(0, settings.jitter_s)
                while not is_stopped() and (left_s := due_time - time.time()) > 0:
                    time.sleep(min(left_s, 0.1))
                if packet is None:
                    self._outlet.hang_up()
                elif not is_stopped():
                    self._on_sent(seq, time.time())
                    self._outlet.send(packet, size)

    def _suffers(self, kind: str, seq: int) -> bool:
        at_s = seq * self._sky.frame_period_s
        return any(fault.kind == kind and 0 <= at_s - fault.at_s < fault.for_s for fault in self._settings.faults)
