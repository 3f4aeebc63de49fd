"""Playing the recordings from any moment, and saving a moment or an event."""

import tempfile
import time
from datetime import date
from pathlib import Path
from typing import Annotated, NamedTuple

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from daemon.base.typed_text import typed_moment
from daemon.base.wording import moment, sentence
from daemon.dashboard.api import played, saved_as
from daemon.dashboard.rendering import page
from daemon.dashboard.state import TheEvent, TheState, TheStation
from daemon.dashboard.station import StationView
from daemon.errors import UserError
from daemon.monitoring.looking_back import (
    NotRecorded,
    day_of_times,
    footage_at,
    footage_of,
    observed_slots,
    why_not_recorded,
)
from daemon.pictures.clips import AT_ONCE, TO_SHARE, CameraFrames, Quality, WrittenClip, write_clip
from daemon.pictures.keogram import keogram_jpeg
from daemon.pictures.snippets import UNREADABLE
from daemon.records import Event
from daemon.storage.calendar import DAY_S
from daemon.storage.footage import first_reel_after, next_recorded_time, reels_between, spans_of
from daemon.storage.gallery import EventFilter, Moment, NightDate, Word, chosen_events
from daemon.storage.history import SLOT_S
from daemon.storage.sky_log import sky_counts, views_between

router = APIRouter()

MOST_S = 60
_EVENTS_WITHIN_S, _EVENTS_EACH_SIDE = 120, 6
_ON_DISK_WITHIN_S = 15
_BETWEEN_FRAMES_S = 0.002
_MP4 = {"response_class": Response, "responses": {200: {"content": {"video/mp4": {}}}}}
Span = tuple[float, float]


class _Night(NamedTuple):
    """What is left of it. `axis` is the part in which anything happened."""

    night: date
    axis: Span
    recorded: list[Span]
    aged_out: list[Span]
    aged_out_until: float | None
    has_keogram: bool


@router.get("/look-back", include_in_schema=False)
def look_back_page(
    request: Request, station: TheStation, night: NightDate | None = None, moment: Word | None = None
) -> Response:
    calendar, at, problem, events = station.calendar(), None, None, []
    night = night or station.last_night()
    try:
        if moment:
            at = _seconds(moment, day_of_times(calendar, night))
            night, events = calendar.night_of(at), _events_around(station, at)
            if not reels_between(station.folder, at, at + 1):
                raise NotRecorded(why_not_recorded(station.folder, at))
    except UserError as error:
        problem = sentence(str(error))
    oldest = first_reel_after(station.folder, 0)
    following = first_reel_after(station.folder, at) if at and problem else None
    context = {"typed": moment, "at": at, "problem": problem, "events": events, "following": following}
    left = _left_of(station, night, oldest and oldest.begin_time)
    return page(
        request, "chores/look_back.html", title="Look back", station=station, left=left, oldest=oldest, **context
    )


@router.get("/api/v1/clip.mp4", **_MP4)  # type: ignore[arg-type]
async def clip(
    request: Request,
    state: TheState,
    station: TheStation,
    since: Annotated[Moment, Query(description="UTC as in ISO 8601, or Unix seconds.")],
    seconds: Annotated[float, Query(gt=0, le=MOST_S)] = 10,
    quick: Annotated[bool, Query(description="Made sooner, smaller and coarser, for playing at once.")] = False,
) -> Response:
    """That much of the recordings. A quick one passes over a gap, and says in its headers where it begins and ends."""

    def make() -> tuple[str, WrittenClip, bytes]:
        begin_time = (quick and next_recorded_time(station.folder, since)) or since
        footage = footage_at(station.folder, begin_time, seconds)
        return footage.camera, *_mp4(footage, AT_ONCE if quick else TO_SHARE)

    try:
        camera, made, whole = await (run_in_threadpool if quick else state.in_background)(make)
    except NotRecorded as error:
        may_come = abs(time.time() - since) < _ON_DISK_WITHIN_S
        raise HTTPException(404, sentence(str(error)), {"Retry-After": "1"} if may_come else None) from error
    span = {"First-Time": f"{made.first_time:.4f}", "Next-Time": f"{made.last_time + _BETWEEN_FRAMES_S:.4f}"}
    return played(request, whole, span if quick else saved_as(f"{camera}_{moment(since, '%Y%m%d_%H%M%S')}.mp4"))


@router.get("/api/v1/events/{event_id}/clip.mp4", **_MP4)  # type: ignore[arg-type]
async def event_clip(request: Request, state: TheState, station: TheStation, event: TheEvent) -> Response:
    """With its camera and time on it."""
    return played(request, await state.in_background(_event_mp4, station, event), saved_as(f"{event.id}.mp4"))


@router.get("/api/v1/keogram.jpg", response_class=Response, responses={200: {"content": {"image/jpeg": {}}}})
def keogram(station: TheStation, since: Moment, until: Moment) -> Response:
    """The sky's middle column, from one time at the left edge to the other at the right, over a day at most."""
    if not 0 < until - since <= DAY_S:
        raise HTTPException(422, "until: it should be after `since`, by a day at most.")
    views = [view for view, _ in views_between(station.folder, since, until)]
    return Response(keogram_jpeg(views, (since, until)), media_type="image/jpeg")


def _event_mp4(station: StationView, event: Event) -> bytes:
    try:
        with footage_of(station.folder, event, station.snippet_of(event)) as footage:
            return _mp4(footage, TO_SHARE)[1]
    except NotRecorded as error:
        raise HTTPException(404, sentence(str(error))) from error
    except UNREADABLE as error:
        raise HTTPException(404, "This event's snippet cannot be read.") from error


def _mp4(footage: CameraFrames, quality: Quality) -> tuple[WrittenClip, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        if made := write_clip(path := Path(folder, "clip.mp4"), footage, quality):
            return made, path.read_bytes()
    raise NotRecorded("no frame of that moment can be read.")


def _events_around(station: StationView, at: float) -> list[Event]:
    def side(since: float, until: float, order: str) -> list[Event]:
        choice = {"since": f"{since:.3f}", "until": f"{until:.3f}", "order": order, "limit": _EVENTS_EACH_SIDE}
        return chosen_events(station.folder, station.calendar(), EventFilter.model_validate(choice))

    return side(at - _EVENTS_WITHIN_S, at, "newest")[::-1] + side(at, at + _EVENTS_WITHIN_S, "oldest")


def _seconds(typed: str, night_begin_time: float) -> float:
    if not 10**8 + _EVENTS_WITHIN_S < (at := typed_moment("the moment", typed, lambda: night_begin_time)) < 2**32:
        raise UserError(f"the moment {typed[:40]} lies outside the years that a recording can have.")
    return at


def _left_of(station: StationView, night: date, oldest_time: float | None) -> _Night:
    begin_time, end_time = station.calendar().span(night)
    spans = spans_of(reels_between(station.folder, begin_time, end_time))
    recorded = [(max(begin, begin_time), min(end, end_time)) for begin, end in spans]
    observed = [(slot, slot + SLOT_S) for slot in map(float, observed_slots(station.folder, begin_time, end_time - 1))]
    gone = [span for span in observed if oldest_time and span[1] <= oldest_time]
    times = [edge for span in (*recorded, *gone) for edge in span] or [begin_time, end_time]
    until = min(oldest_time, observed[-1][1]) if gone and oldest_time else None
    axis = min(times), max(max(times), min(times) + 1)
    return _Night(night, axis, recorded, gone, until, sky_counts(station.folder, *axis)[1] > 1)
