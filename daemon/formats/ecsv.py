"""The ECSV file of the Global Fireball Exchange, standard 1.2."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from daemon.base.wording import utc
from daemon.errors import UserError
from daemon.formats.ev import letters_of
from daemon.formats.observation import (
    CameraObservation,
    as_measured,
    event_site,
    fit_notes,
    known,
    observation_from_rows,
    station_notes,
    with_station_notes,
)
from daemon.formats.text import TextLine, one_line, site_at, software
from daemon.records import Event, EventCalibration, Pick

_DECLARATIONS = {
    "datetime": "datatype: string",
    **dict.fromkeys(("ra", "dec", "azimuth", "altitude"), "unit: deg, datatype: float64"),
    **dict.fromkeys(("x_image", "y_image"), "unit: pix, datatype: float64"),
    "integrated_pixel_value": "datatype: int64",
    **dict.fromkeys(("mag_data", "err_minus_mag", "err_plus_mag"), "datatype: float64"),
    **dict.fromkeys(("err_minus_azimuth", "err_plus_azimuth"), "unit: deg, datatype: float64"),
    **dict.fromkeys(("err_minus_altitude", "err_plus_altitude"), "unit: deg, datatype: float64"),
    **dict.fromkeys(("err_along", "err_across"), "unit: deg, datatype: float64"),
    "snr": "datatype: float64",
    "position_measured": "datatype: bool",
}
_SEPARATORS = (",", ";", "\t", "|", None)
_PLACE = ("obs_latitude", "obs_longitude", "obs_elevation")
# An item of YAML, in braces or not. A spreadsheet may have left a decimal comma in it.
_ITEM = re.compile(r"""(?:^[-#"\s]*|[{,]\s*)(\w+)\s*:\s*(?!!!|\{)('[^']*'|"+[^"]*"+|[-+]?\d+,\d+|[^,;{}"\t]*)""")


def ecsv_name(event: Event) -> str:
    """The standard's name has no room for a second event in one second, so its letter joins the software's name."""
    _, day, second, _ = event.name.split("_", 3)
    when = f"{day[:4]}-{day[4:6]}-{day[6:]}T{second[:2]}_{second[2:4]}_{second[4:6]}"
    letters = letters_of(event)
    return f"{when}_meteord{'' if letters == 'A' else letters}_{event.camera}.ecsv"


def ecsv_text(event: Event) -> str:
    """Times are frame stamps, since SkyFit2 takes no others."""
    site, period_s, picks = event_site(event), event.period_s, event.picks
    slope = _slope((known(pick.az), known(pick.alt)) for pick in picks)
    place = [f"{value:.6f}" for value in (site.latitude_deg, site.longitude_deg, site.height_m)] if site else []
    meta = {
        **dict(zip(_PLACE, place or [".nan"] * 3, strict=True)),
        "origin": f"'{software()}'",
        "location": f"'{one_line(site.name) if site else ''}'",
        "camera_id": f"'{event.camera}'",
        "cx": event.width or 0,
        "cy": event.height or 0,
        "photometric_band": "'GAIA G band'",
        **({"image_file": f"'{Path(event.snippet).name}'"} if event.snippet else {}),
        "isodate_start_obs": f"'{_iso(picks[0].time - period_s)}'",
        **_plate_items(event.calibration or EventCalibration()),
        "mag_label": "mag_data",
        "no_frags": 1,
        "event_id": f"'{event.id}'",
        "clock_quality": event.clock or "unknown",
        "frame_period_s": f"{period_s:.9f}",
        **fit_notes(event),
        **{key: f"'{text}'" for key, text in station_notes(event).items()},
    }
    lines = [
        *("# %ECSV 0.9", "# ---", "# datatype:"),
        *(f"# - {{name: {name}, {declaration}}}" for name, declaration in _DECLARATIONS.items()),
        *("# delimiter: ','", "# meta: !!omap"),
        *(f"# - {{{key}: {value}}}" for key, value in meta.items()),
        "# schema: astropy-2.0",
        ",".join(_DECLARATIONS),
        *(_row(as_measured(pick), period_s, slope) for pick in picks),
    ]
    return "\n".join([*lines, ""])


def _plate_items(used: EventCalibration) -> dict[str, str]:
    angles = {"obs_az": used.centre_az, "obs_ev": used.centre_alt}
    angles |= {
        "fov_horiz": used.field_width_deg,
        "fov_vert": used.field_height_deg,
        "plate_rms_deg": used.plate_rms_deg,
    }
    items = {key: f"{angle_deg:.6f}" for key, angle_deg in angles.items() if angle_deg is not None}
    if used.plate_time:
        items["isodate_calib"] = f"'{_iso(used.plate_time)}'"
    return items | {"astrometry_number_stars": str(used.plate_stars or 0)}


def _slope(directions_deg: Iterable[tuple[float, float]]) -> float:
    """The track's angle to the horizontal, in radians, from its azimuths and altitudes."""
    placed = [direction for direction in directions_deg if math.isfinite(sum(direction))]
    if not placed:
        return math.nan
    (first_az, first_alt), (last_az, last_alt) = placed[0], placed[-1]
    sideways = math.remainder(last_az - first_az, 360) * math.cos(math.radians(first_alt + last_alt) / 2)
    return math.atan2(last_alt - first_alt, sideways)


def _turned(first_error: float, second_error: float, angle: float) -> tuple[float, float]:
    """Two independent errors at right angles, on axes that are turned by `angle`."""
    cos, sin = math.cos(angle), math.sin(angle)
    return math.hypot(first_error * cos, second_error * sin), math.hypot(first_error * sin, second_error * cos)


def _row(pick: Pick, period_s: float, slope: float) -> str:
    along, across = known(pick.along_error_deg), known(pick.across_error_deg)
    sideways, upwards = _turned(along, across, slope)
    azimuth_error = sideways / math.cos(math.radians(known(pick.alt)))
    cells = [
        _iso(pick.time - period_s),
        *(f"{known(angle_deg):.6f}" for angle_deg in (pick.ra, pick.dec, pick.az, pick.alt)),
        *(f"{pick.x:.3f}", f"{pick.y:.3f}"),
        str(round(pick.sum or 0)),
        *(f"{known(mag):.3f}" for mag in (pick.mag, pick.mag_error, pick.mag_error)),
        *[f"{azimuth_error:.6f}"] * 2,
        *(f"{error:.6f}" for error in (upwards, upwards, along, across)),
        f"{known(pick.snr):.2f}",
        str(pick.measured_x is not None),
    ]
    return ",".join(cells)


def _iso(time: float) -> str:
    return f"{utc(time):%Y-%m-%dT%H:%M:%S.%f}"


def is_ecsv(lines: Sequence[TextLine]) -> bool:
    return any("%ecsv" in line.text.lower() or _columns(line) for line in lines[:500])


def parse_ecsv(lines: Sequence[TextLine]) -> CameraObservation:
    """Goes by the line of column names, as real files declare other columns than they hold."""
    path = lines[0].path
    meta: dict[str, TextLine] = {}
    table: list[TextLine] = []
    for line in lines:
        if not line.text.lstrip('"\t').startswith("#"):
            table.append(line)
        elif "%ecsv" in line.text.lower() and any(map(_columns, table)):
            raise line.refusal("a second file starts here. Give each meteor and camera a file of its own")
        else:
            for key, value in _ITEM.findall(line.text[:4000]):
                meta.setdefault(key.lower(), line._replace(text=value.strip(" '\"")))
    start, columns = next(((at, found) for at, line in enumerate(table) if (found := _columns(line))), (0, None))
    if columns is None:
        raise UserError(f"{path}: no line names the columns. Put datetime,ra,dec,azimuth,altitude,... above the rows.")
    separator, names = columns
    if not ({"azimuth", "altitude"} <= set(names) or {"ra", "dec"} <= set(names)):
        raise table[start].refusal("there are no directions. Add the columns azimuth and altitude, or ra and dec")
    if missing := [key for key in _PLACE if key not in meta]:
        raise UserError(f"{path}: the header lacks {missing[0]}. Add a line `# - {{{missing[0]}: NUMBER}}` under meta.")
    text = {key: line.text for key, line in meta.items()}
    site = site_at(meta[_PLACE[0]], text.get("location", ""), *(text[key] for key in _PLACE))
    body = [line for line in table[start + 1 :] if line.text != table[start].text]
    magnitude = _magnitude_column(names, text.get("mag_label", "").lower())
    rows = [_parse_row(line, separator, names, magnitude) for line in body]
    rows = [row for row in rows if not math.isnan(row["time"])]
    if len(rows) > len({row["time"] for row in rows}) and all(row["time"].is_integer() for row in rows):
        raise UserError(f"{path}: the times have lost their fractions of a second. Use the file as first written.")
    if "err_along" not in names:
        slope = _slope((row["az"], row["alt"]) for row in rows)
        for row in rows:
            errors = _turned(row["sideways_error_deg"], row["upwards_error_deg"], slope)
            row["along_error_deg"], row["across_error_deg"] = errors
    if text.get("origin", "").startswith("meteord") and "frame_period_s" in meta:
        # Our positions are those at the end of the stamped frame.
        period_s = meta["frame_period_s"].value(text["frame_period_s"], "frame_period_s", 0, 1e5)
        rows = [row | {"time": row["time"] + period_s} for row in rows]
    camera = text.get("camera_id") or text.get("telescope") or path.stem.rpartition("_")[2]
    return with_station_notes(observation_from_rows(str(path), camera, site, rows), text)


def _columns(line: TextLine) -> tuple[str | None, list[str]] | None:
    """The separator and the names, if this is the line of column names."""
    if "datetime" in line.text.lower() and not line.text.lstrip('"\t').startswith("#"):
        for separator in _SEPARATORS:
            names = [re.sub(r"[ -]+", "_", name.lower()) for name in line.cells(separator)]
            if "datetime" in names and sum(map(bool, names)) > 1:
                # The standard marks the directions of a leading edge with a V.
                leading = {f"{name}v": name for name in ("ra", "dec", "azimuth", "altitude") if name not in names}
                return separator, [leading.get(name, name) for name in names]
    return None


def _magnitude_column(names: list[str], label: str) -> str:
    """The label may name a flux, or a column of zeros called no_mag_data."""
    return next((name for name in (label, "mag_data", "mag") if name in names and name.startswith("mag")), "mag")


def _parse_row(line: TextLine, separator: str | None, names: list[str], magnitude: str) -> dict[str, float]:
    words, named = line.cells(separator), max(at for at, name in enumerate(names, 1) if name)
    if len(words) < named or any(words[len(names) :]):
        raise line.refusal(f"it has {len(words)} values, where {named} columns are named. Mend or delete the line")
    cells = dict(zip(names, words, strict=False))

    def value(name: str, *limits: float) -> float:
        return line.value(cells.get(name, ""), name, *limits)

    def error(name: str) -> float:
        mean = (abs(value(f"err_minus_{name}")) + abs(value(f"err_plus_{name}"))) / 2
        return mean if mean > 0 else math.nan

    altitude = value("altitude", -90, 90)
    return {
        "time": line.time(cells["datetime"]),
        "x": value("x_image"),
        "y": value("y_image"),
        "ra": value("ra", -360, 360) % 360,
        "dec": value("dec", -90, 90),
        "az": value("azimuth", -360, 360) % 360,
        "alt": altitude,
        "sideways_error_deg": error("azimuth") * math.cos(math.radians(altitude)),
        "upwards_error_deg": error("altitude"),
        "along_error_deg": value("err_along"),
        "across_error_deg": value("err_across"),
        "mag": value(magnitude),
        "mag_error": error("mag"),
        "sum": value("integrated_pixel_value"),
        "snr": value("snr"),
        "measured": cells.get("position_measured", "").lower() not in ("false", "0"),
    }
