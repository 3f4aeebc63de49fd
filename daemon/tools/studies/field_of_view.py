"""Which meteors a finite field favours. This is geometry alone: no frame is searched."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.tools.studies.completeness import Floats, column
from daemon.tools.studies.report import COLOURS, LABELS, StudyReport, legend, panels
from sim_camera import SimulationSettings

_BINS = 12
_MEASURES = {
    "begins_inside": "Begins in the field",
    "wholly_inside": "Begins and ends in the field",
    "crosses": "Begins anywhere",
    "streaks": "Whole streaks, if it begins in the field",
}


class BiasBin(NamedTuple):
    """The mean of each of the measures, over the meteors whose `against` lies from `start` to `to`."""

    against: str
    start: float
    to: float
    meteors: int
    begins_inside: float
    wholly_inside: float
    crosses: float
    streaks: float


def field_of_view(sky: SimulationSettings, meteors: int, min_frames: int) -> StudyReport:
    """Speed, duration and direction are uniform. A meteor counts if `min_frames` whole streaks lie in the field."""
    rng = np.random.default_rng(sky.seed)
    ranges = {
        "speed_px_per_frame": (sky.min_speed_px_per_frame, sky.max_speed_px_per_frame),
        "duration_frames": (sky.min_duration_frames, sky.max_duration_frames),
        "direction_deg": (0.0, 180.0),
    }
    drawn = {name: rng.uniform(low, high, meteors) for name, (low, high) in ranges.items()}
    measures = _measures(rng, np.array([[sky.width], [sky.height]], float), min_frames, *drawn.values())
    table = []
    for name, (low, high) in ranges.items():
        edges = np.linspace(low, high, _BINS + 1)
        bins = np.digitize(drawn[name], edges[1:-1])
        for index, (start, end) in enumerate(pairwise(edges)):
            if count := int(np.count_nonzero(bins == index)):
                means = {measure: float(values[bins == index].mean()) for measure, values in measures.items()}
                table.append(BiasBin(name, float(start), float(end), count, **means))

    slowest, *_, fastest = 2 * [row for row in table if row.against == "speed_px_per_frame"]
    ratios = {name: getattr(slowest, name) / fast if (fast := getattr(fastest, name)) else None for name in _MEASURES}
    lines = [f"The slowest twelfth of meteors over the fastest, with {min_frames} whole streaks in the field:"]
    lines += [
        f"{'unknown' if ratio is None else f'{ratio:.2f}':>8}  {_MEASURES[name]}" for name, ratio in ratios.items()
    ]

    figure, [row_of_axes] = panels(1, 3, f"Selection by a field of {sky.width} x {sky.height} pixels", sharey=True)
    for axes, name in zip(row_of_axes, ranges, strict=True):
        rows = [row for row in table if row.against == name]
        for (measure, label), colour in zip(_MEASURES.items(), COLOURS, strict=False):
            relative = column(rows, measure) / (measures[measure].mean() or 1)
            axes.plot((column(rows, "start") + column(rows, "to")) / 2, relative, "o-", color=colour, label=label, ms=4)
        axes.set(xlabel=LABELS[name])
    row_of_axes[0].set(ylabel="Count, over its mean", ylim=(0, None))
    legend(row_of_axes[2])
    summary = {"meteors": meteors, "min_frames": min_frames, "slow_over_fast": ratios}
    return StudyReport(summary, lines, {"bias": table}, {"bias": figure})


def _measures(
    rng: np.random.Generator, sides: Floats, min_frames: int, speed: Floats, duration: Floats, direction_deg: Floats
) -> dict[str, Floats]:
    """What each meteor adds to each count, for one meteor that begins in an area of sky as large as the field."""
    step = speed * np.array([np.cos(np.radians(direction_deg)), np.sin(np.radians(direction_deg))])
    first_edge = rng.random(len(speed))  # The age at which its first whole exposure begins.
    path = step * duration

    start = sides * rng.random(step.shape)
    streaks = _whole_streaks(start, step, first_edge, duration, sides)
    seen = streaks >= min_frames
    ends_inside = ((start + path >= 0) & (start + path <= sides)).all(axis=0)

    # Only starts in this box can reach the field, so each draw stands for the box's area of sky.
    box = sides + abs(path)
    anywhere = box * rng.random(step.shape) - np.maximum(path, 0)
    crosses = _whole_streaks(anywhere, step, first_edge, duration, sides) >= min_frames
    return {
        "begins_inside": 1.0 * seen,
        "wholly_inside": 1.0 * (seen & ends_inside),
        "crosses": crosses * (box / sides).prod(axis=0),
        "streaks": 1.0 * seen * streaks,
    }


def _whole_streaks(
    start: Floats, step: Floats, first_edge: Floats, duration: Floats, sides: Floats
) -> NDArray[np.int64]:
    with np.errstate(divide="ignore"):
        at_edges = np.sort([-start / step, (sides - start) / step], axis=0)
    enters, leaves = np.maximum(at_edges[0].max(axis=0), 0), np.minimum(at_edges[1].min(axis=0), duration)
    return np.maximum(np.floor(leaves - first_edge) - np.ceil(enters - first_edge), 0).astype(np.int64)
