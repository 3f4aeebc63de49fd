"""Which of its tracks a station has yet to tell the hub of."""

import math
from collections import deque
from collections.abc import Iterator

from daemon.pipeline.keeping import shared_tracks
from daemon.records import Event
from daemon.records.cues import HELD_S, SharedTrack
from daemon.storage.catalogue import Catalogue
from daemon.storage.held import HeldTracks

_BLOCK_S, _BLOCKS_AT_ONCE = 30, 60
_OLD_AT_ONCE = 2  # each costs milliseconds of the search's own process


class Untold:
    """For one link, which begins at `time`. All that ended after `told_from_time` and is not new has been given."""

    def __init__(self, camera: str, catalogue: Catalogue, held: HeldTracks, time: float) -> None:
        self._camera, self._catalogue, self._held = camera, catalogue, held
        self._stored_number, self._held_number = catalogue.last_number(), held.last_number()
        self._first_time, self._read_from_time, self.told_from_time = time - HELD_S, time, time + HELD_S
        self._old = deque(self._between(time, math.inf))

    def new(self) -> list[SharedTrack]:
        stored = self._catalogue.events_after(self._camera, self._stored_number)
        held = self._held.after(self._camera, self._held_number)
        self._stored_number = max((event.number for event in stored), default=self._stored_number)
        self._held_number = max((event.number for event in held), default=self._held_number)
        return shared_tracks(stored, held)

    def some_old(self) -> Iterator[SharedTrack]:
        """The newest first."""
        for _ in range(_BLOCKS_AT_ONCE):
            if self._old:
                break
            self.told_from_time = end_time = self._read_from_time
            if end_time > self._first_time:
                self._read_from_time -= _BLOCK_S
                self._old += self._between(self._read_from_time, end_time)
        for _ in range(min(_OLD_AT_ONCE, len(self._old))):
            yield from shared_tracks(*self._old.popleft())

    def _between(self, begin_time: float, end_time: float) -> list[tuple[list[Event], list[Event]]]:
        stored = self._catalogue.events_during(self._camera, begin_time, end_time, self._stored_number)
        held = self._held.between(self._camera, begin_time, end_time)
        return [*(([event], []) for event in stored), *(([], [event]) for event in held)]
