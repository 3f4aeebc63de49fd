"""All the checks of one camera."""

import fcntl
from collections.abc import Iterator

from daemon.config.settings import Settings
from daemon.config.source import site_of
from daemon.errors import UserError
from daemon.storage.folder import StationFolder
from daemon.tools.doctor.computer import check_clock, check_disk, check_processor
from daemon.tools.doctor.devices import check_devices
from daemon.tools.doctor.finding import Finding
from daemon.tools.doctor.flaws import check_flaws
from daemon.tools.doctor.probe import check_camera


def checkup(
    settings: Settings, folder: StationFolder, site: list[Settings], trial_s: float, patience_s: float
) -> Iterator[Finding]:
    yield check_clock(settings)
    try:
        site_of(settings)
    except UserError:
        yield Finding("site", "fail", "its place is not known", "set site.latitude_deg and site.longitude_deg")
    yield check_flaws(settings, folder)
    if _is_in_use(folder):
        text = "it is running, so camera, devices, disk and processor were left alone"
        yield Finding("station", "warn", text, "stop it for the full check, or see `meteord status`")
        return
    yield from check_camera(settings)
    yield from check_devices(settings, patience_s)
    yield from check_disk(settings, folder, site, trial_s)
    yield check_processor(settings, len(site), trial_s)


def _is_in_use(folder: StationFolder) -> bool:
    try:
        with (folder.root / "station.lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
