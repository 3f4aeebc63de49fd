"""Which flaws the camera's frames have. None of them is a fault: the search takes each out or allows for it."""

from collections.abc import Iterable

from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.storage.folder import StationFolder
from daemon.tools.calibrate.flaws import flaws_in_words, flaws_of
from daemon.tools.calibrate.inputs import sources
from daemon.tools.doctor.finding import Finding
from detect.survey import SURVEY_FRAMES
from kernels.decorators import Array
from sim_camera import Simulator

_TRIED_RECORDINGS = 3  # the newest may have only just begun


def check_flaws(settings: Settings, folder: StationFolder) -> Finding:
    """Most flaws show only on stars, and a check must not open the shutter. So it reads what the station recorded."""
    if settings.camera.driver == "simulated":
        frames = Simulator(settings.simulation, meteors=[]).frames(SURVEY_FRAMES)
        if finding := flaws_finding("flaws", "in the simulated sky", (frame.pixels for frame in frames), settings):
            return finding
    try:
        newest = sorted(folder.recordings.glob("*.vid"), key=lambda path: -path.stat().st_mtime)[:_TRIED_RECORDINGS]
        for path in newest:
            if finding := flaws_finding("flaws", f"in {path.name}", sources([path])[0].images(), settings):
                return finding
    except (OSError, UserError) as error:
        return Finding("flaws", "warn", f"the newest recording cannot be read: {error}", "run doctor again")
    return Finding("flaws", "ok", "those that show on stars are not known until the station has recorded a sky")


def flaws_finding(check: str, where: str, frames: Iterable[Array], settings: Settings) -> Finding | None:
    flaws = flaws_of(frames, settings.detection.background)
    return Finding(check, "ok", f"{where}: {flaws_in_words(flaws)}") if flaws else None
