"""A rolling shutter exposes each row a little later than the one before, so a pick's time depends on its row."""

from dataclasses import replace
from typing import Any

from detect.model.reports import MeasuredEvent, Report, Retraction


def at_row_times(report: Report, rolling_s: float, period_s: float, height: int) -> Report:
    """The bottom row is exposed `rolling_s` after the top one. A frame's time is that of the row that comes first."""
    if not rolling_s or isinstance(report, Retraction):
        return report
    lates_s = [rolling_s * (min(max(pick.y / height, 0), 1) - (rolling_s < 0)) for pick in report.picks]
    picks: Any = tuple(replace(pick, time=pick.time + s) for pick, s in zip(report.picks, lates_s, strict=True))
    if isinstance(report, MeasuredEvent) and (flown_s := picks[-1].time - picks[0].time) > period_s / 2:
        slower = 1 - (lates_s[-1] - lates_s[0]) / flown_s
        report = replace(report, speed_px_per_frame=round(report.speed_px_per_frame * slower, 3))
    return replace(report, picks=picks)
