"""Runs the night in a thread of its own, so that no other work delays the shutter, and a hung call is noticed."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from acquisition import CameraError, Frame
from acquisition.night.routine import NightRoutine
from daemon.config.source import camera_settings
from daemon.errors import REFUSED_STATUS, UserError, tell
from daemon.station.acquiring.assembly import CameraAssembly
from daemon.station.common.plan import StationPlan
from daemon.storage.darks import store_dark

TICK_S = 0.05
STUCK_S = 2.0  # a read gives up by itself after about one
GIVE_UP_S = 15.0
OPENING_S = 75.0  # three times what is reported of a real camera


class NightThread:
    """`on_frame` is called from that thread. The owner calls `watch` again and again, and `close` at the end."""

    def __init__(self, plan: StationPlan, assembly: CameraAssembly, on_frame: Callable[[Frame], None]) -> None:
        camera = camera_settings(plan.settings)
        self.night = NightRoutine(assembly.equipment, plan.settings.night, camera, on_frame, self._on_dark)
        self.assembly = assembly
        self.dark_error: str | None = None
        self._plan = plan
        self._patience_s = STUCK_S + 3 * camera.exposure_s + 2 * camera.shutter_travel_s
        self._steps = self._steps_seen = 0
        self._still_s = 0.0
        self._rescuer: threading.Thread | None = None
        self._stopping = False
        self._darks = ThreadPoolExecutor(1, "dark")
        self._pool = ThreadPoolExecutor(1, "night")
        self._running = self._pool.submit(self._run)

    @property
    def is_stuck(self) -> bool:
        return self._still_s > (OPENING_S if self.night.is_opening else self._patience_s)

    def watch(self) -> bool:
        """Waits a moment, and returns whether the night goes on.

        Time is counted in these waits, so that a process which was suspended does not blame the camera.
        """
        time.sleep(TICK_S)
        self._still_s = self._still_s + TICK_S if self._steps == self._steps_seen else 0
        self._steps_seen = self._steps
        if self.is_stuck:
            self._handle_hang()
        return not self._running.done()

    def close(self) -> None:
        self._stopping = True
        while self.watch():
            pass
        self._pool.shutdown()
        self._darks.shutdown()
        self._running.result()

    def _run(self) -> None:
        try:
            while not self._stopping and not self.assembly.has_ended():
                self.night.step(self.assembly.prepare_step())
                self._steps += 1
        finally:
            try:
                self.night.close()
            except CameraError as error:
                raise UserError(
                    f"the camera could not be made safe: {error}. Cover its lens until it answers."
                ) from error

    def _handle_hang(self) -> None:
        if self.night.camera.is_streaming and not (self._rescuer and self._rescuer.is_alive()):
            self._rescuer = threading.Thread(target=self._rescue, name="rescue", daemon=True)
            self._rescuer.start()
        if self._still_s > GIVE_UP_S + (OPENING_S if self.night.is_opening else self._patience_s - STUCK_S):
            tell("a call to the camera does not return. Acquisition ends, so that it can be started afresh.")
            self.night.note_hang()
            os._exit(REFUSED_STATUS)  # nothing else frees a thread that is stuck in C

    def _rescue(self) -> None:
        with suppress(CameraError):
            self.night.camera.rescue()

    def _on_dark(self, frames: list[Frame]) -> None:
        self._darks.submit(self._store_dark, frames)

    def _store_dark(self, frames: list[Frame]) -> None:
        try:
            store_dark(self._plan.folder, self._plan.camera, (frames.pop(0) for _ in range(len(frames))))
            self.dark_error = None
        except Exception as error:  # the pool would keep it to itself
            self.dark_error = f"the night's dark was not stored: {error}".rstrip(".")
