"""The pages. Each is whole as served; the script only fetches it again and swaps what has changed."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from functools import lru_cache
from typing import Annotated, NamedTuple

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from daemon.dashboard.charts import Curve, curve, history_of
from daemon.dashboard.live import LivePicture, LiveSky
from daemon.dashboard.rendering import link, night_name, page, page_start
from daemon.dashboard.report import night_view
from daemon.dashboard.state import DashboardState, StationFilter, TheEvent, TheState, TheStation
from daemon.dashboard.station import StationView
from daemon.errors import UserError
from daemon.monitoring.headlines import HEADLINES, Headline
from daemon.monitoring.health_recorder import SAMPLE_S
from daemon.monitoring.nights import axis_of, latest_night_before
from daemon.monitoring.optics import focus_of, plate_of, residual_px, star_width_px
from daemon.pictures.snippets import is_readable
from daemon.records import AlarmEpisode, Condition, Event, Health
from daemon.storage import gallery, history
from daemon.storage.calendar import is_undated
from daemon.storage.folder import StationFolder
from daemon.storage.gallery import NightDate, Word
from daemon.storage.sky_log import clearest_view, latest_view, view_counts
from detect.judge.verdict import KINDS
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
    total = gallery.count_chosen(state.station_to_sift(choice).folder, calendar, choice)
    choice.offset = page_start(choice.offset, choice.limit, total)
    events = gallery.chosen_events(station.folder, calendar, choice)
    plated = {event.picks[0].ra is not None for event in events or gallery.latest(station.folder, EVENTS_SHOWN)}
    return page(
        request,
        "events.html",
        title="Events",
        station=station,
        choice=choice,
        query=choice.model_dump(exclude_defaults=True, exclude={"offset"}),
        total=total,
        events=events,
        kinds=[*KINDS, "other"],
        speed_units={"deg_per_s" if has_plate else "px_per_frame" for has_plate in plated or [False]},
        is_roughly_sorted=choice.order in ("brightest", "fastest") and total > gallery.MOST_READ_EVENTS,
        earlier=earlier,
        later=later,
    )


@router.get("/events/{event_id}")
def event(request: Request, state: TheState, station: TheStation, event: TheEvent) -> HTMLResponse:
    earlier, later = gallery.neighbours(station.folder, event.begin_time, event.begin_time)
    context = {"night": station.calendar().night_of(event.begin_time), "earlier": earlier, "later": later}
    views = state.stations().items() if event.cued_by else ()
    cue = next((name for name, view in views if gallery.event_with_id(view.folder, event.cued_by or "")), None)
    facts = {"snippet": _snippet_state(station, event), "cue": cue}
    return page(request, "event.html", title=event.id, station=station, event=event, **context, **facts)


def _snippet_state(station: StationView, event: Event) -> str:
    is_due = gallery.is_snippet_due(station.folder, event)  # first, since it may be cut at any moment
    if path := station.snippet_of(event):
        return "sound" if is_readable(event, path) else "damaged"
    if event.snippet:
        return "due" if is_due else "deleted"
    return "aged" if station.thumbnail_of(event) else "none"


@router.get("/nights")
def nights(request: Request, station: TheStation, before: NightDate | None = None) -> HTMLResponse:
    calendar = station.calendar()
    shown = [(night, axis_of(night, calendar)) for night in station.nights(before, NIGHTS_SHOWN)]
    has_more = shown and latest_night_before(station.folder, calendar, shown[-1][0].begin_time)
    return page(request, "nights.html", title="Nights", station=station, nights=shown, has_more=has_more)


@router.get("/nights/{night}")
def night(request: Request, station: TheStation, night: NightDate) -> HTMLResponse:
    view = night_view(station, night)
    earlier = None if is_undated(night) else night - timedelta(days=1)
    later = None if is_undated(night) or view.night.verdict == "to_come" else night + timedelta(days=1)

    def file(name: str, camera: str | None = None) -> str:
        return link("/api/v1/nights", night, name, station=station.name, camera=camera)

    context = {"view": view, "file": file, "earlier": earlier, "later": later}
    return page(request, "night.html", title=night_name(night), station=station, **context)


@router.get("/calibration")
def calibration(request: Request, station: TheStation, camera: Word | None = None) -> HTMLResponse:
    folder, cameras = station.folder, sorted(view_counts(station.folder))
    if camera and camera not in cameras:
        raise HTTPException(404, "No such camera has looked at its stars in this folder.")
    context: dict[str, object] = {}
    if seen := latest_view(folder, camera or None):
        view = seen[0]
        starry, _ = latest_view(folder, view.camera, least_stars=1) or (None, None)
        clearest, _ = clearest_view(folder, view.camera) or (None, None)
        if clearest and (clearest.width, clearest.height) != (view.width, view.height):
            clearest = None
        context = {
            "view": view,
            "starry": starry,
            "age_s": time.time() - view.time,
            "assessments": {"focus": focus_of(view, clearest), "plate": plate_of(view, clearest)},
            "earlier": [focus_of(starry, clearest), plate_of(starry, clearest)] if starry else [],
            "width_px": star_width_px(view),
            "residual_arcsec": (miss_px := residual_px(view)) and miss_px * (view.arcsec_per_px or 0),
            "flaws": Flaws(**{each.name: view.flaws.get(each.name) or 0 for each in fields(Flaws)}).in_words(),
        }
    return page(request, "calibration.html", title="Calibration", station=station, cameras=cameras, **context)
