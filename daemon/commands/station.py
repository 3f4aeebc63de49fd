"""Commands that set up, run and check a station."""

import syslog
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.maps import json_line, plain
from daemon.base.stopping import StopRequest
from daemon.base.typed_text import checked_duration
from daemon.base.wording import counted, moment
from daemon.commands.options import CameraConfig, CameraSource, Json, Sources, group, path_argument, path_option
from daemon.errors import REFUSED_STATUS, printable, tell
from daemon.messaging.endpoints import DEFAULT_FRAMES
from daemon.messaging.web_address import DEFAULT_ADDRESS
from meteord_client.endpoints import DEFAULT_EVENTS


def run(
    config: CameraConfig = None,
    replay: Annotated[Path | None, path_option("FILE", "Play this VID file as if it were the camera.")] = None,
    out: Annotated[Path | None, path_option("DIR", "The station's folder; else meteord-data or meteord-demo.")] = None,
    frames: Annotated[str | None, typer.Option(metavar="ENDPOINT", help=f"By default {DEFAULT_FRAMES}.")] = None,
    events: Annotated[str | None, typer.Option(metavar="ENDPOINT", help=f"By default {DEFAULT_EVENTS}.")] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop so long after the first frame.")
    ] = None,
    dashboard: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve the dashboard here.")] = None,
    camera: CameraSource = None,
) -> None:
    """Run a station until Ctrl-C. With no CONFIG, --camera or --replay, it shows a simulated camera."""
    stop = StopRequest()
    from daemon.tools.run import Addresses, run_station

    if not run_station(
        config, replay, out, Addresses(frames, events, dashboard, camera), checked_duration(duration), stop
    ):
        raise typer.Exit(REFUSED_STATUS)


class ServiceName(StrEnum):
    ACQUISITION = "acquisition"
    DETECTION = "detection"
    SAFE_STOP = "safe-stop"
    CHECK = "check"


def service(
    part: Annotated[ServiceName, typer.Argument(help="safe-stop closes the shutter; check tries CONFIG.")],
    config: Annotated[Path, path_argument("CONFIG", "A TOML file of settings, or FILE:CAMERA.")],
) -> None:
    """Run one of a station's processes alone, as its systemd unit does."""
    stop = StopRequest()
    from daemon.station.service import run_safe_stop, run_service

    if part is ServiceName.SAFE_STOP:
        run_safe_stop(config)
    elif part is ServiceName.CHECK:
        from daemon.tools.config_check import check

        _refuse(check(config, chosen_alone=True)[1])
    else:
        run_service(part.value, config, stop)


def _refuse(problems: list[str]) -> None:
    for problem in problems:
        tell(problem, syslog.LOG_ERR)
    if problems:
        raise typer.Exit(REFUSED_STATUS)


NEXT_STEPS = (
    "edit /etc/meteord/station.toml, and try it with: meteord config check /etc/meteord/station.toml",
    "then, for each camera: systemctl enable --now meteord@NAME.target",
)


def install(
    dest: Annotated[Path | None, path_option("DIR", "Write only the unit files, and into this folder.")] = None,
) -> None:
    """Set up systemd's units, their user and a configuration to edit, and compile the detector. It starts nothing."""
    from daemon.tools.install import prepare_system, warnings, write_system_files, write_units

    for path in write_units(dest) if dest else write_system_files(Path("/")):
        print(printable(str(path)))
    if not dest:
        prepare_system()
    for warning in warnings():
        tell(f"warning: {warning}")
    for step in () if dest else NEXT_STEPS:
        tell(step)


config = group("Work with configuration files.")


@config.command()
def check(
    file: Annotated[Path, path_argument("CONFIG", "A TOML file of settings.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print each camera's settings, defaults included.")] = False,
) -> None:
    """Report every problem of a configuration, a line each. It opens no device, so the station may be running."""
    from daemon.tools.config_check import check

    cameras, problems = check(file)
    _refuse(problems)
    if as_json:
        for name, settings in cameras.items():
            print(json_line(plain({"version": 1, "name": name or None, "settings": settings.model_dump(mode="json")})))
    else:
        names = f": {', '.join(cameras)}" if any(cameras) else ""
        print(printable(f"{file}: no problems, {counted(len(cameras), 'camera')}{names}."))


