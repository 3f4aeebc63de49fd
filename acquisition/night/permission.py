"""Whether the sky and the site allow observing at this moment."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from acquisition.devices.conditions import ConditionsSignal
from acquisition.night.sky import illuminance_lux
from acquisition.sites import Site


class Refusal(NamedTuple):
    state: Literal["wait", "pause"]
    reason: str


class Permission:
    """Without a site, only the conditions signal is heeded."""

    def __init__(self, site: Site | None, max_lux: float, conditions: ConditionsSignal | None) -> None:
        self.site, self.max_lux, self.conditions = site, max_lux, conditions

    def refusal(self, possible_times: Iterable[float]) -> Refusal | None:
        """Where clocks disagree, the sky must be dark by each of them."""
        bright = [(self.lux(time) or 0) >= self.max_lux for time in possible_times] if self.site else [False]
        if all(bright):
            return Refusal("wait", "the Sun or the Moon lights the sky")
        if any(bright):
            return Refusal("wait", "the clocks disagree, and by one of them the sky is bright")
        if self.conditions is None or (verdict := self.conditions.verdict()) == "yes":
            return None
        if verdict == "stale":
            return Refusal("pause", "the conditions signal is stale")
        return Refusal("pause", f"the conditions signal says {self.conditions.words!r}")

    def lux(self, time: float) -> float | None:
        return _lux_in_second(self.site, round(time)) if self.site else None


@lru_cache(maxsize=8)
def _lux_in_second(site: Site, second: int) -> float:
    return float(illuminance_lux(site, second))
