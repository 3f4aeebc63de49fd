"""Whether the dark, flat, mask and plate that the configuration names fit the camera's frames."""

from collections.abc import Iterator

from daemon.config.calibration import CalibrationSettings
from daemon.formats.images import misfits, read_image
from daemon.tools.doctor.finding import Finding


def check_calibration_files(settings: CalibrationSettings, width: int, height: int) -> Iterator[Finding]:
    found = misfits(settings, width, height)
    for role, problem in found.items():
        text, _, remedy = problem.rpartition(". ")
        yield Finding(role, "fail", text, f"{remedy[:1].lower()}{remedy[1:]}")
    if settings.mask and "mask" not in found:
        rows, columns = read_image(settings.mask, "mask").shape
        if {rows, columns} != {width, height}:
            text = f"{settings.mask} has {columns} x {rows} pixels, and is scaled to the frames' {width} x {height}"
            yield Finding("mask", "warn", text, "check that it is this camera's")
