"""All the checks of a site."""

import math
from collections.abc import Iterator
from pathlib import Path

from daemon.base.files import is_locked
from daemon.base.wording import counted
from daemon.config.loading import DEFAULT_FOLDER, load_camera, load_cameras, with_camera
from daemon.config.settings import Settings
from daemon.config.source import camera_code, site_of
from daemon.errors import UserError, tell
from daemon.storage.folder import StationFolder
from daemon.tools.doctor.calibration_files import check_calibration_files
from daemon.tools.doctor.capacity import Demand, check_memory, check_processor
from daemon.tools.doctor.computer import Load, check_clock, check_disk
from daemon.tools.doctor.devices import check_devices
from daemon.tools.doctor.finding import Finding
from daemon.tools.doctor.flaws import check_flaws
from daemon.tools.doctor.probe import check_camera
from daemon.tools.doctor.sending import check_sending
from daemon.tools.doctor.stream import try_stream


def check_site(
    config: Path | None, out: Path | None, trial_s: float, patience_s: float, source: str | None = None
) -> Iterator[tuple[str, Finding]]:
    """Each finding with its camera's code. Raises UserError after the last, if any has failed."""
    if math.isnan(trial_s + patience_s):
        raise UserError("--duration and --wait cannot be nan. Give a number of seconds.")
    site = list(load_cameras(config).values()) if source is None else [with_camera(load_camera(config), source)]
    failures = 0
    tell("checking. A real camera takes half a minute to open.")
    for camera, finding in _findings(site, out, trial_s, patience_s):
        failures += finding.status == "fail"
        yield camera, finding
    if failures:
        raise UserError(f"{counted(failures, 'check')} failed. Mend as told above, and run doctor again.")


def _findings(
    site: list[Settings], out: Path | None, trial_s: float, patience_s: float
) -> Iterator[tuple[str, Finding]]:
    """Processor and memory come last, since the cameras share them."""
    demands: dict[str, Demand] = {}
    for settings in site:
        folder, camera = StationFolder(out or settings.station.folder or DEFAULT_FOLDER), str(camera_code(settings))
        for found in _checkup(settings, folder, site, trial_s, patience_s):
            if isinstance(found, Load):
                demands[camera] = Demand.measured(settings, found, trial_s)
            else:
                yield camera, found
    for camera, demand in demands.items():
        shared = check_processor(demand, [*demands.values()]), check_memory([each.load for each in demands.values()])
        for finding in shared:
            if untried := len(site) - len(demands):
                finding = finding._replace(text=f"{finding.text}; this leaves out {counted(untried, 'other camera')}")
            yield camera, finding


def _checkup(
    settings: Settings, folder: StationFolder, site: list[Settings], trial_s: float, patience_s: float
) -> Iterator[Finding | Load]:
    yield check_clock(settings)
    try:
        site_of(settings)
    except UserError:
        yield Finding(
            "site",
            "fail" if settings.keeps_the_night else "warn",
            "its place is not known",
            "set site.latitude_deg and site.longitude_deg",
        )
    if not settings.camera.tells_its_format:
        yield check_flaws(settings, folder)
    yield from check_sending(settings)
    if is_locked(folder.root / "station.lock", even_shared=True):
        text = "it is running, so camera, devices, disk and processor were left alone"
        yield Finding("station", "warn", text, "stop it for the full check, or see `meteord status`")
        return
    is_stream = settings.camera.tells_its_format
    findings, load = (
        try_stream(settings, trial_s, patience_s) if is_stream else (check_camera(settings), Load.of(settings))
    )
    yield from findings
    yield from check_devices(settings, patience_s)
    if load:
        yield from check_calibration_files(settings.calibration, load.width, load.height)
        yield from check_disk(settings, folder, load, len(site), trial_s)
        yield load
