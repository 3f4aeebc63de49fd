"""A night as one HTML file that needs nothing beside it."""

import base64
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from markupsafe import Markup

from daemon.dashboard.picture_cache import STACKED_METEORS, PictureCache
from daemon.dashboard.rendering import STATIC, templates
from daemon.dashboard.station import StationView
from daemon.monitoring.nights import NightAccount, account_of, axis_of
from daemon.pictures.night_axis import NightAxis
from daemon.records import Event
from daemon.storage.gallery import FINDINGS_METEORS, EventFilter, chosen_events
from daemon.storage.sky_log import clearest_view

BRIGHTEST_SHOWN = 12
# Each plot's title and caption.
PLOTS = {
    "showers": ("Meteors by shower", "As one camera can tell them. A few of each are sporadics that fit by chance."),
    "radiants": ("Radiants", "Each meteor's path, drawn 90 degrees backwards. A shower's paths meet at its ring."),
    "flux": ("Flux", "In each hour, with 95% intervals. A triangle is an upper limit."),
    "magnitudes": ("Magnitudes", "The bars count meteors. The curve is the share that is found, by injection."),
    "depth": ("Depth", "The faintest that was seen. Higher is deeper."),
    "keogram": ("Keogram", "One column of the sky through the night. Cloud shows as bright bands."),
}


class NightView(NamedTuple):
    """What the night's page and its report both show."""

    station: StationView
    night: NightAccount
    axis: NightAxis
    brightest: list[Event]
    plots: dict[str, tuple[str, str]]
    stars_time: float | None  # of the picture behind the stack
    stacked_meteors: int = STACKED_METEORS
    plotted_meteors: int = FINDINGS_METEORS


def night_view(station: StationView, night: date) -> NightView:
    folder, calendar = station.folder, station.calendar()
    account, stars = account_of(folder, calendar, night), clearest_view(folder, *calendar.span(night))
    choice = EventFilter(night=night, kind="meteor", order="brightest", limit=BRIGHTEST_SHOWN)
    plots = {
        name: words for name, words in PLOTS.items() if (stars if name in ("depth", "keogram") else account.meteors)
    }
    brightest = chosen_events(folder, calendar, choice)
    return NightView(station, account, axis_of(account, calendar), brightest, plots, stars and stars[0].time)


def report_html(stations: Sequence[StationView], night: date, pictures: PictureCache) -> bytes:
    from daemon.dashboard.findings import night_png  # it brings matplotlib and SciPy

    accounts = []
    for view in (night_view(station, night) for station in stations):
        files = {f"{name}.png": _embedded(night_png(view.station, night, name), "image/png") for name in view.plots}
        files["stack.jpg"] = _embedded(pictures.night_stack(view.station, night))
        files["time-lapse.mp4"] = _embedded(pictures.time_lapse(view.station, night), "video/mp4")
        thumbnails = {event.id: _embedded(pictures.thumbnail(view.station, event)) for event in view.brightest}
        accounts.append((view, files.get, thumbnails))
    style = Markup((STATIC / "style.css").read_text(encoding="utf-8"))
    html = templates.get_template("report.html").render(date=night, accounts=accounts, style=style)
    return html.encode(errors="backslashreplace")


def _embedded(content: bytes | None, kind: str = "image/jpeg") -> str | None:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}" if content else None
