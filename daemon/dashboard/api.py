"""The JSON API, and the pictures and files."""

import csv
import io
import re
import time
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import FileResponse, StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from daemon.base.wording import moment
from daemon.dashboard.rendering import peak_mag
from daemon.dashboard.report import report_html
from daemon.dashboard.state import StationFilter, TheEvent, TheState, TheStation
from daemon.monitoring.nights import NightAccount, account_of
from daemon.pictures.frames import blank_jpeg, track_jpeg
from daemon.records.maps import Body
from daemon.storage import gallery, history
from daemon.storage.gallery import NightDate

router = APIRouter(prefix="/api/v1")
Chosen = Annotated[StationFilter, Query()]

CSV_COLUMNS = ("id", "camera", "kind", "detector", "mle_db", "speed_px_per_frame")
_LASTING = {"Cache-Control": "private, max-age=86400"}


class AlarmNow(BaseModel):
    name: str
    text: str
    critical: bool
    process: str | None


class PastAlarm(BaseModel):
    id: str
    name: str
    text: str
    critical: bool
    begin_time: float
    end_time: float | None


class Process(BaseModel):
    is_fresh: bool
    age_s: float
    health: dict[str, Any] = Field(description="Its latest `health` message.")


class Condition(BaseModel):
    """The same as a line of `meteord status --json`."""

    model_config = ConfigDict(extra="allow")
    station: str
    camera: str | None
    status: Literal["ok", "warning", "critical", "stopped", "unknown"]
    summary: str
    state: str | None
    next_window: dict[str, float] | None
    alarms: list[AlarmNow]
    processes: dict[str, Process]


class Sample(BaseModel):
    time: float
    process: str
    readings: dict[str, Any]


class Event(BaseModel):
    """The same as a line of `meteord events --json`."""

    model_config = ConfigDict(extra="allow")
    id: str
    number: int
    camera: str
    kind: str
    begin_time: float
    end_time: float
    picks: list[dict[str, Any]]


class Events(BaseModel):
    total: int = Field(description="How many match, whatever the offset and limit.")
    events: list[Event]


