"""When the sky will next be dark enough, and what a station waits for until then."""

import math

from acquisition.night.permission import Permission, Refusal
from acquisition.night.sky import Window, windows
from daemon.records import Health, ObservingWindow
from daemon.storage.calendar import DAY_S

LOOK_AHEAD_S = 16 * DAY_S
_LOOK_AGAIN_S = 3600


class SkyWatch:
    def __init__(self, permission: Permission) -> None:
        self._permission = permission
        self._window: Window | None = None
        self._looked_time = -math.inf

    def readings(self, now: float, refusal: Refusal | None) -> Health:
        window, conditions = self._next_window(now), self._permission.conditions
        waits_for, until_time = None, None
        if refusal and refusal.state == "pause":
            waits_for = "the conditions signal to allow observing"
        elif refusal and window is None:
            waits_for = f"a dark sky, which does not come within {LOOK_AHEAD_S // DAY_S} days"
        elif refusal and window:
            waits_for, until_time = (
                ("a dark sky", window.begin_time) if window.begin_time > now else ("the clocks to agree", None)
            )
        return Health(
            waits_for=waits_for,
            waits_until_time=until_time,
            next_window=ObservingWindow.of(window) if window else None,
            sky_time=now,
            illuminance_lux=self._permission.lux(now),
            conditions=conditions.verdict() if conditions else None,
        )

    def _next_window(self, now: float) -> Window | None:
        good_until = self._window.end_time if self._window else self._looked_time + _LOOK_AGAIN_S
        if (site := self._permission.site) and not self._looked_time <= now < good_until:
            self._window = next(windows(site, self._permission.max_lux, now, now + LOOK_AHEAD_S), None)
            self._looked_time = now
        return self._window
