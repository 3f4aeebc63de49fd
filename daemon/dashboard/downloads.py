"""The files that are made on request. They import what they need late, so that the dashboard starts quickly."""

import io
import tempfile
from datetime import date
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from fastapi import HTTPException

from daemon.dashboard.station import StationView
from daemon.storage.listing import events_numbered, numbers_between
from daemon.storage.sky_log import latest_view

MOST_PACKED_METEORS = 20_000


def night_plot(station: StationView, night: date, name: str, camera: str | None) -> bytes:
    from daemon.dashboard.findings import night_png

    return night_png(station, night, name, camera)


def calibration_plot(station: StationView, name: str, camera: str | None) -> bytes:
    """The picture is the latest. The plots are of the latest stars that were matched."""
    from daemon.pictures.calibration_plots import CALIBRATION_PLOTS
    from daemon.pictures.screen import screen_png

    if (seen := latest_view(station.folder, camera)) is None:
        raise HTTPException(404, "This camera has not looked at its stars yet.")
    if name != "stars":
        seen = latest_view(station.folder, seen[0].camera, least_stars=1) or seen
    return screen_png(CALIBRATION_PLOTS[name], seen)


def flux_table(station: StationView, night: date) -> str:
    from daemon.dashboard.findings import findings_of
    from daemon.formats.flux_table import flux_ecsv

    return flux_ecsv([row for rows in findings_of(station, night).fluxes for row in rows])


def meteor_files(station: StationView, night: date, layout: str) -> bytes:
    from daemon.formats.event_files import write_ecsv, write_ftpdetectinfo

    numbers = numbers_between(station.folder, station.calendar().span(night), None, all_kinds=False)
    if len(numbers) > MOST_PACKED_METEORS:
        raise HTTPException(422, f"That night has over {MOST_PACKED_METEORS:,} meteors. Use `meteord export`.")
    events, packed = events_numbered(station.folder, numbers), io.BytesIO()
    with tempfile.TemporaryDirectory() as scratch, ZipFile(packed, "w", ZIP_DEFLATED) as archive:
        folder = Path(scratch)
        for path in (
            (write_ecsv(e, folder) for e in events) if layout == "ecsv" else write_ftpdetectinfo(events, folder)
        ):
            archive.write(path, path.name)
            path.unlink()
    return packed.getvalue()
