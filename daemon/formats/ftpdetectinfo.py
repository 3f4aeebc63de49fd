"""FTPdetectinfo: a night's meteors in the layout of CAMS, as RMS writes it."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from daemon.base.wording import utc
from daemon.errors import tell
from daemon.formats.camera_sites import sites_beside
from daemon.formats.observation import CameraObservation, as_measured, known, observation_from_rows
from daemon.formats.text import TextLine, one_line, software
from daemon.records import Event, Pick

_BLOCK_NAME = re.compile(r"FF_?[^_\s]+_(\d{8})_(\d\d)(\d\d)(\d\d)_(\d{3}|\d{6})_\d+", re.I)
_ROW = ("frame", "x", "y", "ra", "dec", "az", "alt", "sum", "mag")
_LIMITS = {"frame": (-1e7, 1e7), "ra": (-360, 360), "dec": (-90, 90), "az": (-360, 360), "alt": (-90, 90)}
_UNCALIBRATED = "Uncalibrated"
_SNR_CELL = 10
_MEASURED_SNR = 4  # in our own files, a fainter row lies on the fitted motion


class BlockLabel(NamedTuple):
    """What an FF file's name and header say. Frame numbers count from its start, at its rate."""

    camera: str
    start_ms: int  # since 1970
    counter: int
    fps: float  # to two decimals, as it is written, so that rounding costs no time

    @classmethod
    def starting(cls, camera: str, time: float, counter: int, period_s: float) -> "BlockLabel":
        return cls(camera, math.floor(time * 1000 + 1e-3), counter % 10**7, max(round(1 / period_s, 2), 0.01))

    @classmethod
    def around(cls, event: Event) -> "BlockLabel":
        """Of a block that begins with the event."""
        first = event.picks[0]
        return cls.starting(event.camera, first.time - event.period_s, first.seq, event.period_s)

    @property
    def name(self) -> str:
        when = f"{utc(self.start_ms // 1000):%Y%m%d_%H%M%S}_{self.start_ms % 1000:03d}"
        return f"FF_{self.camera}_{when}_{self.counter:07d}.fits"

    def frame_at(self, time: float) -> float:
        return (time - self.start_ms / 1000) * self.fps


def ftpdetectinfo_name(first_event: Event) -> str:
    return f"FTPdetectinfo_{first_event.camera}_{utc(first_event.begin_time):%Y%m%d_%H%M%S_%f}.txt"


def ftpdetectinfo_head(meteors: int) -> str:
    """Exactly eleven lines, which readers skip unread."""
    rule = "-" * 53
    lines = [
        *(f"Meteor Count = {meteors:06d}", rule),
        *(f"Processed with {software()} on {datetime.now(UTC):%Y-%m-%d %H:%M:%S.%f} UTC", rule),
        *("FF  folder = .", "CAL folder = .", rule, "FF  file processed", "CAL file processed"),
        "Cam# Meteor# #Segments fps hnr mle bin Pix/fm Rho Phi",
        "Per segment:  Frame# Col Row RA Dec Azim Elev Inten Mag Bcknd SNR NSatPx",
    ]
    return "\n".join([*lines, ""])


def ftpdetectinfo_entry(event: Event, number: int, block: BlockLabel | None = None, unknown: str = "nan") -> str:
    """`number` counts the meteors whose entries bear one block's name. `unknown` stands for a missing value."""
    picks, block = [as_measured(pick) for pick in event.picks], block or BlockLabel.around(event)
    cue = f", cued by {re.sub('-+', '-', one_line(event.cued_by))}" if event.cued_by else ""
    calibrated = any(pick.ra is not None for pick in picks)
    rho, phi = _hough_line(event)
    lines = [
        "-" * 55,
        block.name,
        f"Calibrated with {software()}{cue}" if calibrated else _UNCALIBRATED,
        f"{event.camera} {number:04d} {len(picks):04d} {block.fps:07.2f} 000.0 000.0  00.0 "
        f"{(event.speed_px_per_frame or 0) / (event.period_s * block.fps):05.1f} {rho:06.1f} {phi:06.1f}",
        *(_row(pick, block.frame_at(pick.time), calibrated, unknown) for pick in picks),
    ]
    return "\n".join([*lines, ""])


def _hough_line(event: Event) -> tuple[float, float]:
    """The track's distance from the image centre, and the angle of its normal."""
    first, last = event.picks[0], event.picks[-1]
    normal = math.atan2(last.y - first.y, last.x - first.x) + math.pi / 2
    x, y = first.x - (event.width or 0) / 2, first.y - (event.height or 0) / 2
    rho = x * math.cos(normal) + y * math.sin(normal)
    return abs(rho), math.degrees(normal + (math.pi if rho < 0 else 0)) % 360


