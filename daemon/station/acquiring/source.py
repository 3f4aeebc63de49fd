"""What the acquisition loop asks of a camera and all that goes with it."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from acquisition.ledger import Ledger
from daemon.records import Alarm, Health


class SourceState(NamedTuple):
    readings: Health
    alarms: Sequence[Alarm] = ()
    is_alive: bool = True  # or else the service manager's watchdog is left to bite


class Source(Protocol):
    """It hands its frames to a Delivery, in runs of one format each, and enters in its ledger those that it lacks."""

    @property
    def ledger(self) -> Ledger: ...

    def step(self) -> bool:
        """Works or waits for a moment. False once it has no more to give."""

    def has_news(self) -> bool:
        """Whether its state must be told before health is due."""

    def state(self) -> SourceState: ...

    def close(self) -> Health:
        """Returns its last readings."""
