"""Detection against SNR, speed and duration, for each light curve."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from daemon.tools.studies.completeness import Halves, binned, column, even_edges, half_point
from daemon.tools.studies.report import (
    COLOURS,
    StudyReport,
    cells,
    half_text,
    legend,
    panels,
    plot_outcomes,
    plot_shares,
)
from daemon.tools.studies.scoring import MeteorRow, Score
from daemon.tools.studies.trials import Trials
from detect import DetectionSettings

SNR_EDGES = np.array([0, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 17, 20, 25, 32, 40, 50, 70, 100, 150, 250, 500, 1e3])


def sensitivity(trials: Trials, detection: DetectionSettings) -> StudyReport:
    [score] = trials.run([detection])
    meteors = score.meteors
    curves = {str(curve): rows for curve in trials.sky.light_curves if (rows := _having(meteors, curve))}
    halves = {name: half_points(rows) for name, rows in ({"all": meteors} | curves).items()}
    edges = {"ideal_snr": SNR_EDGES} | {
        name: even_edges(meteors, name, step)
        for name, step in (("peak_db", 1), ("peak_mag", 0.25), ("speed_px_per_frame", 5), ("duration_frames", 4))
    }
    shares = [
        cells(row, light_curve=curve)
        for curve, rows in ({"all": meteors} | curves).items()
        for name in edges
        for row in binned(rows, name, edges[name])
    ]
    return StudyReport(
        summary=counts(score) | halves["all"] | {"light_curves": {curve: halves[curve] for curve in curves}},
        lines=[counts_text(score), "", *halves_table("light curve", halves)],
        tables={"meteors": meteors, "completeness": shares, "false": score.strays},
        figures={"outcomes": _outcomes(curves), "completeness": _completeness(meteors, curves, halves["all"])},
    )


def half_points(meteors: list[MeteorRow]) -> Halves:
    return half_point(meteors, "ideal_snr", True) | half_point(meteors, "peak_db") | half_point(meteors, "peak_mag")


def halves_table(heading: str, halves: dict[str, Halves]) -> list[str]:
    names = ("ideal_snr", "peak_db", "peak_mag")
    rows: list[tuple[str, ...]] = [(heading, "ideal SNR", "peak dB", "magnitude")]
    rows += [(label, *(half_text(half, name) for name in names)) for label, half in halves.items()]
    return ["Half are found at:", *("".join(f"{cell:16}" for cell in row).rstrip() for row in rows)]


def counts(score: Score) -> dict[str, float]:
    return {
        "meteors": len(score.meteors),
        "found": sum(row.found for row in score.meteors),
        "duplicates": sum(row.duplicates for row in score.meteors),
        "false": len(score.strays),
        "sky_s": round(score.seconds, 1),
    }


def counts_text(score: Score) -> str:
    return "Found {found} of {meteors}, with {duplicates} duplicate and {false} false in {sky_s:.0f} s of sky.".format(
        **counts(score)
    )


def speed_classes(meteors: list[MeteorRow]) -> dict[str, list[MeteorRow]]:
    """The meteors in three equal ranges of speed."""
    speeds = column(meteors, "speed_px_per_frame")
    edges = np.linspace(speeds.min(), speeds.max(), 4)
    classes = np.digitize(speeds, edges[1:-1])
    return {
        f"{low:.1f} to {high:.1f}": rows
        for index, (low, high) in enumerate(pairwise(edges))
        if (rows := [row for row, own in zip(meteors, classes, strict=True) if own == index])
    }


def snr_axis(axes: Axes, highest: float) -> None:
    axes.set(xscale="log", xticks=[tick for tick in (3, 5, 7, 10, 15, 20, 30, 50, 100, 200) if tick <= highest])
    axes.set_xlim(3, highest)
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())


def _having(meteors: list[MeteorRow], curve: str) -> list[MeteorRow]:
    return [row for row in meteors if row.light_curve == curve]


def _outcomes(curves: dict[str, list[MeteorRow]]) -> Figure:
    figure, grid = panels(2, len(curves), "Simulated meteors, found and missed", sharey=True)
    for (by_speed, by_duration), (curve, rows) in zip(grid.T, curves.items(), strict=True):
        plot_outcomes(by_speed, rows, "speed_px_per_frame", "peak_db")
        plot_outcomes(by_duration, rows, "duration_frames", "peak_db")
        by_speed.set_title(f"{curve} light curve")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def _completeness(meteors: list[MeteorRow], curves: dict[str, list[MeteorRow]], halves: Halves) -> Figure:
    figure, [[by_snr, by_db, by_mag]] = panels(1, 3, f"Completeness on {len(meteors):,} simulated meteors")
    plot_shares(by_snr, binned(meteors, "ideal_snr", SNR_EDGES), "all", "black")
    snr_axis(by_snr, 50)
    if (half := halves["half_at_ideal_snr"]) is not None:
        by_snr.axvline(half, color="grey", linestyle=":", label=f"half at {half:.1f}")
    for (curve, rows), colour in zip(curves.items(), COLOURS, strict=False):
        plot_shares(by_db, binned(rows, "peak_db", even_edges(meteors, "peak_db", 1.5)), curve, colour)
    for (speeds, rows), colour in zip(speed_classes(meteors).items(), COLOURS[3:], strict=False):
        plot_shares(by_mag, binned(rows, "peak_mag", even_edges(meteors, "peak_mag", 0.5)), speeds, colour)
    legend(by_snr)
    legend(by_db, "Light curve")
    legend(by_mag, "Pixels a frame")
    return figure
