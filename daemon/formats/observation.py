"""One meteor as one camera saw it, whichever file or message it came from."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from acquisition import Site
from calibration.psf import HALF_WIDTH_PER_SIGMA, streak_errors_px
from daemon.formats.text import one_line
from daemon.records import Event, Pick

Column = NDArray[np.float64]

_GPS_CLOCK_S, OTHER_CLOCK_S = 0.001, 0.05
_FIT_KEYS = ("fit_along_deg", "fit_across_deg")
COLUMNS = (
    *("time", "x", "y", "ra", "dec", "az", "alt", "along_error_deg", "across_error_deg"),
    *("mag", "mag_error", "sum", "snr"),
)


@dataclass(frozen=True, eq=False)
class CameraObservation:
    """Each array has an entry for each pick, in order of time. What is not known is NaN.

    `time` is in Unix seconds. `ra` and `dec` are J2000, and `az` (north through east) and `alt` are of date and free of
    refraction, all in degrees. Errors are one sigma, along and across the track.
    `measured` is false where a position lies on a fitted motion, and so has no error of its own.
    """

    source: str  # the file, or the event's id
    camera: str
    site: Site | None
    time: Column
    x: Column
    y: Column
    ra: Column
    dec: Column
    az: Column
    alt: Column
    along_error_deg: Column
    across_error_deg: Column
    mag: Column
    mag_error: Column
    sum: Column
    measured: NDArray[np.bool_]
    goes_by_ra_dec: bool = False  # as its format's own readers do; other formats go by azimuth and altitude
    plate_rms_deg: float | None = None
    warnings: tuple[str, ...] = ()  # why its station doubts it
    event_id: str | None = None
    cued_by: str | None = None
    snr: Column | None = None
    width_px: float | None = None  # of its frames
    fitted_errors_deg: tuple[float, float] | None = None  # along and across, of the middle of the fitted motion


def observation_from_rows(
    source: str, camera: str, site: Site | None, rows: Iterable[Mapping[str, float]]
) -> CameraObservation:
    """Rows are keyed as the fields of an observation. A row that is there twice counts once."""
    table = np.array([[known(row.get(name)) for name in COLUMNS] + [row.get("measured", True)] for row in rows], float)
    table = table.reshape(-1, len(COLUMNS) + 1)
    table[np.isinf(table)] = np.nan
    table = table[sorted({row.tobytes(): index for index, row in enumerate(table)}.values())]
    table = table[np.argsort(table[:, 0], kind="stable")]
    columns = dict(zip(COLUMNS, table.T.copy(), strict=False))
    return CameraObservation(source, camera, site, **columns, measured=table[:, -1] > 0)


def observation_of(event: Event) -> CameraObservation:
    rows = (
        {name: getattr(pick, name) for name in COLUMNS} | {"measured": pick.measured_x is not None}
        for pick in map(as_measured, event.picks)
    )
    seen = observation_from_rows(event.id, event.camera, event_site(event), rows)
    rms_deg = event.calibration.plate_rms_deg if event.calibration else None
    return replace(
        seen,
        plate_rms_deg=rms_deg,
        width_px=event.width,
        fitted_errors_deg=fitted_errors_deg(event),
        warnings=warnings_of(event),
        event_id=event.id,
        cued_by=event.cued_by,
    )


def clock_error_s(event: Event) -> float:
    """The usual error of its times, by the quality that it states."""
    return _GPS_CLOCK_S if event.clock == "gps" else OTHER_CLOCK_S


def fitted_errors_deg(event: Event) -> tuple[float, float] | None:
    """Along and across, of the middle of its fitted motion. None without a plate."""
    used = event.calibration
    if not (used and used.field_width_deg and event.width):
        return None
    psf_px, speed_px = (used.psf_half_width_px or 1.2) / HALF_WIDTH_PER_SIGMA, event.speed_px_per_frame or 0
    snr = event.significance or math.hypot(*(pick.snr or 1 for pick in event.picks))
    along_px, across_px = streak_errors_px(psf_px, speed_px, snr)
    return along_px * used.field_width_deg / event.width, across_px * used.field_width_deg / event.width


def warnings_of(event: Event) -> tuple[str, ...]:
    warning = event.calibration.warning if event.calibration else None
    return tuple(filter(None, [warning, "its clock is suspect" * (event.clock == "suspect")]))


def station_notes(event: Event) -> dict[str, str]:
    """What only some events have to say in a header, as text."""
    notes = {"warning": " / ".join(map(one_line, warnings_of(event))), "cued_by": one_line(event.cued_by or "")}
    return {key: text for key, text in notes.items() if text}


def fit_notes(event: Event) -> dict[str, str]:
    """For a header: the errors of the fitted motion."""
    errors_deg = fitted_errors_deg(event) or ()
    return {key: f"{error_deg:.6f}" for key, error_deg in zip(_FIT_KEYS, errors_deg, strict=False)}


def with_station_notes(seen: CameraObservation, header: Mapping[str, str]) -> CameraObservation:
    """With the frames' width, and what the header of one of our own files says of errors, warnings and a cue."""

    def size(key: str) -> float | None:
        with suppress(ValueError, IndexError):
            if 0 < (value := float(header.get(key, "").replace(",", ".").split()[0])) < math.inf:
                return value
        return None

    along_deg, across_deg = map(size, _FIT_KEYS)
    return replace(
        seen,
        plate_rms_deg=size("plate_rms_deg"),
        width_px=size("cx") or size("geom"),
        fitted_errors_deg=(along_deg, across_deg) if along_deg and across_deg else None,
        warnings=tuple(filter(None, header.get("warning", "").split(" / "))),
        event_id=header.get("event_id"),
        cued_by=header.get("cued_by") or None,
    )


def as_measured(pick: Pick) -> Pick:
    """The pick at the place that its frame alone gave. A frame that gave none keeps that of the fitted motion."""
    if pick.measured_x is None:
        return pick.changed(along_error_deg=None, across_error_deg=None)
    return pick.changed(**{name: getattr(pick, f"measured_{name}") for name in ("x", "y", "ra", "dec", "az", "alt")})


def event_site(event: Event) -> Site | None:
    site = event.site
    return Site(site.name, site.latitude_deg, site.longitude_deg, site.height_m) if site else None


def known(value: float | None) -> float:
    return math.nan if value is None else value
