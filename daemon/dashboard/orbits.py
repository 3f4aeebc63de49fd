"""The pages and the API of a hub's orbits. Matplotlib is loaded only once they are asked for."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse

from daemon.base.wording import exact_moment
from daemon.dashboard.rendering import as_json, page, page_start
from daemon.formats import orbit_text
from daemon.records import Orbit
from daemon.storage.hub_listing import (
    change_count,
    counts_by_shower,
    hub_among,
    latest_summaries,
    orbit_with_id,
    orbits_after,
    retracted_ids,
)

SurveyPlot = Literal["radiants", "speeds", "magnitudes", "masses"]
OrbitPlot = Literal["residuals", "lag", "light-curve", "orbit"]
Count = Annotated[int, Query(ge=0, lt=10**18)]

_PAGE_ROWS = 25
_REDRAW_GROWTH = 1.05  # an open page fetches its plots again when the survey has grown this much


def orbit_router(folders: Sequence[Path]) -> APIRouter | None:
    """None if no folder is a hub's, or holds one."""
    folder = hub_among(folders)
    if folder is None:
        return None
    router = APIRouter()
    _add_pages(router, folder)
    _add_api(router, folder)
    return router


def _add_pages(router: APIRouter, folder: Path) -> None:
    @router.get("/orbits", include_in_schema=False)
    def orbits_page(
        request: Request, offset: Count = 0, shower: Annotated[str, Query(max_length=40)] = ""
    ) -> HTMLResponse:
        from daemon.dashboard.orbits_figures import survey_of
        from daemon.pictures.survey_plots import population

        showers = counts_by_shower(folder)
        total = sum(showers.values())
        matching = showers.get(shower, 0) if shower else total
        offset = page_start(offset, _PAGE_ROWS, matching)
        return page(
            request,
            "orbits.html",
            title="Orbits",
            orbits=latest_summaries(folder, shower, offset, _PAGE_ROWS),
            total=total,
            showers=showers,
            shower=shower or None,
            matching=matching,
            offset=offset,
            limit=_PAGE_ROWS,
            population=population(survey_of(folder, change_count(folder))),
            edition=int(math.log(total + 1, _REDRAW_GROWTH)),
        )

    @router.get("/orbits/{orbit_id}", include_in_schema=False)
    def orbit_page(request: Request, orbit_id: str) -> HTMLResponse:
        orbit = _orbit(folder, orbit_id)
        warnings = [orbit_text.WARNINGS.get(flag, flag) for flag in orbit.flags] + orbit_text.doubts(orbit)
        words = {
            "title": exact_moment(orbit.time),
            "origin": orbit_text.origin(orbit),
            "facts": orbit_text.facts(orbit),
        }
        return page(request, "orbits_one.html", orbit=orbit, warnings=warnings, **words)


def _add_api(router: APIRouter, folder: Path) -> None:
    @router.get("/api/v1/orbits")
    def list_orbits(after: Count = 0, limit: Annotated[int, Query(ge=1, le=500)] = 100) -> Response:
        """The orbits stored or revised after a `number`, in that order, and the ids of all that were retracted."""
        return as_json({"orbits": orbits_after(folder, after, limit), "retracted": retracted_ids(folder)})

    @router.get(
        "/api/v1/orbits/survey/{name}.png", response_class=Response, responses={200: {"content": {"image/png": {}}}}
    )
    def survey_plot(name: SurveyPlot) -> Response:
        from daemon.dashboard.orbits_figures import survey_png

        return Response(survey_png(folder, change_count(folder), name), media_type="image/png")

    @router.get("/api/v1/orbits/{orbit_id}")
    def one_orbit(orbit_id: str) -> Response:
        return as_json(_orbit(folder, orbit_id))

    @router.get(
        "/api/v1/orbits/{orbit_id}/{name}.png", response_class=Response, responses={200: {"content": {"image/png": {}}}}
    )
    def orbit_plot(orbit_id: str, name: OrbitPlot) -> Response:
        from daemon.dashboard.orbits_figures import orbit_png

        return Response(orbit_png(_orbit(folder, orbit_id), name), media_type="image/png")


def _orbit(folder: Path, orbit_id: str) -> Orbit:
    if (orbit := orbit_with_id(folder, orbit_id)) is None:
        raise HTTPException(404, "There is no such orbit in the hub's catalogue. It may have been retracted.")
    return orbit
