"""True and false counts against M, the tuplet size and the MLE threshold."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from daemon.config.loading import laid_over
from daemon.tools.studies.completeness import column
from daemon.tools.studies.report import COLOURS, StudyReport, cells, legend, panels
from daemon.tools.studies.scoring import Score
from daemon.tools.studies.trials import Trials
from detect import DetectionSettings

_MLE_DB = np.arange(0, 20.1, 0.5)
_LOWEST_ACCEPT_SIGMA = 6.0


class _Case(NamedTuple):
    front_end: str
    block_frames: int
    tuplet_pixels: int | None


class CountsRow(NamedTuple):
    front_end: str
    block_frames: int
    tuplet_pixels: int | None
    min_mle_db: float
    true: int
    false: int


def thresholds(
    trials: Trials, detection: DetectionSettings, blocks: Sequence[int], tuplets: Sequence[int]
) -> StudyReport:
    """The cluster front end at every M and tuplet size, and the blind one at the configured M."""
    cases = [_Case("cluster", block, tuplet) for block in blocks for tuplet in tuplets]
    cases.append(_Case("blind", detection.background.block_frames, None))
    variants = [_variant(detection, case) for case in cases]
    scores = trials.run(variants)
    table = [
        _counts(case, score, float(mle_db)) for case, score in zip(cases, scores, strict=True) for mle_db in _MLE_DB
    ]
    uncut = [row for row in table if row.min_mle_db == 0]
    meteors, seconds = len(scores[0].meteors), scores[0].seconds
    heading = f"{meteors} meteors in {seconds:.0f} s of sky, accepted from {variants[0].accept_sigma:g} sigma"
    lines = [f"{heading}, at an MLE threshold of 0 dB:", "front end    M  tuplet   true  false"]
    lines += [
        f"{row.front_end:9} {row.block_frames:4} {row.tuplet_pixels or '':>7} {row.true:6} {row.false:6}"
        for row in uncut
    ]
    shown_tuplet = min(tuplets, key=lambda tuplet: abs(tuplet - detection.cluster.tuplet_pixels))
    return StudyReport(
        summary={"meteors": meteors, "sky_s": round(seconds, 1), "accept_sigma": variants[0].accept_sigma}
        | {"counts": list(map(cells, uncut))},
        lines=lines,
        tables={"counts": table},
        figures={"counts": _figure(table, heading, shown_tuplet)},
    )


def _variant(detection: DetectionSettings, case: _Case) -> DetectionSettings:
    # At the usual significance almost nothing false is left for the other thresholds to act on.
    given = {"accept_sigma": _LOWEST_ACCEPT_SIGMA} | detection.model_dump(exclude_defaults=True)
    varied = {
        "detector": case.front_end,
        "background": {"block_frames": case.block_frames},
        "cluster": {"tuplet_pixels": case.tuplet_pixels or detection.cluster.tuplet_pixels},
        "refine": {"min_mle_db": 0},
    }
    return DetectionSettings.model_validate(laid_over(given, varied))


def _counts(case: _Case, score: Score, min_mle_db: float) -> CountsRow:
    """The MLE threshold is the detector's last step, so one search serves every value of it."""
    true = sum(row.found and (row.mle_db or 0) >= min_mle_db for row in score.meteors)
    return CountsRow(*case, min_mle_db, true, sum(row.mle_db >= min_mle_db for row in score.strays))


def _figure(table: list[CountsRow], title: str, tuplet: int) -> Figure:
    figure, grid = panels(2, 4, title, sharex="col")
    cluster = [row for row in table if row.front_end == "cluster"]
    uncut = [row for row in cluster if row.min_mle_db == 0]
    by_mle = [row for row in cluster if row.tuplet_pixels == tuplet]
    blind = [row for row in table if row.front_end == "blind"]
    views = (
        ("Cluster", uncut, "tuplet_pixels", "Tuplet size (pixels)", "block_frames", "M"),
        ("Cluster", uncut, "block_frames", "M (frames in a block)", "tuplet_pixels", "Tuplet"),
        (f"Cluster, tuplet {tuplet}", by_mle, "min_mle_db", "MLE threshold (dB)", "block_frames", "M"),
        ("Blind", blind, "min_mle_db", "MLE threshold (dB)", "block_frames", "M"),
    )
    for (above, below), (heading, rows, x, x_label, series, series_label) in zip(grid.T, views, strict=True):
        marker = "" if x == "min_mle_db" else "o"
        for value, colour in zip(sorted({getattr(row, series) for row in rows}), cycle(COLOURS)):
            line = [row for row in rows if getattr(row, series) == value]
            above.plot(column(line, x), column(line, "true"), marker + "-", color=colour, label=str(value))
            below.plot(column(line, x), column(line, "false"), marker + "--", color=colour)
        above.set(title=heading, ylabel="True meteors", ylim=(0, 1.05 * max(1, column(table, "true").max())))
        most_false = max(4, column(rows, "false").max())
        below.set(xlabel=x_label, ylabel="False meteors", ylim=(-0.05 * most_false, 1.05 * most_false))
        for axis in (above.yaxis, below.yaxis, below.xaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
        legend(above, series_label)
    return figure
