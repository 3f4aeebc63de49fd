"""meteord simulate"""

import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.progress import frame_progress
from daemon.base.stopping import StopRequest
from daemon.base.wording import counted
from daemon.commands._options import Config, Hostile, Seed, Size
from daemon.errors import UserError, tell

MAX_DURATION_S = 7 * 86_400


class _Stopped(Exception):
    """Leaves the simulator between two frames."""


def simulate(
    file: Annotated[Path, typer.Argument(metavar="FILE.vid", help="The recording to write.", readable=False)],
    config: Config = None,
    duration: Annotated[float, typer.Option(metavar="SECONDS", help="Length of the recording.")] = 20,
    seed: Seed = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="UTC of the first frame, as 2026-10-07T01:00:00; now by default.")
    ] = None,
    size: Size = None,
    hostile: Hostile = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.vid if it exists.")] = False,
) -> None:
    """Write a simulated recording. Beside it, FILE.truth.json lists its meteors and nuisances."""
    stop = StopRequest()
    from acquisition import VidError
    from daemon.config.loading import load_settings
    from daemon.tools.studies.sky import with_sky

    settings = with_sky(load_settings(config), seed, hostile, size).simulation
    if not 0 < duration <= MAX_DURATION_S:
        raise UserError(f"--duration {duration:g}: give a number of seconds above 0, and up to {MAX_DURATION_S}.")
    if file.suffix.lower() != ".vid":
        raise UserError(f"{file}: a recording's name must end in .vid. Give a name such as night.vid.")
    if file.exists() and not overwrite:
        raise UserError(f"{file}: this file exists. Give another name, or --overwrite.")
    start_time = time.time() if start is None else _unix_time(start)
    frames = max(1, round(duration / settings.frame_period_s))
    from sim_camera import write_recording

    with frame_progress(frames) as progress, suppress(_Stopped):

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


def _unix_time(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise UserError(f"--start {text}: this is no date and time. Write it as 2026-10-07T01:00:00.") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
