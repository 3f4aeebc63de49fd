"""The templates, and what they may use."""

from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Response
from fastapi.responses import JSONResponse
from jinja2 import Environment, FileSystemLoader
from starlette.requests import Request
from starlette.responses import HTMLResponse

from daemon.base import wording
from daemon.base.maps import plain
from daemon.dashboard import charts
from daemon.monitoring import headlines
from daemon.pictures import frames
from daemon.pictures.thumbnails import is_faint
from daemon.storage.calendar import is_undated

STATIC = Path(__file__).parent / "static"


def link(*parts: object, **query: object) -> str:
    """An address of ours, in which names stay names. The first part is a literal path."""
    path = "/".join([str(parts[0]), *(quote(str(part), safe="") for part in parts[1:])])
    given = urlencode({name: value for name, value in query.items() if value is not None})
    return f"{path}?{given}" if given else path


def night_name(night: date) -> str:
    return "Undated recordings" if is_undated(night) else f"Night of {night}"


def when(unix_time: float, form: str = "%Y-%m-%d %H:%M:%S") -> str:
    return f"{unix_time:.2f} s into its clip" if is_undated(unix_time) else wording.moment(unix_time, form)


def page_start(offset: int, limit: int, total: int) -> int:
    """An offset past the end gives the last page."""
    return offset if offset < total else max(0, (total - 1) // limit * limit)


templates = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    auto_reload=False,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters.update(
    utc=wording.moment,
    when=when,
    night_name=night_name,
    counted=wording.counted,
    number=lambda value, digits=0: wording.number(value if isinstance(value, int | float) else None, digits),
    duration=wording.duration,
    sentence=wording.sentence,
    state=headlines.state_in_words,
    window=headlines.window_in_words,
    written_out=headlines.written_out,
    close_up=frames.close_up,
    frame_size=frames.frame_size,
)
templates.tests.update(faint=is_faint, undated=is_undated)
templates.globals.update(link=link, curve=charts.curve, light_curve=charts.light_curve)


def page(request: Request, template: str, **context: Any) -> HTMLResponse:
    state = request.app.state.dashboard
    shared = {"path": request.url.path, "station_names": list(state.stations()), "has_orbits": state.has_orbits}
    html = templates.get_template(template).render(
        shared | context, configuration_problem=state.configuration_problem(), no_changes=request.state.no_changes
    )
    return HTMLResponse(html.encode(errors="backslashreplace"))


def as_json(records: object) -> Response:
    """FastAPI's own conversion would add the fields that a record was not given."""
    return JSONResponse(plain(records))
