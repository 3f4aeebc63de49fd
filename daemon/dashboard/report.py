"""A night as one HTML file that needs nothing beside it."""

import base64
from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

from markupsafe import Markup

from daemon.dashboard.picture_cache import STACKED_METEORS, PictureCache
from daemon.dashboard.rendering import STATIC, templates
from daemon.dashboard.station import StationView
from daemon.monitoring.night_end import edition_of, is_night_finished
from daemon.monitoring.nights import NightAccount, account_of, axis_of
from daemon.pictures.night_axis import KEOGRAM_EDGES, NightAxis
from daemon.records import Event
from daemon.storage.calendar import is_undated
from daemon.storage.gallery import FINDINGS_METEORS, EventFilter, chosen_events, meteors_by_camera, some_meteor_has
from daemon.storage.sky_log import clearest_view, sky_counts, view_counts

BRIGHTEST_SHOWN = 12
_LEAST_VIEWS = 5
# Each plot's title and caption.
PLOTS = {
    "showers": ("Meteors by shower", "As one camera can tell them. A few of each are sporadics that fit by chance."),
    "radiants": ("Radiants", "Each meteor's path, drawn 90 degrees backwards. A shower's paths meet."),
    "flux": ("Flux", "In each hour, with 95% intervals. A triangle is an upper limit."),
    "magnitudes": ("Magnitudes", "Bars count meteors. A curve, if any, is the share that is found, by injection."),
    "depth": ("Depth", "The faintest that was seen. Higher is deeper."),
    "keogram": ("Keogram", "One column of the sky through the night. Cloud shows as bright bands."),
}


class CameraNight(NamedTuple):
    """What cannot be mixed with another camera's."""

    name: str
    meteors: int
    stars_time: float | None  # of the picture behind its stack
    has_time_lapse: bool
    plots: list[str]


class NightView(NamedTuple):
    """What the night's page and its report both show."""

    station: StationView
    night: NightAccount
    axis: NightAxis
    brightest: list[Event]
    cameras: list[CameraNight]
    plots: list[str]
    lack: str | None  # why some plots are missing
    is_unfinished: bool
    stacked_meteors: int = STACKED_METEORS
    plotted_meteors: int = FINDINGS_METEORS
    keogram_edges: tuple[float, float] = KEOGRAM_EDGES
    captions: dict[str, tuple[str, str]] = PLOTS


def night_view(station: StationView, night: date) -> NightView:
    folder, calendar = station.folder, station.calendar()
    span, account = calendar.span(night), account_of(folder, calendar, night)
    choice = EventFilter(night=night, kind="meteor", order="brightest", limit=BRIGHTEST_SHOWN)
    brightest = chosen_events(folder, calendar, choice)
    has_showers = some_meteor_has(folder, span, "az")
    is_drawn = {
        "showers": has_showers,
        "radiants": has_showers or some_meteor_has(folder, span, "ra"),
        "flux": has_showers and sky_counts(folder, *span)[0] > 0,
        "magnitudes": any(event.peak_mag is not None for event in brightest),
    }
    plots = [name for name, is_so in is_drawn.items() if is_so]
    return NightView(
        station,
        account,
        axis_of(account, calendar),
        brightest,
        _cameras(station, account),
        plots,
        _lack(plots, brightest[0]) if brightest else None,
        account.observed_s > 0 and not is_night_finished(folder, calendar, night),
    )


def _cameras(station: StationView, account: NightAccount) -> list[CameraNight]:
    span, cameras = (account.begin_time, account.end_time), []
    meteors, views = meteors_by_camera(station.folder, span), view_counts(station.folder, *span)
    for name in station.cameras(account.night):
        stars, _ = clearest_view(station.folder, name, *span) or (None, None)
        # A clip of some seconds has no course through the night.
        has_course = views.get(name, 0) >= (_LEAST_VIEWS if account.verdict == "from_files" else 1)
        has_course &= not is_undated(account.night)
        plots = ["depth"] * bool(stars and stars.stars_matched) + ["keogram"] if has_course else []
        cameras.append(CameraNight(name, meteors.get(name, 0), stars.time if stars else None, has_course, plots))
    return cameras


def _lack(plots: list[str], brightest: Event) -> str | None:
    if not (missing := [name for name in ("showers", "radiants", "flux", "magnitudes") if name not in plots]):
        return None
    names = " or ".join(filter(None, [", ".join(missing[:-1]), missing[-1]]))
    if missing == ["flux"]:
        reason = "no completeness was measured, as with FF blocks and slow frames"
    else:
        told = (brightest.calibration and brightest.calibration.reason) or "no plate"
        reason = f"the meteors have {told.replace(' yet', '')}"
    return f"There is no plot of {names}, since {reason}."


def report_html(stations: Sequence[StationView], night: date, pictures: PictureCache) -> bytes:
    # First, so that what changes while it is being made counts as news.
    edition = edition_of(stations[0].folder, stations[0].calendar(), night)
    accounts = []
    for view in (night_view(station, night) for station in stations):
        thumbnails = {event.id: _embedded(pictures.thumbnail(view.station, event)) for event in view.brightest}
        accounts.append((view, partial(_embedded_file, view.station, night, pictures), thumbnails))
    style = Markup((STATIC / "style.css").read_text(encoding="utf-8"))
    html = templates.get_template("report.html").render(date=night, accounts=accounts, style=style, edition=edition)
    return html.encode(errors="backslashreplace")


def _embedded_file(
    station: StationView, night: date, pictures: PictureCache, name: str, camera: str | None = None
) -> str | None:
    from daemon.dashboard.findings import night_png  # it brings matplotlib and SciPy

    if name == "stack.jpg":
        return _embedded(pictures.night_stack(station, night, camera))
    if name == "time-lapse.mp4":
        return _embedded(pictures.time_lapse(station, night, camera), "video/mp4")
    return _embedded(night_png(station, night, name.removesuffix(".png"), camera), "image/png")


def _embedded(content: bytes | None, kind: str = "image/jpeg") -> str | None:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}" if content else None
