"""Restarting the camera by its power, within the maker's rules."""

import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass

from acquisition.camera import CameraError
from acquisition.clock import Clock
from acquisition.devices.relay import Relay
from acquisition.emccd import Emccd
from acquisition.night.memory import SavedNumbers

OFF_S = 300  # the rule after an emergency cut, kept after any
BOOT_S = 15
BETWEEN_CUTS_S = 3600
_WARM_UP_PATIENCE_S = 1800
_WARMER_BY_C = 5


@dataclass(frozen=True)
class PowerRules:
    after_failures: int = 3
    cut_when_cold: bool = False


class PowerCycler:
    """Its methods yield what they are waiting for, as often as they are asked."""

    def __init__(self, relay: Relay, rules: PowerRules, camera: Emccd, clock: Clock, memory: SavedNumbers) -> None:
        self.cycles = 0
        self.error: str | None = None
        self._relay, self._rules, self._camera, self._clock, self._memory = relay, rules, camera, clock, memory
        since_s = clock.time() - memory.get("power_cut_time")
        self._cut_at = clock.monotonic() - since_s if since_s >= 0 else -math.inf

    def is_due(self, failures: int) -> bool:
        return failures >= self._rules.after_failures and self._clock.monotonic() - self._cut_at > BETWEEN_CUTS_S

    def cut(self, may_be_exposed: bool) -> Iterator[str]:
        """A detector not known to be warm is cut off only to save it from light, or if the operator allows it."""
        warm = not may_be_exposed and (yield from self._warm_up())
        if warm or may_be_exposed or self._rules.cut_when_cold:
            self._camera.close()
            self._memory.set(power_is_off=1, power_cut_time=self._clock.time())
            self._cut_at = self._clock.monotonic()
            try:
                self._relay.set_power(False)
                self.cycles, self.error = self.cycles + 1, None
            except CameraError as error:
                self._memory.set(power_is_off=0)  # a broken relay must not hold up a camera that mends itself
                self.error = str(error)

    def restore(self) -> Iterator[str]:
        """Also ends a cut that an earlier process began. Its age is not trusted, so the whole wait starts again."""
        if self._memory.get("power_is_off"):
            yield from self._wait(OFF_S, "the camera's power is off for five minutes")
            while self._memory.get("power_is_off"):
                try:
                    self._relay.set_power(True)
                    self._memory.set(power_is_off=0)
                except CameraError as error:
                    yield from self._wait(BOOT_S, str(error))
            yield from self._wait(BOOT_S, "the camera is starting up")

    def _warm_up(self) -> Generator[str, None, bool]:
        give_up_at = self._clock.monotonic() + _WARM_UP_PATIENCE_S
        with suppress(CameraError):
            safe_c = self._camera.safe_power_off_c()
            self._camera.set_temperature(safe_c + _WARMER_BY_C)
            while self._clock.monotonic() < give_up_at:
                if self._camera.status().temperature_c > safe_c:
                    return True
                yield from self._wait(1, "the detector is warming up, so that its power can be cut")
        return False

    def _wait(self, duration_s: float, reason: str) -> Iterator[str]:
        end_at = self._clock.monotonic() + duration_s
        while self._clock.monotonic() < end_at:
            yield reason
