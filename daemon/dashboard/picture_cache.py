"""Makes the costly pictures, and keeps the latest of them in memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from daemon.dashboard.station import StationView
from daemon.pictures.frames import stack_png, thumbnail_jpeg
from daemon.pictures.snippets import StreakImage, night_stack_jpeg, stack_of, streak_of, video_of
from daemon.records import Event
from daemon.storage.gallery import EventFilter, chosen_events

KEPT_BYTES = 64 << 20
STACKED_METEORS = 200

Made = TypeVar("Made", bytes, StreakImage)


class PictureCache:
    """Each method gives None if the snippet is missing or unreadable."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._kept_bytes = 0
        self._lock = threading.Lock()

    def thumbnail(self, station: StationView, event: Event) -> bytes | None:
        def make(snippet: Path) -> bytes | None:
            return None if (stack := stack_of(event, snippet)) is None else thumbnail_jpeg(stack, event)

        return self._of_snippet("thumbnail", station, event, make)

    def stack(self, station: StationView, event: Event) -> bytes | None:
        def make(snippet: Path) -> bytes | None:
            return None if (stack := stack_of(event, snippet)) is None else stack_png(stack)

        return self._of_snippet("stack", station, event, make)

    def video(self, station: StationView, event: Event) -> bytes | None:
        return self._of_snippet("video", station, event, video_of)

    def night_stack(self, station: StationView, night: date) -> bytes:
        choice = EventFilter(night=night, kind="meteor", order="brightest", limit=STACKED_METEORS)
        events = chosen_events(station.folder, station.calendar(), choice)
        return night_stack_jpeg(events, [self._streak(station, event) for event in events])

    def _streak(self, station: StationView, event: Event) -> StreakImage | None:
        return self._of_snippet("streak", station, event, lambda snippet: streak_of(event, snippet))

    def _of_snippet(
        self, what: str, station: StationView, event: Event, make: Callable[[Path], Made | None]
    ) -> Made | None:
        if (snippet := station.snippet_of(event)) is None:
            return None
        key = what, snippet, event.id
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key][0]
        if (made := make(snippet)) is not None:
            self._keep(key, made, len(made) if isinstance(made, bytes) else made[1].width * made[1].height)
        return made

    def _keep(self, key: Hashable, made: Any, size_bytes: int) -> None:
        with self._lock:
            if key not in self._kept:
                self._kept[key] = made, size_bytes
                self._kept_bytes += size_bytes
            while self._kept_bytes > KEPT_BYTES:
                self._kept_bytes -= self._kept.popitem(last=False)[1][1]
