"""All that one dashboard shows, and how a request picks from it."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Query, Request

from daemon.dashboard.live import LiveSky
from daemon.dashboard.picture_cache import PictureCache
from daemon.dashboard.station import StationView
from daemon.records import Event
from daemon.storage.gallery import MOST_READ_EVENTS, EventFilter, Word, event_with_id, is_few
from daemon.storage.sources import stations_in

RESCAN_S = 5.0

Result = TypeVar("Result")


class DashboardState:
    def __init__(self, folders: Sequence[Path], configuration_problem: Callable[[], str | None]) -> None:
        self.configuration_problem = configuration_problem
        self._folders = folders
        self._stations: dict[str, StationView] = {}
        self._rescan_at = 0.0
        self._skies: dict[str, LiveSky] = defaultdict(LiveSky)
        self._workers = ThreadPoolExecutor(2, "pictures")
        self.pictures = PictureCache()
        self.has_orbits = False

    def stations(self) -> dict[str, StationView]:
        if time.monotonic() >= self._rescan_at or not self._stations:
            self._rescan_at = time.monotonic() + RESCAN_S
            self._stations = {name: StationView(name, folder) for name, folder in stations_in(self._folders).items()}
        return self._stations

    def station(self, name: str | None) -> StationView:
        stations = self.stations()
        if not stations:
            if problem := self.configuration_problem():
                raise HTTPException(503, problem)
            raise HTTPException(404, "This dashboard shows a hub, and no station.")
        if name and name not in stations:
            raise HTTPException(404, f"There is no such station. There are: {', '.join(stations)}.")
        return stations[name or next(iter(stations))]

    def station_to_sift(self, choice: "StationFilter") -> StationView:
        station = self.station(choice.station)
        if choice.reads_picks and not is_few(station.folder, station.calendar(), choice):
            limit = f"Speeds in degrees can be sifted from {MOST_READ_EVENTS:,} events at most."
            raise HTTPException(422, f"{limit} Choose a night or a kind too.")
        return station

    def sky(self, station: StationView) -> LiveSky:
        """Asking for it counts as looking. The sockets of a station that has stopped may be another's by now."""
        sky = self._skies[station.name]
        if (acquisition := station.condition().processes.get("acquisition")) and acquisition.is_fresh:
            sky.watch(station.description().sockets)
        return sky

    async def in_background(self, make: Callable[..., Result], *arguments: Any) -> Result:
        """Costly work queues here, where it keeps no page waiting."""
        return await asyncio.get_running_loop().run_in_executor(self._workers, make, *arguments)


class StationFilter(EventFilter):
    station: Word | None = None


async def _state(request: Request) -> DashboardState:
    return request.app.state.dashboard


TheState = Annotated[DashboardState, Depends(_state)]


def _station(
    state: TheState, station: Annotated[Word | None, Query(description="Its folder's name. Unset: the first.")] = None
) -> StationView:
    return state.station(station)


TheStation = Annotated[StationView, Depends(_station)]


def _event(station: TheStation, event_id: str) -> Event:
    if event := event_with_id(station.folder, event_id):
        return event
    raise HTTPException(404, "There is no such event in this station's catalogue.")


TheEvent = Annotated[Event, Depends(_event)]
