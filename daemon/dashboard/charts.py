"""Numbers as SVG paths. The templates draw them, with the labels as plain text so that they stay legible on a phone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from daemon.monitoring.headlines import Headline
from daemon.records import Event, HealthSample

Point = tuple[float, float | None]


@dataclass(frozen=True)
class Curve:
    """The paths lie in a box of 100 by 100. `top` and `bottom` are the values at its edges."""

    line: str
    dots: str
    top: float
    bottom: float
    marks: str = ""  # dots that are lower limits


def curve(
    points: Iterable[Point], span: tuple[float, float], least_range: float = 0, is_inverted: bool = False
) -> Curve | None:
    """A point without a value breaks the line. `least_range` keeps a steady value's last digit from filling the box."""
    points = list(points)
    if not (values := [value for _, value in points if value is not None]):
        return None
    low, high = min(values), max(values)
    padding = max(0, max(least_range, 1e-9) - (high - low)) / 2
    low, high = (0, high + 2 * padding - low) if 0 <= low < padding else (low - padding, high + padding)
    top, bottom = (low, high) if is_inverted else (high, low)
    line, dots, pen = [], [], "M"
    for at, value in points:
        if value is not None:
            place = f"{100 * (at - span[0]) / (span[1] - span[0] or 1):.1f} {100 * (value - top) / (bottom - top):.1f}"
            line.append(pen + place)
            dots.append(f"M{place}h0")
        pen = "M" if value is None else "L"
    return Curve("".join(line), "".join(dots), top, bottom)


def light_curve(event: Event) -> tuple[str, Curve | None]:
    """In magnitudes if there are any."""
    picks = event.picks
    name = "mag" if any(pick.mag is not None for pick in picks) else "sum"
    points = [(pick.time, pick.mag if name == "mag" else pick.sum) for pick in picks]
    if drawn := curve(points, (picks[0].time, picks[-1].time), 0.5, is_inverted=name == "mag"):
        lit = [pick for pick, (_, value) in zip(picks, points, strict=True) if value is not None]
        dots = zip(lit, drawn.dots.split("M")[1:], strict=True)
        drawn = replace(drawn, marks="".join(f"M{dot}" for pick, dot in dots if pick.saturated or pick.cut_by_edge))
    return name, drawn


def history_of(headline: Headline, samples: list[HealthSample], longest_step_s: float) -> list[Point]:
    """The line breaks where the process was away."""
    points = [(s.time, headline.value(s.readings)) for s in samples if s.process == headline.process]
    history: list[Point] = [] if headline.is_rate else points[:1]
    for (earlier_time, earlier), (time, value) in pairwise(points):
        if time - earlier_time > longest_step_s:
            history.append((time, None))
        elif not headline.is_rate:
            history.append((time, value))
        elif value is not None and earlier is not None and value >= earlier and time - earlier_time > 1:
            history.append((time, (value - earlier) / (time - earlier_time)))
    return history
