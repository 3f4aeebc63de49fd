"""The JSON API, and the pictures and files."""

import csv
import io
import re
import time
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Annotated, Literal, TypeVar

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import FileResponse, StreamingResponse
from pydantic import Field

from daemon.base.wording import moment, spreadsheet_text
from daemon.dashboard import downloads
from daemon.dashboard.rendering import as_json
from daemon.dashboard.report import report_html
from daemon.dashboard.state import StationFilter, TheEvent, TheState, TheStation
from daemon.monitoring.nights import NightAccount, account_of
from daemon.pictures.frames import blank_jpeg, track_jpeg
from daemon.records import AlarmEpisode, Condition, Event, HealthSample, Record
from daemon.storage import gallery, history
from daemon.storage.gallery import NightDate, Word
from daemon.storage.listing import events_numbered

router = APIRouter(prefix="/api/v1")
Chosen = Annotated[StationFilter, Query()]
Camera = Annotated[Word | None, Query(description="In a folder of several. Unset: the first.")]
NightPlot = Literal["showers", "radiants", "flux", "magnitudes", "depth", "keogram"]

CSV_COLUMNS = ("id", "camera", "kind", "detector", "mle_db", "speed_px_per_frame")
_Handler = TypeVar("_Handler", bound=Callable[..., object])


class FoundEvents(Record):
    total: int = Field(description="How many match, whatever the offset and limit.")
    events: list[Event]


def _file_route(path: str, media_type: str) -> Callable[[_Handler], _Handler]:
    return router.get(path, response_class=Response, responses={200: {"content": {media_type: {}}}})


@router.get("/stations", response_model=list[Condition])
def stations(state: TheState) -> Response:
    return as_json([station.condition() for station in state.stations().values()])


@router.get("/history", response_model=list[HealthSample])
def past_readings(
    station: TheStation,
    hours: Annotated[float, Query(gt=0, le=24)] = 1,
    end_time: Annotated[float | None, Query(ge=0, le=1e11, description="Unset: now.")] = None,
) -> Response:
    end_time = time.time() if end_time is None else end_time
    return as_json(history.samples(station.folder, end_time - 3600 * hours, end_time))


