"""Aiming and focusing."""

import time
from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Request, Response
from PIL import Image
from pydantic import BaseModel, ConfigDict, Field

from calibration.stars import MAX_STARS
from daemon.dashboard.charts import curve
from daemon.dashboard.chores.aim_watch import HISTORY_S, AimPicture, AimWatch
from daemon.dashboard.chores.ordering import give
from daemon.dashboard.live import white_counts
from daemon.dashboard.rendering import page
from daemon.dashboard.state import TheStation
from daemon.dashboard.station import StationView
from daemon.pictures.frames import LARGEST_SIDE_PX, blank_jpeg, encoded, stretch_for
from daemon.records import Health
from daemon.records.orders import AimOrder, Order
from daemon.storage.folder import StationFolder

router = APIRouter()

STALE_S = 4.0
PART_PX = 64
_SCREEN_GAMMA = 2.2
_JPEG = {"response_class": Response, "responses": {200: {"content": {"image/jpeg": {}}}}}
_watches: dict[StationFolder, AimWatch] = {}

Share = Annotated[
    float | None, Query(ge=0, le=1, description="As a share of the picture's side. Unset: a bright star.")
]


class AimChange(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    is_on: bool = Field(description="It ends by itself after two minutes, unless it is asked for again.")


@router.get("/aim", include_in_schema=False)
def aim_page(request: Request, station: TheStation) -> Response:
    watch, now = _watch(station), time.time()
    look, readings = _fresh_look(station), [each for each in watch.readings.copy() if now - each.time < HISTORY_S]
    widths = [(each.time, each.half_width_px) for each in readings if each.half_width_px]
    pointing = watch.pointing
    return page(
        request,
        "chores/aim.html",
        title="Aim",
        station=station,
        acquisition=_acquisition(station),
        trouble=watch.trouble,
        look=look,
        most_stars=MAX_STARS,
        reading=readings[-1] if look and readings else None,
        sharpest_px=min((width for _, width in widths), default=None),
        counts=curve([(each.time, each.stars) for each in readings], (now - HISTORY_S, now), 10),
        widths=curve(widths, (now - HISTORY_S, now), 0.2),
        pointing=pointing if look and pointing and time.monotonic() < pointing.stale_at else None,
    )


@router.post("/api/v1/aim", status_code=204)
def aim(station: TheStation, change: AimChange) -> None:
    """Has a stream shown while the station rests. No other camera is ever opened for it."""
    if change.is_on and not ((acquisition := _acquisition(station)) and acquisition.is_aiming is not None):
        raise HTTPException(409, "Only a running station's stream or V4L2 device can be shown while it rests.")
    give(station, Order(aim=AimOrder(is_on=change.is_on)))


@router.get("/api/v1/aim/picture.jpg", **_JPEG)  # type: ignore[arg-type]
def picture(station: TheStation, stretched: bool = False) -> Response:
    """The live picture, from black to the camera's own white unless it is stretched."""
    if (look := _fresh_look(station)) is None:
        return Response(blank_jpeg(), media_type="image/jpeg")
    image = _shown(look, look.mean, stretched)
    image.thumbnail((LARGEST_SIDE_PX, LARGEST_SIDE_PX))
    return Response(encoded(image, "JPEG"), media_type="image/jpeg")


@router.get("/api/v1/aim/part.png", response_class=Response, responses={200: {"content": {"image/png": {}}}})
def part(station: TheStation, x: Share = None, y: Share = None) -> Response:
    """Some of its pixels, one for one, from their darkest to their brightest."""
    if (look := _fresh_look(station)) is None:
        return Response(encoded(Image.new("L", (8, 8)), "PNG"), media_type="image/png")
    height, width = look.mean.shape
    middle = look.brightest or (width // 2, height // 2) if x is None or y is None else (x * width, y * height)
    left, top = (
        max(1, min(round(at) - PART_PX // 2, side - PART_PX)) for at, side in zip(middle, (width, height), strict=True)
    )
    pixels = look.mean[top : top + PART_PX, left : left + PART_PX]
    levels = np.sqrt((pixels - (darkest := np.percentile(pixels, 5))).clip(0) / max(pixels.max() - darkest, 1))
    return Response(encoded(Image.fromarray((255 * levels).astype(np.uint8)), "PNG"), media_type="image/png")


def _shown(look: AimPicture, pixels: np.ndarray, stretched: bool) -> Image.Image:
    """Video comes with a screen's gamma, and other frames are linear."""
    if stretched:
        return Image.fromarray(stretch_for(pixels)(pixels))
    share = (pixels / white_counts(look.position)).clip(0, 1)
    return Image.fromarray(
        (255 * (share if look.position.top_counts else share ** (1 / _SCREEN_GAMMA))).astype(np.uint8)
    )


def _acquisition(station: StationView) -> Health | None:
    process = station.condition().processes.get("acquisition")
    return process.health if process and process.is_fresh and process.health.status != "stopped" else None


def _watch(station: StationView) -> AimWatch:
    """The socket of a station that has stopped may be another's by now."""
    watch = _watches.setdefault(station.folder, AimWatch(station))
    if _acquisition(station):
        watch.watch()
    return watch


def _fresh_look(station: StationView) -> AimPicture | None:
    look = _watch(station).look
    return look if look and time.monotonic() - look.taken_at < STALE_S + station.description().frame_period_s else None