def _gives(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


@router.get("/stations", response_model=list[Condition])
def stations(site: TheState) -> list[Body]:
    return [station.condition() for station in site.stations().values()]


@router.get("/history", response_model=list[Sample])
def past_readings(
    station: TheStation,
    hours: Annotated[float, Query(gt=0, le=24)] = 1,
    end_time: Annotated[float | None, Query(ge=0, le=1e11, description="Unset: now.")] = None,
) -> list[Body]:
    end_time = time.time() if end_time is None else end_time
    return history.samples(station.folder, end_time - 3600 * hours, end_time)


@router.get("/alarms", response_model=list[PastAlarm])
def past_alarms(station: TheStation, limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> list[Body]:
    return history.past_alarms(station.folder, limit)


@router.get("/live.jpg", **_gives("image/jpeg"))
def live_picture(site: TheState, station: TheStation) -> Response:
    """The latest frame, whose time is in the header Frame-Time. It is black, with no such header, until one comes."""
    picture = site.sky(station).picture
    headers = {"Cache-Control": "no-store"} | ({"Frame-Time": repr(picture.frame_time)} if picture else {})
    return Response(picture.jpeg if picture else blank_jpeg(), headers=headers, media_type="image/jpeg")


@router.get("/events", response_model=Events)
def events(site: TheState, choice: Chosen) -> Body:
    station = site.station(choice.station)
    query = station.folder, station.calendar(), choice
    return {"total": gallery.count_chosen(*query), "events": gallery.chosen_events(*query)}


@router.get("/events.csv", **_gives("text/csv"))
def events_as_csv(site: TheState, choice: Chosen) -> Response:
    """One row for every event that matches, whatever the limit."""
    station = site.station(choice.station)
    numbers = gallery.chosen_numbers(station.folder, station.calendar(), choice, limit=-1)

    def lines() -> Iterator[str]:
        yield _csv([(*CSV_COLUMNS, "begin_utc", "duration_s", "frames", "peak_mag")])
        for start in range(0, len(numbers), 100):
            yield _csv([_row(event) for event in gallery.events_numbered(station.folder, numbers[start : start + 100])])

    return StreamingResponse(lines(), media_type="text/csv", headers=_saved_as(f"events_{choice.night or 'all'}.csv"))


@router.get("/events/{event_id}", response_model=Event)
def event(event: TheEvent) -> Body:
    return event


@router.get("/events/{event_id}/thumbnail.jpg", **_gives("image/jpeg"))
async def thumbnail(site: TheState, station: TheStation, event: TheEvent) -> Response:
    """A close-up of the stack, or the bare track if there is no snippet to read."""
    if picture := await site.develop(site.darkroom.thumbnail, station, event):
        return Response(picture, headers=_LASTING, media_type="image/jpeg")
    return Response(track_jpeg(event), media_type="image/jpeg")


@router.get("/events/{event_id}/stack.png", **_gives("image/png"))
async def stack(site: TheState, station: TheStation, event: TheEvent) -> Response:
    picture = await site.develop(site.darkroom.stack, station, event)
    return Response(_made(picture), headers=_LASTING, media_type="image/png")


@router.get("/events/{event_id}/snippet.mp4", **_gives("video/mp4"))
async def video(request: Request, site: TheState, station: TheStation, event: TheEvent) -> Response:
    whole = _made(await site.develop(site.darkroom.video, station, event))
    headers = _LASTING | {"Accept-Ranges": "bytes"}
    # Browsers seek, and Safari plays, only if ranges are served. Any other kind of range may be ignored.
    if asked := re.fullmatch(r"bytes=([0-9]{1,12})-([0-9]{0,12})", request.headers.get("range", "")):
        first, last = int(asked[1]), min(int(asked[2] or len(whole)), len(whole) - 1)
        if first > last:
            raise HTTPException(416, "The video has no such range.", {"Content-Range": f"bytes */{len(whole)}"})
        headers["Content-Range"] = f"bytes {first}-{last}/{len(whole)}"
        return Response(whole[first : last + 1], 206, headers, "video/mp4")
    return Response(whole, headers=headers, media_type="video/mp4")


@router.get("/events/{event_id}/vid", **_gives("application/octet-stream"))
def vid_file(station: TheStation, event: TheEvent) -> Response:
    """The snippet as it is stored, which may be compressed with bzip2."""
    if (snippet := station.snippet_of(event)) is None:
        raise HTTPException(404, "This event has no snippet.")
    return FileResponse(snippet, media_type="application/octet-stream", headers=_saved_as(snippet.name))


@router.get("/events/{event_id}/ev", **_gives("text/plain"))
def ev_file(event: TheEvent) -> Response:
    from daemon.formats.ev import ev_name, ev_text

    return Response(ev_text(event), headers=_saved_as(ev_name(event)), media_type="text/plain")


@router.get("/events/{event_id}/ecsv", **_gives("text/plain"))
def ecsv_file(event: TheEvent) -> Response:
    from daemon.formats.ecsv import ecsv_name, ecsv_text

    return Response(ecsv_text(event), headers=_saved_as(ecsv_name(event)), media_type="text/plain")


@router.get("/nights")
def nights(
    station: TheStation, before: NightDate | None = None, limit: Annotated[int, Query(ge=1, le=31)] = 7
) -> list[NightAccount]:
    return station.nights(before, limit)


@router.get("/nights/{night}")
def night(station: TheStation, night: NightDate) -> NightAccount:
    return account_of(station.folder, station.calendar(), night)


@router.get("/nights/{night}/stack.jpg", **_gives("image/jpeg"))
async def night_stack(site: TheState, station: TheStation, night: NightDate) -> Response:
    return Response(await site.develop(site.darkroom.night_stack, station, night), media_type="image/jpeg")


@router.get("/nights/{night}/report.html", **_gives("text/html"))
async def report(site: TheState, station: TheStation, night: NightDate) -> Response:
    html = await site.develop(report_html, [station], night, site.darkroom)
    return Response(html, headers=_saved_as(f"night_{night}.html"), media_type="text/html")


def _made(content: bytes | None) -> bytes:
    if content is None:
        raise HTTPException(404, "This event has no snippet that can be read.")
    return content


def _saved_as(name: str) -> dict[str, str]:
    plain_name = re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII)
    return {"Content-Disposition": f'attachment; filename="{plain_name}"'}


def _row(event: Body) -> tuple:
    begin_utc = moment(event["begin_time"], "%Y-%m-%dT%H:%M:%S.%fZ")
    duration_s = round(event["end_time"] - event["begin_time"], 6)
    return *map(event.get, CSV_COLUMNS), begin_utc, duration_s, len(event["picks"]), peak_mag(event)


def _csv(rows: list[tuple]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    file = io.StringIO()
    csv.writer(file).writerows(
        [f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+@-]|[\t\r]", cell) else cell for cell in row]
        for row in rows
    )
    return file.getvalue()
