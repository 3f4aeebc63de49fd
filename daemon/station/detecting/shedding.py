"""How much depth the live search gives up, so as to keep pace with the camera."""

from detect.detector import MAX_SHEDDING

BEHIND_S = 1.0
GAINING_S = 0.1  # a lag that falls by this between two checks is a catch-up after a stall, and ends by itself
CHECKS_BEHIND = 2
STARTING_CHECKS, STARTING_LAG_S = 15, 10.0  # a stream's first frames cost double, to learn the sky and the noise
CHECKS_AT_EASE = 10
AT_EASE_IDLE_SHARE = 0.4  # room for the step before, which costs more


class Shedding:
    def __init__(self, is_starting: bool = False) -> None:
        self._starting_checks = STARTING_CHECKS * is_starting
        self.step = 0
        self._lag_s = 0.0
        self._checks_behind = self._checks_at_ease = 0

    def check(self, lag_s: float, idle_share: float) -> int:
        """Call it once a second, with the share of that second spent waiting for frames. Returns the step."""
        self._starting_checks -= 1
        is_behind = lag_s > max(STARTING_LAG_S if self._starting_checks >= 0 else BEHIND_S, self._lag_s - GAINING_S)
        is_at_ease = lag_s < BEHIND_S and idle_share > AT_EASE_IDLE_SHARE
        self._lag_s = lag_s
        self._checks_behind = self._checks_behind + 1 if is_behind else 0
        self._checks_at_ease = self._checks_at_ease + 1 if is_at_ease else 0
        if self._checks_behind == CHECKS_BEHIND:
            self.step, self._checks_behind = min(MAX_SHEDDING, self.step + 1), 0
        if self._checks_at_ease == CHECKS_AT_EASE:
            self.step, self._checks_at_ease = max(0, self.step - 1), 0
        return self.step
