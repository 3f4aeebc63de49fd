"""The pages. Each is whole as served; the script only fetches it again and swaps what has changed."""

import time
from datetime import timedelta
from functools import lru_cache
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from daemon.dashboard.charts import curve, history_of
from daemon.dashboard.rendering import page
from daemon.dashboard.report import night_context
from daemon.dashboard.state import DashboardState, StationFilter, TheEvent, TheState, TheStation
from daemon.dashboard.station import StationView
from daemon.errors import UserError
from daemon.monitoring.headlines import HEADLINES
from daemon.monitoring.health_recorder import SAMPLE_S
from daemon.records.maps import Body
from daemon.storage import gallery, history
from daemon.storage.folder import StationFolder
from daemon.storage.gallery import NightDate

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)

HISTORY_S = 1800
PICTURE_STALE_S = 3.0
TRACK_SHOWN_S = 30.0
EVENTS_SHOWN = 6
ALARMS_SHOWN = 6
NIGHTS_SHOWN = 7


@router.get("/")
def now(request: Request, site: TheState) -> Response:
    if site.has_orbits and not site.stations():
        return RedirectResponse("/orbits")
    return page(request, "now.html", title="Now", views=[_now(site, station) for station in site.stations().values()])


def _now(site: DashboardState, station: StationView) -> Body:
    condition, sky = station.condition(), site.sky(station)
    picture = sky.picture
    age_s = time.monotonic() - picture.taken_at if picture else None
    period_s = station.description().get("frame_period_s", 0)
    view: Body = {
        "station": station,
        "condition": condition,
        "picture": picture,
        "picture_age_s": age_s,
        "picture_is_stale": age_s is None or age_s > PICTURE_STALE_S + period_s,
        "picture_trouble": sky.trouble,
        "alerts": sky.alerts(),
    }
    histories: dict[str, Body] = {}
    try:  # a damaged file must not hide the alarms, nor the other cameras
        view["events"] = events = gallery.last_stored(station.folder, EVENTS_SHOWN)
        view["tracks"] = [e for e in events if picture and abs(picture.frame_time - e["end_time"]) < TRACK_SHOWN_S]
        view["past_alarms"] = history.past_alarms(station.folder, ALARMS_SHOWN)
        last_time = max((process["health"]["time"] for process in condition["processes"].values()), default=0)
        histories = _histories(station.folder, last_time // SAMPLE_S)
    except UserError as error:
        view["trouble"] = str(error)
    view["tiles"] = []
    for headline in HEADLINES:
        process, past = condition["processes"].get(headline.process, {}), histories.get(headline.name, {})
        value = past.get("last") if headline.is_rate else headline.value(process.get("health", {}))
        if value is not None or past.get("curve"):
            tile = {
                "headline": headline,
                "value": value,
                "curve": past.get("curve"),
                "is_fresh": process.get("is_fresh"),
            }
            view["tiles"].append(tile)
    return view


@lru_cache(maxsize=16)
def _histories(folder: StationFolder, sample_number: float) -> dict[str, Body]:
    """Made once for each new sample, however many browsers ask."""
    end_time = (sample_number + 1) * SAMPLE_S
    samples = history.samples(folder, end_time - HISTORY_S, end_time)
    histories = {}
    for headline in HEADLINES if samples else ():
        points = history_of(headline, samples, 4 * SAMPLE_S)
        drawn = curve(points, (samples[0]["time"], samples[-1]["time"]), 20 * 10.0**-headline.digits)
        histories[headline.name] = {"curve": drawn, "last": points[-1][1] if points else None}
    return histories


class _GalleryChoice(StationFilter):
    all_nights: bool = False


@router.get("/events")
def events(request: Request, site: TheState, choice: Annotated[_GalleryChoice, Query()]) -> HTMLResponse:
    station = site.station(choice.station)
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
    earlier, later = gallery.neighbours(station.folder, event["begin_time"], event["begin_time"])
    context = {"night": station.calendar().night_of(event["begin_time"]), "earlier": earlier, "later": later}
    return page(request, "event.html", title=event["id"], station=station, event=event, **context)


@router.get("/nights")
def nights(request: Request, station: TheStation, before: NightDate | None = None) -> HTMLResponse:
    shown = station.nights(before, NIGHTS_SHOWN)
    return page(
        request, "nights.html", title="Nights", station=station, nights=shown, has_more=len(shown) == NIGHTS_SHOWN
    )


@router.get("/nights/{night}")
def night(request: Request, station: TheStation, night: NightDate) -> HTMLResponse:
    sides = {"earlier": night - timedelta(days=1), "later": night + timedelta(days=1)}
    return page(request, "night.html", title=f"Night of {night}", **night_context(station, night), **sides)
