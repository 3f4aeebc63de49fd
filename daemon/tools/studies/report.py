"""What a study leaves behind: CSV tables, plots and a summary."""

import csv
import json
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daemon.base.maps import plain
from daemon.errors import UserError, cause
from daemon.tools.studies.completeness import Halves, ShareBin, column
from daemon.tools.studies.scoring import MeteorRow
from meteord_client.messages import JsonMap

_VERSION = 1

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LABELS = {
    "peak_db": "Peak SNR of the brightest pixel (dB)",
    "ideal_snr": "SNR of an ideal matched filter",
    "peak_mag": "Peak magnitude",
    "speed_px_per_frame": "Speed (pixels a frame)",
    "duration_frames": "Duration (frames)",
    "direction_deg": "Direction (degrees from the rows)",
}


@dataclass
class StudyReport:
    summary: JsonMap = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)  # The summary, for people.
    tables: dict[str, Sequence[object]] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)

    def write(self, folder: Path, study: str, settings: JsonMap) -> JsonMap:
        """Writes STUDY-NAME.csv, STUDY-NAME.png and STUDY.json, and returns what the last holds."""
        files = []
        for name, rows in self.tables.items():
            path = folder / f"{study}-{name}.csv"
            path.unlink(missing_ok=True)  # An earlier run's table must not pass for this one's.
            if rows:
                _write_table(path, rows)
                files.append(path.name)
        for name, figure in self.figures.items():
            files.append(f"{study}-{name}.png")
            figure.savefig(folder / files[-1], dpi=110)
        record = {"version": _VERSION, "study": study, **self.summary, "files": files, "settings": settings}
        (folder / f"{study}.json").write_text(json.dumps(record, indent=1, allow_nan=False) + "\n")
        return record


def ensure_writable(folder: Path) -> None:
    """Called first, since a study can take an hour."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise UserError(f"{folder}: no files can be written there ({cause(error)}). Give another --out.") from error


def panels(rows: int, columns: int, title: str, **sharing: Any) -> tuple[Figure, Any]:
    """A figure, and its axes as a two-dimensional array."""
    figure = Figure(figsize=(max(7, 4.4 * columns), 3.5 * rows + 0.6), layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def plot_shares(axes: Axes, bins: Sequence[ShareBin], label: str, colour: str) -> None:
    """Draws rows from `completeness.binned`."""
    if bins:
        share, low, high = (100 * column(bins, name) for name in ("share", "share_low", "share_high"))
        middles = (column(bins, "start") + column(bins, "to")) / 2
        axes.plot(middles, share, "o-", color=colour, markersize=4, label=label)
        axes.fill_between(middles, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.set(xlabel=LABELS[bins[0].against], ylabel="Found (%)", ylim=(-3, 103))


def plot_outcomes(axes: Axes, meteors: Sequence[MeteorRow], x: str, y: str) -> None:
    for found, marker, colour, label in ((True, ".", COLOURS[2], "found"), (False, "x", COLOURS[1], "missed")):
        rows = [row for row in meteors if row.found == found]
        axes.plot(column(rows, x), column(rows, y), marker, color=colour, markersize=4 + found, label=label)
    axes.set(xlabel=LABELS[x], ylabel=LABELS[y])


def legend(axes: Axes, title: str | None = None) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(title=title, fontsize="small", title_fontsize="small")


def half_text(summary: Halves, name: str) -> str:
    half, error = summary[f"half_at_{name}"], summary[f"half_at_{name}_error"]
    return "unknown" if half is None else f"{half:.2f}" + ("" if error is None else f" +- {error:.2f}")


def _write_table(path: Path, rows: Sequence[object]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, cells(rows[0]))
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in cells(row).items()} for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    return round(value, 4) if isinstance(value, float) else value


def cells(row: Any, **first: str) -> JsonMap:
    """Of a record, a named tuple or a map. `from` is a column's name, but cannot be a field's."""
    fields = row._asdict() if hasattr(row, "_asdict") else plain(row)
    return first | {"from" if name == "start" else name: value for name, value in fields.items()}
