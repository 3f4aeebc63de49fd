"""The pages and the API of a hub's orbits. Matplotlib is loaded only once they are asked for."""

import math
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

from daemon.dashboard.rendering import page
from daemon.formats import orbit_text
from daemon.records.maps import Body
from daemon.storage.hub_listing import hub_among, opened, orbit_with_id, orbits_after

SurveyPlot = Literal["radiants", "speeds", "magnitudes", "masses"]
OrbitPlot = Literal["residuals", "lag", "light-curve", "orbit"]
Count = Annotated[int, Query(ge=0, lt=10**18)]

_PAGE_ROWS = 25
_PNG: dict[int | str, Body] = {200: {"content": {"image/png": {}}}}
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

        chosen = "FROM orbits WHERE ?1 IN ('', coalesce(shower, 'sporadic'))"
        with opened(folder) as database:
            showers = dict(database.execute("SELECT coalesce(shower, 'sporadic'), count(*) FROM orbits GROUP BY 1"))
            database.row_factory = sqlite3.Row
            query = f"SELECT * {chosen} ORDER BY time DESC LIMIT {_PAGE_ROWS} OFFSET ?2"
            rows = [dict(row) for row in database.execute(query, (shower, offset))]
        total = sum(showers.values())
        return page(
            request,
            "orbits.html",
            title="Orbits",
            orbits=rows,
            total=total,
            showers=showers,
            shower=shower or None,
            matching=showers.get(shower, 0) if shower else total,
            offset=offset,
            limit=_PAGE_ROWS,
            population=population(survey_of(folder, _state(folder))),
            edition=int(math.log(total + 1, _REDRAW_GROWTH)),
        )

    @router.get("/orbits/{orbit_id}", include_in_schema=False)
    def orbit_page(request: Request, orbit_id: str) -> HTMLResponse:
        orbit = _orbit(folder, orbit_id)
        warnings = [orbit_text.WARNINGS.get(flag, flag) for flag in orbit["flags"]]
        words = {"title": orbit_text.when(orbit), "origin": orbit_text.origin(orbit), "facts": orbit_text.facts(orbit)}
        return page(request, "orbits_one.html", orbit=orbit, warnings=warnings, **words)


def _add_api(router: APIRouter, folder: Path) -> None:
    @router.get("/api/v1/orbits")
    def list_orbits(after: Count = 0, limit: Annotated[int, Query(ge=1, le=500)] = 100) -> JSONResponse:
        """The orbits stored or revised after a `number`, in that order, and the ids of all that were retracted."""
        with opened(folder) as database:
            retracted = [orbit_id for (orbit_id,) in database.execute("SELECT id FROM retracted")]
            return JSONResponse({"orbits": orbits_after(database, after, limit), "retracted": retracted})

    @router.get("/api/v1/orbits/survey/{name}.png", response_class=Response, responses=_PNG)
    def survey_plot(name: SurveyPlot) -> Response:
        from daemon.dashboard.orbits_figures import survey_png

        return Response(survey_png(folder, _state(folder), name), media_type="image/png")

    @router.get("/api/v1/orbits/{orbit_id}")
    def one_orbit(orbit_id: str) -> JSONResponse:
        return JSONResponse(_orbit(folder, orbit_id))

    @router.get("/api/v1/orbits/{orbit_id}/{name}.png", response_class=Response, responses=_PNG)
    def orbit_plot(orbit_id: str, name: OrbitPlot) -> Response:
        from daemon.dashboard.orbits_figures import orbit_png

        return Response(orbit_png(_orbit(folder, orbit_id), name), media_type="image/png")


def _state(folder: Path) -> tuple[int, int]:
    with opened(folder) as database:
        return database.execute("SELECT (SELECT max(number) FROM orbits), (SELECT count(*) FROM retracted)").fetchone()


def _orbit(folder: Path, orbit_id: str) -> Body:
    with opened(folder) as database:
        orbit = orbit_with_id(database, orbit_id)
    if orbit is None:
        raise HTTPException(404, "There is no such orbit in the hub's catalogue. It may have been retracted.")
    return orbit