def _row(pick: Pick, frame: float, calibrated: bool, unknown: str) -> str:
    def cell(name: str, layout: str) -> str:
        value = known(getattr(pick, name)) if calibrated else 0.0
        return unknown if math.isnan(value) else format(value, layout)  # RMS drops a row that holds a padded 00nan

    return (
        f"{frame:09.4f} {pick.x:07.2f} {pick.y:07.2f} {cell('ra', '010.6f')} {cell('dec', '+010.6f')} "
        f"{cell('az', '010.6f')} {cell('alt', '+010.6f')} {round(pick.sum or 0):09d} {cell('mag', '+06.2f')} "
        f"000000 {min(max(pick.snr or 0, 0), 99.99):05.2f} {int(bool(pick.saturated)):06d}"
    )


def is_ftpdetectinfo(lines: Sequence[TextLine]) -> bool:
    return any(line.text.lower().lstrip('"').startswith(("meteor count", "cam# meteor#")) for line in lines[:20])


def parse_ftpdetectinfo(lines: Sequence[TextLine]) -> list[CameraObservation]:
    starts = [at for at, line in enumerate(lines) if _block_match(line)]
    sites = sites_beside(lines[0].path)
    observations = []
    _require_no_rows(lines[: starts[0]] if starts else lines)
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        camera, rows = _parse_entry(lines[start:end])
        source = f"{lines[0].path}:{lines[start].number}"
        observations.append(
            replace(observation_from_rows(source, camera, sites.get(camera), rows), goes_by_ra_dec=True)
        )
    counts = (re.match(r"\"?meteor count\W+(\d{1,9})", line.text, re.I) for line in lines)
    if len(observations) < (promised := sum(int(match[1]) for match in counts if match)):
        tell(
            f"{lines[0].path}: warning: it has {len(observations)} of the {promised} meteors that it counts. Is it cut?"
        )
    return observations


def _block_match(line: TextLine) -> re.Match[str] | None:
    return _BLOCK_NAME.match(line.text.strip('"\t'))


def _require_no_rows(lines: Sequence[TextLine]) -> None:
    """Rows outside an entry are a meteor whose name is spoilt."""
    for line in lines:
        if re.match(r"[\s\"]*([-+]?\d[\d.,]*\s+){6}", line.text):
            raise line.refusal(
                "these rows follow no name such as FF_XX0001_20261007_010012_345_0000000.fits. Restore it"
            )


def _parse_entry(lines: Sequence[TextLine]) -> tuple[str, list[dict[str, float]]]:
    name = lines[0]
    # A line of hyphens ends the entry; the header of another night's file may follow it.
    end = next(
        (at for at, line in enumerate(lines) if line.text.lower().lstrip('"').startswith(("-----", "meteor count"))),
        None,
    )
    _require_no_rows(lines[end:] if end else [])
    lines = [line for line in lines[1:end] if not line.text.startswith("#")]
    at = next((at for at, line in enumerate(lines[:2]) if re.match(r"\"?\w\S*\s+\d+\s+\d+\s+\d", line.text)), None)
    if at is None or not (match := _block_match(name)):
        raise name.refusal("no line with camera and frame rate follows. Restore it, or delete this meteor")
    camera, _, promised, rate = lines[at].cells(None)[:4]
    fps = lines[at].value(rate, "the frame rate", 0.001, 1e5)
    if math.isnan(fps):
        raise lines[at].refusal("the frame rate is missing. Restore it, or delete this meteor")
    reference = name.time("{}T{}:{}:{}.{}".format(*match.groups()))
    calibrated = at == 0 or _UNCALIBRATED.lower() not in lines[0].text.lower()
    is_ours = at > 0 and "with meteord" in lines[0].text
    rows: list[dict[str, float]] = []
    for line in lines[at + 1 :]:
        cells = line.cells(None)
        if not 7 <= len(cells) <= 12:
            raise line.refusal(f"it has {len(cells)} values, where a row has 7 to 12. Mend or delete the line")
        row = {key: line.value(cell, key, *_LIMITS.get(key, ())) for key, cell in zip(_ROW, cells, strict=False)}
        if not (calibrated and any(row[key] for key in ("ra", "dec", "az", "alt"))):
            row = {key: row[key] for key in ("frame", "x", "y", "sum") if key in row}
        if is_ours and len(cells) > _SNR_CELL:
            row["snr"] = line.value(cells[_SNR_CELL], "snr")
        if not math.isnan(row["frame"]):
            rows.append(row | {"time": reference + row["frame"] / fps})
    if promised.isdigit() and (held := len(lines) - at - 1) < int(promised):
        tell(
            f"{name.path}: warning: line {name.number}: this meteor has {held} of its {int(promised)} rows. Is it cut?"
        )
    if any(row.get("snr", 0) > 0 for row in rows):
        rows = [row | {"measured": row.get("snr", 0) >= _MEASURED_SNR} for row in rows]
    return camera, rows
