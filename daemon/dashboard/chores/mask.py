"""Painting a mask on the camera's own picture."""

import base64
import math
from typing import Annotated, NamedTuple

import numpy as np
from fastapi import APIRouter, Body, Depends, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse

from daemon.base.wording import sentence
from daemon.dashboard.chores.ordering import give
from daemon.dashboard.rendering import page
from daemon.dashboard.state import TheState, TheStation
from daemon.dashboard.station import StationView
from daemon.errors import UserError
from daemon.pictures.frames import blank_jpeg
from daemon.records.orders import MaskOrder, Order
from daemon.storage.calibrations import calibration_folder
from daemon.storage.doubts import false_events
from daemon.storage.gallery import Word
from daemon.storage.painted_masks import hidden_in, last_mask, mask_png, read_mask
from daemon.storage.sky_log import SkyView, latest_view, view_counts, views_between

router = APIRouter()

PROPOSED_FROM_S = 3 * 86_400
_FALSE_EVENTS = 1000
_PNG = {"response_class": Response, "responses": {200: {"content": {"image/png": {}}}}}


class _Canvas(NamedTuple):
    camera: str
    size: tuple[int, int]
    view: SkyView | None


_Camera = Annotated[Word | None, Query(description="In a folder of several. Unset: the one that was seen last.")]


def _canvas_of(station: StationView, camera: str | None) -> _Canvas | None:
    described, (view, _) = station.description(), latest_view(station.folder, camera or station.camera) or (None, None)
    if described.camera and camera in (None, described.camera) and described.width and described.height:
        return _Canvas(described.camera, (described.width, described.height), view)
    return _Canvas(view.camera, (view.width, view.height), view) if view else None


def _required_canvas(station: TheStation, camera: _Camera = None) -> _Canvas:
    if canvas := _canvas_of(station, camera):
        return canvas
    raise HTTPException(404, "This camera has shown no picture yet.")


_TheCanvas = Annotated[_Canvas, Depends(_required_canvas)]


@router.get("/mask", include_in_schema=False)
def mask_page(request: Request, station: TheStation, camera: _Camera = None) -> Response:
    canvas, problem = _canvas_of(station, camera), None
    painted = canvas and last_mask([calibration_folder(station.folder)], canvas.camera)
    try:
        hidden_share = float(read_mask(painted, canvas.size).mean()) if canvas and painted else None
    except UserError as error:
        hidden_share, problem = None, str(error)
    detection = station.condition().processes.get("detection")
    return page(
        request,
        "chores/mask.html",
        title="Mask",
        station=station,
        canvas=canvas,
        cameras=[] if station.camera else sorted(view_counts(station.folder)),
        painted=painted,
        hidden_share=hidden_share,
        problem=problem,
        detection=detection.health
        if detection and detection.is_fresh and detection.health.status != "stopped"
        else None,
    )


@router.get("/api/v1/mask.png", **_PNG)  # type: ignore[arg-type]
def mask(station: TheStation, canvas: _TheCanvas) -> Response:
    """The painted mask that holds, in which black hides. It is all white if there is none."""
    painted = last_mask([calibration_folder(station.folder)], canvas.camera)
    hidden = read_mask(painted, canvas.size) if painted else np.zeros(canvas.size[::-1], bool)
    return Response(mask_png(hidden), media_type="image/png")


@router.post("/api/v1/mask.png")
def paint(station: TheStation, canvas: _TheCanvas, png: Annotated[bytes, Body(media_type="image/png")]) -> Response:
    """Takes a mask of the frames' size, in which black hides, and answers with its name."""
    try:
        hidden = hidden_in(png)
    except UserError as error:
        raise HTTPException(422, sentence(str(error))) from error
    if hidden.shape[::-1] != canvas.size:
        raise HTTPException(422, "The mask must have the frames' size, which is {} x {} pixels.".format(*canvas.size))
    give(station, Order(mask=MaskOrder(camera=canvas.camera, png=base64.b64encode(mask_png(hidden)).decode())))
    stored = last_mask([calibration_folder(station.folder)], canvas.camera)
    return JSONResponse({"mask": stored and stored.name})


@router.get("/api/v1/mask/proposed.png", **_PNG)  # type: ignore[arg-type]
async def proposed(state: TheState, station: TheStation, canvas: _TheCanvas) -> Response:
    """Black where the last three days have shown no stars, or many false events."""
    return Response(await state.in_background(_proposal, station, canvas), media_type="image/png")


@router.get("/api/v1/mask/sky.jpg", response_class=Response, responses={200: {"content": {"image/jpeg": {}}}})
def sky_picture(state: TheState, station: TheStation, canvas: _TheCanvas) -> Response:
    """The picture to paint on: the live one, or else the last that was kept."""
    if canvas.camera == station.camera and (picture := state.sky(station).picture):
        return Response(picture.jpeg, media_type="image/jpeg")
    kept = latest_view(station.folder, canvas.camera)
    return Response(kept[1] if kept else blank_jpeg(), media_type="image/jpeg")


def _proposal(station: StationView, canvas: _Canvas) -> bytes:
    from calibration.obstacles import crowded, starless

    camera, size, last = canvas
    since_time = last.time - PROPOSED_FROM_S if last else 0
    views = views_between(station.folder, since_time, math.inf, camera)
    stars = [(view.time, view.stars.unpacked()[:, :2]) for view, _ in views if (view.width, view.height) == size]
    events = false_events(station.folder, camera, since_time, _FALSE_EVENTS)
    tracks = [np.array([(pick.x, pick.y) for pick in e.picks]) for e in events if (e.width, e.height) == size]
    return mask_png(starless(stars, size) | crowded(tracks, size))
