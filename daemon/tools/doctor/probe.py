"""Checks of the library and the camera. They run in a process of their own, which may load it first, hang or crash.

The shutter stays closed and the gain at 1.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from acquisition import CameraError
from acquisition.clock import Clock
from acquisition.emccd import Emccd
from acquisition.night.guarded import COLD_WITHIN_C
from acquisition.night.timekeeping import Timekeeper
from acquisition.nuvu.binding import SIGNATURES, Library
from acquisition.nuvu.driver import NuvuCamera
from daemon.config.settings import Settings
from daemon.config.source import camera_settings
from daemon.errors import UserError
from daemon.station.acquiring.assembly import make_camera
from daemon.station.common.library import camera_environment, library_path
from daemon.storage.folder import StationFolder
from daemon.tools.doctor.finding import Finding
from daemon.tools.doctor.flaws import flaws_finding

PATIENCE_S = 180
_TRIAL_S = 0.5
_SAME_PERIOD = 0.01


def check_camera(settings: Settings) -> list[Finding]:
    if settings.camera.driver == "simulated":
        return [Finding("camera", "ok", "simulated, which needs no library")]
    try:
        environment = os.environ | camera_environment(settings)
    except UserError as error:
        text, _, remedy = str(error).rstrip(".").rpartition(". ")
        return [Finding("library", "fail", text or remedy, remedy)]
    with tempfile.TemporaryDirectory() as folder:
        command, report = [sys.executable, "-P", "-m", __name__, folder], Path(folder, "findings")
        report.touch()
        try:
            result = subprocess.run(
                command, input=pickle.dumps(settings), env=environment, capture_output=True, timeout=PATIENCE_S
            )
            last_words = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            ending = f"ended with status {result.returncode} ({last_words})" if result.returncode else None
        except subprocess.TimeoutExpired:
            ending = f"did not end in {PATIENCE_S} s"
        findings = [Finding(*json.loads(line)) for line in report.read_text(encoding="ascii").splitlines()]
    if ending:
        remedy = "read the SDK's log in ~/.nuvu/Logs, and try the vendor's own program"
        findings.append(Finding("camera", "fail", f"the trial of the camera {ending}", remedy))
    return findings


def _findings(settings: Settings, scratch: StationFolder) -> Iterator[Finding]:
    check, path = "library", library_path(settings)
    assert path
    try:
        Library(path)
        yield Finding(check, "ok", f"{path} loads, and has all {len(SIGNATURES)} functions")
        check = "camera"
        camera, clock, _ = make_camera(settings, scratch)
        assert isinstance(camera, NuvuCamera)
        with closing(camera):
            camera.open()
            yield from _setup(camera, settings)
            yield from _frames(camera, clock, settings)
    except CameraError as error:
        text, _, remedy = str(error).partition("; ")
        yield Finding(check, "fail", text, remedy or "see the first-light checklist in docs/camera.md")


def _setup(camera: NuvuCamera, settings: Settings) -> Iterator[Finding]:
    wanted, temperature_c = camera_settings(settings), camera.status().temperature_c
    modes = ", ".join(
        f"{mode.number} ({mode.horizontal_hz / 1e6:g} MHz)" for mode in camera.readout_modes() if mode.is_em
    )
    yield Finding(
        "camera",
        "ok",
        f"{wanted.serial} gives {wanted.width} x {wanted.height} pixels in mode {camera.readout_mode}; EM modes: "
        f"{modes}; overscan rows: {camera.overscan_rows()}",
    )
    text = f"period {1000 * camera.frame_period_s:.3f} ms, readout {1000 * camera.readout_s:.3f} ms"
    if camera.frame_period_s > (1 + _SAME_PERIOD) * wanted.exposure_s:
        remedy = "choose a faster camera.readout_mode, a smaller region, or a longer camera.exposure_s"
        yield Finding("frame rate", "fail", f"{text}: the readout is slower than the exposure", remedy)
    else:
        yield Finding("frame rate", "ok", text)
    text = f"the detector is at {temperature_c:.1f} C; power may be cut above {camera.safe_power_off_c():g} C"
    if temperature_c > wanted.temperature_c + COLD_WITHIN_C:
        yield Finding(
            "cooling", "warn", text, "allow 20 minutes from power-on; then check the fan and the air, under 30 C"
        )
    else:
        yield Finding("cooling", "ok", text)


def _frames(camera: Emccd, clock: Clock, settings: Settings) -> Iterator[Finding]:
    keeper = Timekeeper(clock, None, settings.clock.tolerance_s)
    camera.start()
    darks = []
    for _ in range(max(3, round(_TRIAL_S / camera.frame_period_s))):
        darks.append(keeper.frame(camera.read(), camera.frame_period_s, camera.readout_s).pixels)
    if finding := flaws_finding("readout", "flaws in the dark", darks, settings):
        yield finding
    if lost := sum(keeper.ledger.lost().values()):
        yield Finding("frames", "fail", f"{lost} frames were lost in a short trial", "check the cable and the grabber")
    if keeper.camera_error_s is None:
        yield Finding(
            "timestamps", "warn", "the camera stamps no frames", "check its GPS, or ask the vendor for stamps"
        )
        return
    status = getattr(camera, "stamp_status", None)
    text = f"{keeper.quality}, {keeper.camera_error_s:+.4f} s from the computer's clock, with status {status}"
    if keeper.quality == "suspect":
        remedy = "set the computer's clock; if the difference is whole hours, set camera.stamp_offset_s"
        yield Finding("timestamps", "fail", text, remedy)
    elif keeper.quality != "gps" and settings.camera.timestamps == "gps":
        yield Finding("timestamps", "warn", f"no GPS lock: {text}", "give the camera's antenna a view of the sky")
    else:
        yield Finding("timestamps", "ok", text)


if __name__ == "__main__":
    with Path(sys.argv[1], "findings").open("w", encoding="ascii") as file:
        for finding in _findings(pickle.load(sys.stdin.buffer), StationFolder(Path(sys.argv[1]))):
            print(json.dumps(finding), file=file, flush=True)
