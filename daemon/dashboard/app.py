"""The web application."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from daemon.dashboard import api, pages
from daemon.dashboard.chores import aim, look_back, mask, review
from daemon.dashboard.orbits import orbit_router
from daemon.dashboard.rendering import STATIC, page
from daemon.dashboard.state import DashboardState, TheState
from daemon.errors import UserError, printable
from daemon.monitoring.metrics import exposition

_ALWAYS_KNOWN = ("at", "edition", "revision")  # these only get a picture past the browser's cache


def make_app(folders: Sequence[Path], configuration_problem: Callable[[], str | None] = lambda: None) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from the internet.
    strict = [Depends(_refuse_unknown_parameters)]
    app = FastAPI(
        title="meteord", version="1", docs_url=None, redoc_url=None, redirect_slashes=False, dependencies=strict
    )
    app.state.dashboard = state = DashboardState(folders, configuration_problem)
    app.include_router(pages.router)
    app.include_router(api.router)
    for chore in (review, look_back, aim, mask):
        app.include_router(chore.router)
    if orbits := orbit_router(folders):
        app.include_router(orbits)
        state.has_orbits = True
    app.mount("/static", StaticFiles(directory=STATIC))

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    def metrics(state: TheState) -> Response:
        text = exposition(station.condition() for station in state.stations().values())
        return Response(text, media_type="text/plain; version=0.0.4")

    @app.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> Response:
        return _refusal(request, error.status_code, error.detail, error.headers)

    @app.exception_handler(RequestValidationError)
    def malformed(request: Request, error: RequestValidationError) -> Response:
        reasons = [f"{problem['loc'][-1]}: {problem['msg']}." for problem in error.errors()]
        return _refusal(request, 422, " ".join(reasons))

    @app.exception_handler(UserError)
    def unreadable(request: Request, error: UserError) -> Response:
        return _refusal(request, 503, str(error))

    return app


async def _refuse_unknown_parameters(request: Request) -> None:
    """A filter that is mistyped must not pass for none."""
    if request.url.path.startswith("/api/") and request.query_params:
        methods = request.app.openapi()["paths"].get(request.scope["route"].path_format, {})
        route = methods.get(request.method.lower(), {})
        known = [each["name"] for each in route.get("parameters", []) if each["in"] == "query"]
        for name in set(request.query_params) - {*known, *_ALWAYS_KNOWN}:
            raise HTTPException(422, f"{name[:40]}: there is no such parameter. It takes {', '.join(known) or 'none'}.")


def _refusal(request: Request, status: int, reason: str, headers: Mapping[str, str] | None = None) -> Response:
    if request.url.path.startswith("/api/"):
        return JSONResponse({"detail": printable(reason)}, status, headers)
    answer = page(request, "refusal.html", title="This cannot be shown", reason=reason)
    answer.status_code = status
    return answer
