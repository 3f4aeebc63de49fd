"""A night as one HTML file that needs nothing beside it."""

import base64
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from markupsafe import Markup

from daemon.dashboard.picture_cache import STACKED_METEORS, PictureCache
from daemon.dashboard.rendering import STATIC, templates
from daemon.dashboard.station import StationView
from daemon.monitoring.nights import NightAccount, account_of
from daemon.records import Event
from daemon.storage.gallery import EventFilter, chosen_events

BRIGHTEST_SHOWN = 12


class NightView(NamedTuple):
    """What the night's page and its report both show."""

    station: StationView
    night: NightAccount
    brightest: list[Event]
    stacked_meteors: int = STACKED_METEORS


def night_view(station: StationView, night: date) -> NightView:
    folder, calendar = station.folder, station.calendar()
    choice = EventFilter(night=night, kind="meteor", order="brightest", limit=BRIGHTEST_SHOWN)
    return NightView(station, account_of(folder, calendar, night), chosen_events(folder, calendar, choice))


def report_html(stations: Sequence[StationView], night: date, pictures: PictureCache) -> bytes:
    accounts = []
    for view in (night_view(station, night) for station in stations):
        thumbnails = {event.id: _embedded(pictures.thumbnail(view.station, event)) for event in view.brightest}
        accounts.append((view, _embedded(pictures.night_stack(view.station, night)), thumbnails))
    style = Markup((STATIC / "style.css").read_text(encoding="utf-8"))
    html = templates.get_template("report.html").render(date=night, accounts=accounts, style=style)
    return html.encode(errors="backslashreplace")


def _embedded(jpeg: bytes | None) -> str | None:
    return f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}" if jpeg else None