@config.command("from-rms")
def from_rms(
    source: Annotated[Path, path_argument("RMS", "An RMS .config, its folder, or a folder of such folders.")],
    out: Annotated[Path, path_option("FILE", "The configuration to write.")] = Path("station.toml"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE if it exists.")] = False,
) -> None:
    """Turn an RMS station's configuration, mask and platepar into a configuration of meteord."""
    from daemon.tools.from_rms import convert

    for path in convert(source, out, overwrite):
        print(printable(str(path)))
    tell(f"try it with: meteord doctor {out}")


def doctor(
    config: CameraConfig = None,
    out: Annotated[Path | None, path_option("DIR", "The station's folder, if not that in CONFIG.")] = None,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.01, max=600, help="Length of the disk and processor trials.")
    ] = 3,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, max=3600, help="How long to listen to each device.")
    ] = 10,
    as_json: Json = False,
    camera: CameraSource = None,
) -> None:
    """Check library, camera, clock, disk, serial devices, processor and memory, and say how to mend what fails."""
    from daemon.tools.doctor.checkup import check_site

    for code, finding in check_site(config, out, duration, wait, camera):
        if as_json:
            print(json_line({"version": 1, "camera": code, **finding._asdict()}), flush=True)
            continue
        print(printable(f"{code}  {finding.status:4}  {finding.check:10}  {finding.text}"), flush=True)
        if finding.remedy:
            print(printable(f"{'':23}To mend: {finding.remedy}"), flush=True)


def schedule(
    config: CameraConfig = None,
    days: Annotated[int, typer.Option(metavar="N", min=1, max=3660, help="How far to look ahead.")] = 7,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="As 2026-10-07 or 2026-10-07T18:00, in UTC; by default now.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Print the coming windows in which the sky is dark enough to observe."""
    from daemon.tools.schedule import coming_windows

    for codes, window in coming_windows(config, start, days):
        hours = (window.end_time - window.begin_time) / 3600
        begin, end = (moment(edge, "%Y-%m-%d %H:%M") for edge in (window.begin_time, window.end_time))
        fields = {"version": 1, "cameras": codes, **vars(window), "hours": round(hours, 3)}
        print(json_line(fields) if as_json else f"{begin} to {end} UTC  {hours:5.1f} h", flush=True)


def status(sources: Sources = None, as_json: Json = False) -> None:
    """Say how a station is. Exits as a Nagios plugin: 0 ok, 1 warning, 2 critical, 3 unknown."""
    from daemon.tools.status import status_lines

    lines, level = status_lines(sources or [], as_json)
    print("\n".join(lines), flush=True)
    raise typer.Exit(level)


def dashboard(
    sources: Sources = None,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help=f"By default {DEFAULT_ADDRESS}.")] = None,
    token_file: Annotated[Path | None, path_option("FILE", "Ask every request for this token.")] = None,
    config: Annotated[Path | None, path_option("FILE", "Take [dashboard] from this TOML file.")] = None,
) -> None:
    """Serve the web pages, API and metrics of running stations or finished folders, until Ctrl-C."""
    stop = StopRequest()
    from daemon.dashboard.server import run_dashboard

    run_dashboard(sources or [], config, listen, token_file, stop)


def report(
    sources: Sources = None,
    night: Annotated[
        str | None, typer.Option(metavar="DATE", help="Of its evening; by default the last night.")
    ] = None,
    out: Annotated[Path | None, path_option("FILE", "By default night_DATE.html, here.")] = None,
) -> None:
    """Write the account of a night as one HTML file."""
    from daemon.tools.report import write_report

    tell(f"wrote {write_report(sources or [], night, out)}.")
