"""The ev text file of the University of Western Ontario."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from acquisition import VidError, VidReader
from acquisition.readers import open_vid
from daemon.base.wording import utc
from daemon.errors import UserError, tell
from daemon.formats.observation import (
    CameraObservation,
    event_site,
    fit_notes,
    known,
    observation_from_rows,
    station_notes,
    with_station_notes,
)
from daemon.formats.text import TextLine, one_line, site_at, software
from daemon.records import Event, Pick

COLUMN_LINE = (
    "#  fr       time    sum     seq          cx          cy         th         phi     lsp    mag  flag   bak    max"
)
USUAL_LEAD_FRAMES = 32  # the published station's clips start this long before the first row
_NEEDED = ("time", "cx", "cy", "th", "phi")
_HEADER = re.compile(r"\"?#\s*(\w+)\s*:(.*)")


def ev_name(event: Event) -> str:
    return f"{event.name}.txt"


def letters_of(event: Event) -> str:
    """A for a camera's first event in its second, then B and on."""
    return event.name.split("_")[2][6:]


def ev_text(event: Event) -> str:
    """Times are frame stamps, as in version 2.15."""
    period_s, peak, site, camera = event.period_s, event.brightest_pick, event_site(event), event.camera
    peak_stamp, letters = round(peak.time - period_s, 6), letters_of(event)
    multiple = sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1
    header = {
        "version": software(),
        "revision": 1,
        "num_fr": len(event.picks),
        "num_tr": 0,
        "time": f"{utc(peak_stamp):%Y%m%d %H:%M:%S.%f}"[:-3] + " UTC",
        "unix": f"{peak_stamp:.6f}",
        "ntp": f"{'UNLOCK' if event.clock == 'suspect' else 'LOCK'} 0 0 0",
        "seq": peak.seq,
        "mul": f"{multiple} [{letters}]",
        "site": camera[:-1],
        "latlon": f"{site.latitude_deg:.6f} {site.longitude_deg:.6f} {site.height_m:.1f}" if site else "nan nan nan",
        "text": one_line(site.name) if site else "",
        "stream": camera[-1],
        "plate": one_line((event.calibration and event.calibration.plate) or ""),
        "geom": f"{event.width or 0} {event.height or 0}",
        "filter": 0,
        "meta": f"mle_db {known(event.mle_db):.2f}",
        **station_notes(event),
        **(fit_notes(event) if event.cued_by else {}),  # which is far less sure than the usual track of this format
    }
    clip_index = _clip_index(event)
    rows = [_row(pick, clip_index[pick.seq], pick.time - peak.time) for pick in event.picks]
    return "\n".join(["#", *(f"# {key:>9} : {value}" for key, value in header.items()), "#", COLUMN_LINE, *rows, ""])


def _clip_index(event: Event) -> dict[int, int]:
    seqs = [pick.seq for pick in event.picks]
    in_clip = {}
    with suppress(VidError):
        if event.snippet and event.snippet.endswith(".vid"):
            with VidReader(event.snippet) as reader:
                in_clip = reader.positions_by_seq()
        elif event.snippet:  # unpacking it all, only to allow for dropped frames, would take seconds
            position, frame = next(open_vid(Path(event.snippet)).read())
            in_clip = {seq: position + seq - frame.seq for seq in seqs} if frame else {}
    if all(in_clip.get(seq, -1) >= 0 for seq in seqs):
        return in_clip
    return {seq: USUAL_LEAD_FRAMES + seq - seqs[0] for seq in seqs}


def _row(pick: Pick, index: int, time_s: float) -> str:
    total = round(pick.sum or 0)
    log_sum = -2.5 * math.log10(total) if total > 0 else math.nan
    theta, phi = 90 - known(pick.alt), (90 - known(pick.az)) % 360
    return (
        f"{index:5d} {time_s:10.6f} {total:6d} {pick.seq:7d} {pick.x:11.6f} {pick.y:11.6f} {theta:10.6f} "
        f"{phi:11.6f} {log_sum:7.3f} {known(pick.mag):6.2f}  0000   0.0    0.0"
    )


def is_ev(lines: Sequence[TextLine]) -> bool:
    return any((match := _HEADER.match(line.text)) and match[1].lower() in ("unix", "latlon") for line in lines[:100])


def parse_ev(lines: Sequence[TextLine]) -> CameraObservation:
    path = lines[0].path
    header: dict[str, TextLine] = {}
    names, declared, rows = COLUMN_LINE.split()[1:], False, []
    for line in lines:
        words = line.text.lower().replace("#", " ").replace('"', " ").split()
        if match := _HEADER.match(line.text):
            key, value = match[1].lower(), line._replace(text=match[2].strip(' \t,;"'))
            if key == "unix" and key in header:
                raise line.refusal("a second event starts here. Give each event a file of its own")
            header[key] = value
        elif set(_NEEDED) <= set(words):
            names, declared = words, True
        elif header and not line.text.lstrip('"\t').startswith("#"):
            rows.append(_parse_row(line, names, declared))
    for key in ("unix", "site", "latlon"):
        if key not in header:
            raise UserError(f"{path}: the header has no `# {key} : ` line. Restore it from the original file.")
    place = header["latlon"].text.split()
    if len(place) != 3:
        raise header["latlon"].refusal("latlon needs three numbers. Write latitude, longitude and height in metres")
    text = {key: line.text for key, line in header.items()}
    site = site_at(header["latlon"], text.get("text", ""), *(word.rstrip(",;") for word in place))
    zero = header["unix"].value(text["unix"], "unix", 0, 2**33)
    if math.isnan(zero):
        raise header["unix"].refusal("unix holds no time. Restore it from the original file")
    if text.get("num_fr", "").isdigit() and len(rows) < int(text["num_fr"]):
        tell(f"{path}: warning: it has {len(rows)} of the {text['num_fr']} rows that its header counts. Is it cut?")
    rows = [row for row in rows if not math.isnan(row["time"])]
    if text.get("version", "").startswith("meteord"):  # our positions are those at the end of the stamped frame
        zero += _period_s(rows)
    camera = (text["site"].zfill(2) if text["site"].isdigit() else text["site"]) + text.get("stream", "")
    timed = [row | {"time": zero + row["time"]} for row in rows]
    return with_station_notes(observation_from_rows(str(path), camera, site, timed), text)


def _parse_row(line: TextLine, names: list[str], declared: bool) -> dict[str, float]:
    words = line.cells(None)
    if not 10 <= len(words) <= len(names) and len(words) != len(names):
        wanted = f"the column line names {len(names)}" if declared else "an ev row has 11 to 13"
        raise line.refusal(f"it has {len(words)} values, where {wanted}. Mend or delete the line")
    cells = dict(zip(names, words, strict=False))

    def value(name: str, *limits: float) -> float:
        return line.value(cells.get(name, ""), name, *limits)

    return {
        "time": value("time", -1e5, 1e5),
        "seq": value("seq"),
        "x": value("cx"),
        "y": value("cy"),
        "az": (90 - value("phi", -360, 360)) % 360,
        "alt": 90 - value("th", 0, 180),
        "mag": value("mag"),
        "sum": value("sum"),
        "measured": False,
    }


def _period_s(rows: Sequence[dict[str, float]]) -> float:
    frames = rows[-1]["seq"] - rows[0]["seq"] if rows else 0
    return float((rows[-1]["time"] - rows[0]["time"]) / frames) if abs(frames) > 0 else 0.0
