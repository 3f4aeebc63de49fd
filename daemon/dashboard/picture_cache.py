"""Makes the costly pictures, and keeps the latest of them in memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from daemon.dashboard.station import StationView
from daemon.pictures.frames import stack_png
from daemon.pictures.snippets import StreakImage, night_stack_jpeg, picture_of, stack_of, streak_of, video_of
from daemon.pictures.videos import time_lapse
from daemon.records import Event
from daemon.storage.gallery import EventFilter, chosen_events
from daemon.storage.sky_log import clearest_view, views_between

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
        """The one on disk was made of all the picks, so it is only a stand-in once a review has left some out."""
        make = partial(self._of_snippet, "thumbnail", station, event, partial(picture_of, event, always_added=False))
        if event.review and event.review.left_out_picks and (made := make()):
            return made
        if kept := station.thumbnail_of(event):
            with suppress(OSError):
                return kept.read_bytes()
        return make()

    def added(self, station: StationView, event: Event) -> bytes | None:
        """Once the snippet is gone, the thumbnail stands in."""
        made = self._of_snippet("added", station, event, partial(picture_of, event, always_added=True))
        return made or self.thumbnail(station, event)

    def stack(self, station: StationView, event: Event) -> bytes | None:
        def make(snippet: Path) -> bytes | None:
            return None if (stack := stack_of(event, snippet)) is None else stack_png(stack)

        return self._of_snippet("stack", station, event, make)

    def video(self, station: StationView, event: Event) -> bytes | None:
        return self._of_snippet("video", station, event, video_of)

    def night_stack(self, station: StationView, night: date, camera: str | None) -> bytes:
        camera = station.camera_of(night, camera)
        choice = EventFilter(night=night, kind="meteor", camera=camera, order="brightest", limit=STACKED_METEORS)
        events = chosen_events(station.folder, station.calendar(), choice)
        stars = clearest_view(station.folder, camera, *station.calendar().span(night))
        return night_stack_jpeg(events, [self._streak(station, event) for event in events], stars and stars[1])

    def time_lapse(self, station: StationView, night: date, camera: str | None) -> bytes | None:
        camera = station.camera_of(night, camera)
        views = views_between(station.folder, *station.calendar().span(night), camera)
        key = "time-lapse", station.folder, night, camera, len(views)
        return self._once(key, lambda: time_lapse([(view.time, jpeg) for view, jpeg in views])) if views else None

    def _streak(self, station: StationView, event: Event) -> StreakImage | None:
        return self._of_snippet("streak", station, event, lambda snippet: streak_of(event, snippet))

    def _of_snippet(
        self, what: str, station: StationView, event: Event, make: Callable[[Path], Made | None]
    ) -> Made | None:
        if snippet := station.snippet_of(event):
            with suppress(FileNotFoundError):
                key = what, snippet, snippet.stat().st_mtime_ns, event.id, what != "video" and event.revision
                return self._once(key, lambda: make(snippet))
        return None

    def _once(self, key: Hashable, make: Callable[[], Made | None]) -> Made | None:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key][0]
        if (made := make()) is not None:
            self._keep(key, made, len(made) if isinstance(made, bytes) else made[1].width * made[1].height)
        return made

    def _keep(self, key: Hashable, made: Any, size_bytes: int) -> None:
        with self._lock:
            if key not in self._kept:
                self._kept[key] = made, size_bytes
                self._kept_bytes += size_bytes
            while self._kept_bytes > KEPT_BYTES:
                self._kept_bytes -= self._kept.popitem(last=False)[1][1]
