"""`meteord simulate` and `ip-camera`: a recording or a stream of a known sky."""

import time
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

from acquisition import CameraError
from acquisition.streams.address import without_secrets
from acquisition.vid_format import VidError
from daemon.base.progress import counted_progress
from daemon.base.stopping import StopRequest
from daemon.base.typed_text import typed_time
from daemon.base.wording import counted
from daemon.config.settings import Settings
from daemon.errors import UserError, tell
from sim_camera import write_recording
from sim_camera.settings import SimulationSettings

MAX_DURATION_S = 7 * 86_400


class _Stopped(Exception):
    """Leaves the simulator between two frames."""


def write_simulation(
    file: Path, settings: SimulationSettings, duration_s: float, start: str | None, overwrite: bool, stop: StopRequest
) -> None:
    if not 0 < duration_s <= MAX_DURATION_S:
        raise UserError(f"--duration {duration_s:g}: give a number of seconds above 0, and up to {MAX_DURATION_S}.")
    if file.suffix.lower() != ".vid":
        raise UserError(f"{file}: a recording's name must end in .vid. Give a name such as night.vid.")
    if file.exists() and not overwrite:
        raise UserError(f"{file}: this file exists. Give another name, or --overwrite.")
    start_time = time.time() if start is None else typed_time("--start", start)
    frames = max(1, round(duration_s / settings.frame_period_s))

    with counted_progress(frames) as progress, suppress(_Stopped):

        def on_frame(done: int) -> None:
            progress(done)
            if stop.requested():
                tell(f"stopped after {counted(done, 'frame')}. {file} and its truth are whole.")
                raise _Stopped

        try:
            truth = write_recording(settings, file, frames, start_time, on_frame)
        except VidError as error:
            raise UserError(str(error)) from error
        tell(f"wrote {counted(frames, 'frame')} to {file}, and their meteors to {truth}.")


def serve_simulation(
    address: str, settings: Settings, duration_s: float | None, truth: Path | None, stop: StopRequest
) -> None:
    """For an RTSP address at which nothing listens, it starts a server."""
    from sim_camera.ip_camera.camera import SimulatedIpCamera, wide_sky
    from sim_camera.ip_camera.rtsp_server import is_listening, rtsp_server

    try:
        sky, parts = wide_sky(settings.simulation), urlsplit(address)
        with ExitStack() as stack:
            camera = SimulatedIpCamera(sky, settings.ip_camera, address)
            if parts.scheme == "rtsp" and parts.port and not is_listening(parts.port):
                stack.enter_context(rtsp_server(parts.port, parts.username or "any", parts.password or ""))
            tell(f"sending {sky.width} x {sky.height} pixels to {without_secrets(address)}, until Ctrl-C.")
            camera.run(round((duration_s or MAX_DURATION_S) / sky.frame_period_s), stop.requested, truth)
    except (CameraError, ValueError) as error:
        raise UserError(f"the simulated camera cannot start: {str(error).splitlines()[-1].strip()}.") from error
