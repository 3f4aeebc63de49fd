"""The pages. Each is whole as served; the script only fetches it again and swaps what has changed."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from functools import lru_cache
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from daemon.dashboard.charts import Curve, curve, history_of
from daemon.dashboard.live import LivePicture, LiveSky
from daemon.dashboard.rendering import link, page
from daemon.dashboard.report import night_view
from daemon.dashboard.state import DashboardState, StationFilter, TheEvent, TheState, TheStation
from daemon.dashboard.station import StationView
from daemon.errors import UserError
from daemon.monitoring.headlines import HEADLINES, Headline
from daemon.monitoring.health_recorder import SAMPLE_S
from daemon.monitoring.nights import axis_of
from daemon.records import AlarmEpisode, Condition, Event, Health
from daemon.storage import gallery, history
from daemon.storage.folder import StationFolder
from daemon.storage.gallery import NightDate
from daemon.storage.sky_log import latest_view
from detect.sensor.flaws import Flaws

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)

HISTORY_S = 1800
PICTURE_STALE_S = 3.0
TRACK_SHOWN_S = 30.0
EVENTS_SHOWN = 6
ALARMS_SHOWN = 6
NIGHTS_SHOWN = 7


@router.get("/")
def now(request: Request, state: TheState) -> Response:
    if state.has_orbits and not state.stations():
        return RedirectResponse("/orbits")
    return page(request, "now.html", title="Now", views=[_now(state, station) for station in state.stations().values()])


class _Tile(NamedTuple):
    headline: Headline
    value: float | None
    curve: Curve | None
    is_fresh: bool


@dataclass
class _Present:
    """What the first page shows of one camera."""

    station: StationView
    condition: Condition
    sky: LiveSky
    picture: LivePicture | None
    picture_age_s: float
    picture_is_stale: bool
    events: Sequence[Event] = ()
    tracks: Sequence[Event] = ()
    past_alarms: Sequence[AlarmEpisode] = ()
    tiles: Sequence[_Tile] = ()
    trouble: str | None = None


def _now(state: DashboardState, station: StationView) -> _Present:
    condition, sky = station.condition(), state.sky(station)
    age_s = time.monotonic() - picture.taken_at if (picture := sky.picture) else math.inf
    view = _Present(
        station, condition, sky, picture, age_s, age_s > PICTURE_STALE_S + station.description().frame_period_s
    )
    histories = {}
    try:  # a damaged file must not hide the alarms, nor the other cameras
        view.events = gallery.latest(station.folder, EVENTS_SHOWN)
        view.tracks = [e for e in view.events if picture and abs(picture.frame_time - e.end_time) < TRACK_SHOWN_S]
        view.past_alarms = history.past_alarms(station.folder, ALARMS_SHOWN)
        last_time = max((process.health.time for process in condition.processes.values()), default=0)
        histories = _histories(station.folder, last_time // SAMPLE_S)
    except UserError as error:
        view.trouble = str(error)
    for headline in HEADLINES:
        process, (drawn, last) = condition.processes.get(headline.process), histories.get(headline, (None, None))
        value = last if headline.is_rate else headline.value(process.health if process else Health())
        if value is not None or drawn:
            view.tiles = [*view.tiles, _Tile(headline, value, drawn, bool(process and process.is_fresh))]
    return view


@lru_cache(maxsize=16)
def _histories(folder: StationFolder, sample_number: float) -> dict[Headline, tuple[Curve | None, float | None]]:
    """Each headline's curve and last value. They are made once for each new sample, however many browsers ask."""
    end_time = (sample_number + 1) * SAMPLE_S
    samples = history.samples(folder, end_time - HISTORY_S, end_time)
    histories = {}
    for headline in HEADLINES if samples else ():
        points = history_of(headline, samples, 4 * SAMPLE_S)
        drawn = curve(points, (samples[0].time, samples[-1].time), 20 * 10.0**-headline.digits)
        histories[headline] = drawn, points[-1][1] if points else None
    return histories


class _GalleryFilter(StationFilter):
    all_nights: bool = False


@router.get("/events")
def events(request: Request, state: TheState, choice: Annotated[_GalleryFilter, Query()]) -> HTMLResponse:
    station = state.station(choice.station)
    calendar = station.calendar()
    earlier = later = None
    if choice.all_nights:
        choice.night = None
    else:
        newest, _ = gallery.neighbours(station.folder, float("inf"), float("inf"))
        choice.night = choice.night or calendar.night_of(newest[1] if newest else time.time())
        begin_time, end_time = calendar.span(choice.night)
        sides = gallery.neighbours(station.folder, begin_time, end_time - 1e-6)
        earlier, later = (side and calendar.night_of(side[1]) for side in sides)
    return page(
        request,
        "events.html",
        title="Events",
        station=station,
        choice=choice,
        query=choice.model_dump(exclude_defaults=True, exclude={"offset"}),
        total=gallery.count_chosen(station.folder, calendar, choice),
        events=gallery.chosen_events(station.folder, calendar, choice),
        earlier=earlier,
        later=later,
    )


@router.get("/events/{event_id}")
def event(request: Request, station: TheStation, event: TheEvent) -> HTMLResponse:
    earlier, later = gallery.neighbours(station.folder, event.begin_time, event.begin_time)
    context = {"night": station.calendar().night_of(event.begin_time), "earlier": earlier, "later": later}
    return page(request, "event.html", title=event.id, station=station, event=event, **context)


@router.get("/nights")
def nights(request: Request, station: TheStation, before: NightDate | None = None) -> HTMLResponse:
    calendar = station.calendar()
    shown = [(night, axis_of(night, calendar)) for night in station.nights(before, NIGHTS_SHOWN)]
    return page(
        request, "nights.html", title="Nights", station=station, nights=shown, has_more=len(shown) == NIGHTS_SHOWN
    )


@router.get("/nights/{night}")
def night(request: Request, station: TheStation, night: NightDate) -> HTMLResponse:
    sides = {"earlier": night - timedelta(days=1), "later": night + timedelta(days=1)}
    view = night_view(station, night)

    def file(name: str) -> str:
        return link("/api/v1/nights", night, name, station=station.name)

    return page(request, "night.html", title=f"Night of {night}", station=station, view=view, file=file, **sides)


@router.get("/calibration")
def calibration(request: Request, station: TheStation) -> HTMLResponse:
    view, _ = latest_view(station.folder) or (None, None)
    stars = len(view.stars.unpacked()) if view else 0
    flaws = Flaws(**{each.name: view.flaws.get(each.name) or 0 for each in fields(Flaws)}).in_words() if view else []
    return page(request, "calibration.html", title="Calibration", station=station, view=view, stars=stars, flaws=flaws)
