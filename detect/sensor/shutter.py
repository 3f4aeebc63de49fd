"""A rolling shutter exposes each row a little later than the one before, so a pick's time depends on its row."""

from dataclasses import replace
from typing import Any, TypeVar

from detect.model.reports import MeasuredEvent, Report, Retraction, TrackProgress

Told = TypeVar("Told", bound=Report | TrackProgress)


def at_row_times(report: Told, rolling_s: float, period_s: float, height: int) -> Told:
    """The bottom row is exposed `rolling_s` after the top one. A frame's time is that of the row that comes first."""
    if not rolling_s or isinstance(report, Retraction):
        return report

    def late_s(y: float) -> float:
        return rolling_s * (min(max(y / height, 0), 1) - (rolling_s < 0))

    def retimed(places: Any) -> Any:
        return tuple(replace(place, time=place.time + late_s(place.y)) for place in places)

    told: Any = report
    picks, more = retimed(told.picks), {}
    if isinstance(report, TrackProgress):
        more["waypoints"] = retimed(report.waypoints)
    elif isinstance(report, MeasuredEvent) and (flown_s := picks[-1].time - picks[0].time) > period_s / 2:
        slower = 1 - (late_s(picks[-1].y) - late_s(picks[0].y)) / flown_s
        more["speed_px_per_frame"] = round(report.speed_px_per_frame * slower, 3)
    return replace(told, picks=picks, **more)