@router.get("/alarms", response_model=list[AlarmEpisode])
def past_alarms(station: TheStation, limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> Response:
    return as_json(history.past_alarms(station.folder, limit))


@_file_route("/live.jpg", "image/jpeg")
def live_picture(state: TheState, station: TheStation) -> Response:
    """The latest frame, whose time is in the header Frame-Time. It is black, with no such header, until one comes."""
    picture = state.sky(station).picture
    headers = {"Cache-Control": "no-store"} | ({"Frame-Time": repr(picture.frame_time)} if picture else {})
    return Response(picture.jpeg if picture else blank_jpeg(), headers=headers, media_type="image/jpeg")


@router.get("/events", response_model=FoundEvents)
def events(state: TheState, choice: Chosen) -> Response:
    station = state.station_to_sift(choice)
    query = station.folder, station.calendar(), choice
    return as_json(FoundEvents(total=gallery.count_chosen(*query), events=gallery.chosen_events(*query)))


@_file_route("/events.csv", "text/csv")
def events_as_csv(state: TheState, choice: Chosen) -> Response:
    """One row for every event that matches, whatever the limit."""
    station = state.station_to_sift(choice)
    numbers = gallery.chosen_numbers(station.folder, station.calendar(), choice, limit=-1)

    def lines() -> Iterator[str]:
        yield _csv([(*CSV_COLUMNS, "begin_utc", "duration_s", "frames", "peak_mag", "saturated", "speed_deg_per_s")])
        for start in range(0, len(numbers), 100):
            yield _csv([_row(event) for event in events_numbered(station.folder, numbers[start : start + 100])])

    return StreamingResponse(lines(), media_type="text/csv", headers=saved_as(f"events_{choice.night or 'all'}.csv"))


@router.get("/events/{event_id}", response_model=Event)
def event(event: TheEvent) -> Response:
    return as_json(event)


@_file_route("/events/{event_id}/thumbnail.jpg", "image/jpeg")
async def thumbnail(request: Request, state: TheState, station: TheStation, event: TheEvent) -> Response:
    """A close-up of the stack, or the bare track if there is no snippet to read."""
    if picture := await state.in_background(state.pictures.thumbnail, station, event):
        return Response(picture, headers=_caching(request), media_type="image/jpeg")
    return Response(track_jpeg(event), media_type="image/jpeg")


@_file_route("/events/{event_id}/added.jpg", "image/jpeg")
async def added(request: Request, state: TheState, station: TheStation, event: TheEvent) -> Response:
    """Its frames, shifted along the track and added."""
    picture = await state.in_background(state.pictures.added, station, event)
    return Response(_made(picture), headers=_caching(request), media_type="image/jpeg")


@_file_route("/events/{event_id}/stack.png", "image/png")
async def stack(request: Request, state: TheState, station: TheStation, event: TheEvent) -> Response:
    picture = await state.in_background(state.pictures.stack, station, event)
    return Response(_made(picture), headers=_caching(request), media_type="image/png")


@_file_route("/events/{event_id}/snippet.mp4", "video/mp4")
async def video(request: Request, state: TheState, station: TheStation, event: TheEvent) -> Response:
    whole = _made(await state.in_background(state.pictures.video, station, event))
    return played(request, whole, _caching(request))


@_file_route("/events/{event_id}/vid", "application/octet-stream")
def vid_file(station: TheStation, event: TheEvent) -> Response:
    """The snippet as it is stored, which may be compressed with bzip2."""
    if (snippet := station.snippet_of(event)) is None:
        raise HTTPException(404, "This event has no snippet.")
    return FileResponse(snippet, media_type="application/octet-stream", headers=saved_as(snippet.name))


@_file_route("/events/{event_id}/ev", "text/plain")
def ev_file(event: TheEvent) -> Response:
    from daemon.formats.ev import ev_name, ev_text

    return Response(ev_text(event), headers=saved_as(ev_name(event)), media_type="text/plain")


@_file_route("/events/{event_id}/ecsv", "text/plain")
def ecsv_file(event: TheEvent) -> Response:
    from daemon.formats.ecsv import ecsv_name, ecsv_text

    return Response(ecsv_text(event), headers=saved_as(ecsv_name(event)), media_type="text/plain")


@router.get("/nights")
def nights(
    station: TheStation, before: NightDate | None = None, limit: Annotated[int, Query(ge=1, le=31)] = 7
) -> list[NightAccount]:
    return station.nights(before, limit)


@router.get("/nights/{night}")
def night(station: TheStation, night: NightDate) -> NightAccount:
    return account_of(station.folder, station.calendar(), night)


@_file_route("/nights/{night}/stack.jpg", "image/jpeg")
async def night_stack(state: TheState, station: TheStation, night: NightDate, camera: Camera = None) -> Response:
    picture = await state.in_background(state.pictures.night_stack, station, night, camera)
    return Response(picture, media_type="image/jpeg")


@_file_route("/nights/{night}/time-lapse.mp4", "video/mp4")
async def time_lapse(
    request: Request, state: TheState, station: TheStation, night: NightDate, camera: Camera = None
) -> Response:
    if whole := await state.in_background(state.pictures.time_lapse, station, night, camera):
        return played(request, whole, {})
    raise HTTPException(404, "No pictures of that night's sky are kept.")


@_file_route("/nights/{night}/{plot}.png", "image/png")
async def night_plot(
    state: TheState, station: TheStation, night: NightDate, plot: NightPlot, camera: Camera = None
) -> Response:
    """The depth and the keogram are those of one camera, and the others are of the whole folder."""
    picture = await state.in_background(downloads.night_plot, station, night, plot, camera)
    return Response(picture, media_type="image/png")


@_file_route("/nights/{night}/flux.ecsv", "text/plain")
async def flux_table(state: TheState, station: TheStation, night: NightDate) -> Response:
    """The richest showers and the sporadics: each one's hours, and then its whole night, which `is_total`."""
    text = await state.in_background(downloads.flux_table, station, night)
    return Response(text, headers=saved_as(f"flux_{night}.ecsv"), media_type="text/plain")


@_file_route("/nights/{night}/{layout}.zip", "application/zip")
async def night_files(
    state: TheState, station: TheStation, night: NightDate, layout: Literal["ftpdetectinfo", "ecsv"]
) -> Response:
    packed = await state.in_background(downloads.meteor_files, station, night, layout)
    return Response(packed, headers=saved_as(f"{layout}_{night}.zip"), media_type="application/zip")


@_file_route("/calibration/{plot}.png", "image/png")
async def calibration_plot(
    state: TheState,
    station: TheStation,
    plot: Literal["stars", "residuals", "psf", "zero_point"],
    camera: Annotated[
        Word | None, Query(description="In a folder of several. Unset: the one that looked last.")
    ] = None,
) -> Response:
    picture = await state.in_background(downloads.calibration_plot, station, plot, camera)
    return Response(picture, media_type="image/png")


@_file_route("/nights/{night}/report.html", "text/html")
async def report(state: TheState, station: TheStation, night: NightDate) -> Response:
    html = await state.in_background(report_html, [station], night, state.pictures)
    return Response(html, headers=saved_as(f"night_{night}.html"), media_type="text/html")


def _caching(request: Request) -> dict[str, str]:
    """A review changes an event's pictures, so a browser may keep them only under an address with the revision."""
    return {"Cache-Control": "private, max-age=86400" if "revision" in request.query_params else "no-cache"}


def played(request: Request, whole: bytes, headers: dict[str, str]) -> Response:
    headers = headers | {"Accept-Ranges": "bytes"}
    # Browsers seek, and Safari plays, only if ranges are served. Any other kind of range may be ignored.
    if asked := re.fullmatch(r"bytes=([0-9]{1,12})-([0-9]{0,12})", request.headers.get("range", "")):
        first, last = int(asked[1]), min(int(asked[2] or len(whole)), len(whole) - 1)
        if first > last:
            raise HTTPException(416, "The video has no such range.", {"Content-Range": f"bytes */{len(whole)}"})
        headers["Content-Range"] = f"bytes {first}-{last}/{len(whole)}"
        return Response(whole[first : last + 1], 206, headers, "video/mp4")
    return Response(whole, headers=headers, media_type="video/mp4")


def _made(content: bytes | None) -> bytes:
    if content is None:
        raise HTTPException(404, "This event has no snippet that can be read.")
    return content


def saved_as(name: str) -> dict[str, str]:
    plain_name = re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII)
    return {"Content-Disposition": f'attachment; filename="{plain_name}"'}


def _row(event: Event) -> tuple:
    begin_utc = moment(event.begin_time, "%Y-%m-%dT%H:%M:%S.%fZ")
    duration_s = round(event.end_time - event.begin_time, 6)
    measured = event.peak_mag, event.is_saturated, event.speed_deg_per_s and round(event.speed_deg_per_s, 3)
    return *attrgetter(*CSV_COLUMNS)(event), begin_utc, duration_s, len(event.picks), *measured


def _csv(rows: list[tuple]) -> str:
    file = io.StringIO()
    csv.writer(file).writerows(
        [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return file.getvalue()
