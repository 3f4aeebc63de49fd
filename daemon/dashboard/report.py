"""A night as one HTML file that needs nothing beside it."""

import base64
from collections.abc import Sequence
from datetime import date

from markupsafe import Markup

from daemon.dashboard.picture_cache import STACKED_METEORS, PictureCache
from daemon.dashboard.rendering import STATIC, templates
from daemon.dashboard.station import StationView
from daemon.monitoring.nights import account_of
from daemon.records.maps import Body
from daemon.storage.gallery import EventFilter, chosen_events

BRIGHTEST_SHOWN = 12


def night_context(station: StationView, night: date) -> Body:
    """What the night's page and its report both show."""
    calendar = station.calendar()
    choice = EventFilter(night=night, kind="meteor", order="brightest", limit=BRIGHTEST_SHOWN)
    return {
        "station": station,
        "camera": station.description().get("camera"),
        "night": account_of(station.folder, calendar, night),
        "brightest": chosen_events(station.folder, calendar, choice),
        "stacked_meteors": STACKED_METEORS,
    }


def report_html(stations: Sequence[StationView], night: date, darkroom: PictureCache) -> bytes:
    accounts = []
    for station in stations:
        account = night_context(station, night)
        thumbnails = {event["id"]: _embedded(darkroom.thumbnail(station, event)) for event in account["brightest"]}
        accounts.append(account | {"stack": _embedded(darkroom.night_stack(station, night)), "thumbnails": thumbnails})
    style = Markup((STATIC / "style.css").read_text(encoding="utf-8"))
    html = templates.get_template("report.html").render(date=night, accounts=accounts, style=style)
    return html.encode(errors="backslashreplace")


def _embedded(jpeg: bytes | None) -> str | None:
    return f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}" if jpeg else None
