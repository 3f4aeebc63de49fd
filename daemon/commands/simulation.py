"""Commands that try the detector on a known sky."""

import math
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.maps import json_line
from daemon.base.stopping import StopRequest
from daemon.base.typed_text import checked_duration
from daemon.base.wording import counted
from daemon.commands.options import Config, Folder, Hostile, Json, Seed, Size, path_argument, path_option
from daemon.errors import UserError
from daemon.storage.folder import StationFolder


def simulate(
    file: Annotated[Path, path_argument("FILE.vid", "The recording to write.")],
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
    from daemon.tools.simulate import write_simulation
    from daemon.tools.studies.sky import SkyOptions

    sky = SkyOptions(config, seed, hostile, size).settings().simulation
    write_simulation(file, sky, duration, start, overwrite, stop)


def ip_camera(
    address: Annotated[str, typer.Argument(metavar="ADDRESS", help="rtsp://, tcp:// or udp://, on 127.0.0.1.")],
    config: Config = None,
    duration: Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after so long.")] = None,
    seed: Seed = None,
    size: Size = None,
    hostile: Hostile = None,
    truth: Annotated[Path | None, path_option("FILE", "List the meteors here, for `meteord score`.")] = None,
) -> None:
    """Be an IP camera with a wide, simulated sky, until Ctrl-C. `meteord run --camera ADDRESS` watches it."""
    stop = StopRequest()
    from daemon.tools.simulate import serve_simulation
    from daemon.tools.studies.sky import SkyOptions

    serve_simulation(
        address, SkyOptions(config, seed, hostile, size).settings(), checked_duration(duration), truth, stop
    )


def score(
    folder: Folder,
    truth: Annotated[Path | None, path_option("FILE", "The truth, if not DIR/scenario.jsonl.")] = None,
    camera: Annotated[str | None, typer.Option(metavar="NAME", help="Only this camera's events.")] = None,
    min_found: Annotated[
        float, typer.Option(metavar="SHARE", min=0, max=1, help="Least share of the meteors to be found.")
    ] = 1.0,
    max_false: Annotated[int, typer.Option(metavar="N", min=0, help="Most events that match no meteor.")] = 0,
    max_duplicates: Annotated[int, typer.Option(metavar="N", min=0, help="Most second events of a meteor.")] = 0,
    max_error_px: Annotated[
        float | None, typer.Option(metavar="PIXELS", min=0, help="Greatest median error of the picks.")
    ] = None,
    min_snr: Annotated[
        float, typer.Option(metavar="SNR", min=0, help="Meteors of a lower ideal signal to noise need not be found.")
    ] = 0.0,
    min_alerted: Annotated[
        float | None, typer.Option(metavar="SHARE", min=0, max=1, help="Least share of the meteors to be alerted.")
    ] = None,
    max_false_alerts: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Most alerts that match no meteor.")
    ] = None,
    max_alert_delay: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0, help="Longest time from a meteor's showing to its alert.")
    ] = None,
    min_kind: Annotated[
        list[str] | None, typer.Option(metavar="KIND=N", help="Fewest events of a kind. May be repeated.")
    ] = None,
    max_kind: Annotated[
        list[str] | None, typer.Option(metavar="KIND=N", help="Most events of a kind. May be repeated.")
    ] = None,
    expect_alarm: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An alarm that must have been raised. May be repeated.")
    ] = None,
    max_other_alarms: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Most alarms, by name, beyond those expected.")
    ] = None,
    junit: Annotated[Path | None, path_option("FILE", "Write JUnit XML here, with a test for each limit.")] = None,
    as_json: Json = False,
) -> None:
    """Compare a catalogue with the truth of a scenario or simulation. The status is 1 if it misses a limit."""
    from daemon.storage.listing import stored_events
    from daemon.tools.score import events_of, read_truth, score_events
    from daemon.tools.score_limits import ScoreLimits, write_junit

    if math.isnan(min_snr):
        raise UserError("a limit is nan. Give a number.")
    limits = ScoreLimits(
        min_found=min_found,
        max_false=max_false,
        max_duplicates=max_duplicates,
        max_error_px=max_error_px,
        min_alerted=min_alerted,
        max_false_alerts=max_false_alerts,
        max_alert_delay_s=max_alert_delay,
        min_kinds=min_kind or (),
        max_kinds=max_kind or (),
        expected_alarms=expect_alarm or (),
        max_other_alarms=max_other_alarms,
    )
    station = StationFolder(folder)
    known = read_truth(truth or station.scenario_log)
    result = score_events(known, events_of(camera, stored_events(station)), min_snr)
    checks = limits.checks(result)
    missed = [f"{check.limit} ({check.finding})" for check in checks if not check.is_met]
    line = f"found {result.found} of {counted(result.meteors, 'meteor')}, {result.false} false, "
    line += counted(result.duplicates, "duplicate")
    line += "" if result.median_error_px is None else f"; median error {result.median_error_px:.2f} px"
    print(json_line(result.changed(passed=not missed)) if as_json else line)
    if junit:
        write_junit(junit, f"meteord score {folder.resolve().name}", checks)
    if missed:
        raise UserError(f"{folder}: the score misses {' and '.join(missed)}. --json lists the meteors and events.")


def bench(
    config: Config = None,
    size: Size = None,
    hostile: Hostile = None,
    frames: Annotated[int, typer.Option(metavar="N", help="Frames timed in each trial.")] = 640,
    trials: Annotated[int, typer.Option(metavar="N", help="Trials, each on another sky.")] = 3,
    shedding: Annotated[int, typer.Option(metavar="STEP", help="Depth to shed; 0 is the full search.")] = 0,
    as_json: Json = False,
) -> None:
    """Time each stage of the detector, and find the highest frame rate that it holds without loss."""
    stop = StopRequest()
    from daemon.tools.studies.bench import run_bench
    from daemon.tools.studies.sky import SkyOptions

    result = run_bench(SkyOptions(config, None, hostile, size).settings(), frames, trials, shedding, stop)
    print(json_line(result) if as_json else "\n".join(result.lines()))
