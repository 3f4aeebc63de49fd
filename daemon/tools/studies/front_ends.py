"""The blind matched filter against the cluster detector, on the same meteors."""

import numpy as np
from matplotlib.figure import Figure

from daemon.tools.studies.completeness import binned, column, even_edges
from daemon.tools.studies.report import COLOURS, StudyReport, cells, legend, panels, plot_shares
from daemon.tools.studies.scoring import MeteorRow, Score
from daemon.tools.studies.sensitivity import SNR_EDGES, counts, counts_text, half_points, halves_table, snr_axis
from daemon.tools.studies.trials import Trials
from detect import DetectionSettings

_NAMES = ("blind", "cluster", "both")


def front_ends(trials: Trials, detection: DetectionSettings) -> StudyReport:
    variants = [detection.model_copy(update={"detector": name}) for name in _NAMES]
    scores = dict(zip(_NAMES, trials.run(variants), strict=True))
    halves = {name: half_points(score.meteors) for name, score in scores.items()}
    meteors = [_joined(*rows) for rows in zip(*(score.meteors for score in scores.values()), strict=True)]
    pairs = list(zip(scores["blind"].meteors, scores["cluster"].meteors, strict=True))
    groups = {
        "jointly": [blind for blind, cluster in pairs if blind.found and cluster.found],
        "blind_only": [blind for blind, cluster in pairs if blind.found and not cluster.found],
        "cluster_only": [cluster for blind, cluster in pairs if cluster.found and not blind.found],
    }
    blind_db, cluster_db = (halves[name]["half_at_peak_db"] for name in ("blind", "cluster"))
    gain_db = None if blind_db is None or cluster_db is None else cluster_db - blind_db
    lines = [f"{name:8} {counts_text(score)}" for name, score in scores.items()]
    lines += ["", *halves_table("front end", halves)]
    if gain_db is not None:
        lines += ["", f"The blind search is {gain_db:.1f} dB, or {gain_db / 4:.2f} magnitudes, deeper."]
    shares = [
        cells(row, front_end=name)
        for name, score in scores.items()
        for against, edges in (("ideal_snr", SNR_EDGES), ("peak_db", even_edges(meteors, "peak_db", 1)))
        for row in binned(score.meteors, against, edges)
    ]
    return StudyReport(
        summary={name: counts(scores[name]) | halves[name] for name in _NAMES}
        | {group: len(rows) for group, rows in groups.items()}
        | {"blind_gain_db": gain_db},
        lines=lines,
        tables={"meteors": meteors, "completeness": shares},
        figures={"comparison": _comparison(scores, groups)},
    )


def _joined(*rows: MeteorRow) -> MeteorRow:
    """The first row without its outcome, and with two further columns for each front end."""
    joined = rows[0].model_dump(exclude_unset=True, exclude={"found", "duplicates", "kind", "detector", "mle_db"})
    for name, row in zip(_NAMES, rows, strict=True):
        joined |= {f"{name}_found": row.found, f"{name}_mle_db": row.mle_db}
    return MeteorRow.from_map(joined)


def _comparison(scores: dict[str, Score], groups: dict[str, list[MeteorRow]]) -> Figure:
    figure, [[by_snr, by_db, by_mle]] = panels(1, 3, "Blind against cluster detection, on the same meteors")
    for name, colour in zip(("blind", "cluster"), COLOURS, strict=False):
        score = scores[name]
        plot_shares(by_snr, binned(score.meteors, "ideal_snr", SNR_EDGES), name, colour)
        plot_shares(by_db, binned(score.meteors, "peak_db", even_edges(score.meteors, "peak_db", 1.5)), name, colour)
    snr_axis(by_snr, 200)
    values = [column(rows, "mle_db") for rows in groups.values()]
    if len(every := np.concatenate(values)):
        edges = np.arange(np.floor(every.min()), every.max() + 1.5)
        labels = [group.replace("_", " ") for group in groups]
        by_mle.hist(values, edges, stacked=True, label=labels, color=["grey", *COLOURS[:2]])
    by_mle.set(xlabel="Likelihood score, MLE (dB)", ylabel="Meteors found")
    legend(by_snr, "Front end")
    legend(by_mle)
    return figure
