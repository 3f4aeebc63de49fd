"""Whether notices and nights can be sent. It logs in to the owner's server, and sends nothing."""

from collections.abc import Iterator

from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.station.sending.checks import network_code, sending_problems
from daemon.station.sending.sftp import try_server
from daemon.tools.doctor.finding import Finding


def check_sending(settings: Settings) -> Iterator[Finding]:
    problems, upload = list(sending_problems(settings)), settings.upload
    for key, text in problems:
        page = "alarms" if key[0] == "notices" else "rms"
        yield Finding(key[0], "fail", text.rstrip("."), f"see docs/{page}.md")
    failed = {key[0] for key, _ in problems}
    if settings.notices.is_on and "notices" not in failed:
        yield Finding("notices", "ok", "their settings are sound; none was sent")
    if not upload.is_on or "upload" in failed:
        return
    if settings.camera.is_simulated:
        yield Finding("upload", "warn", "it would send simulated meteors", "name no real network's server")
    if not upload.host:
        yield Finding("upload", "ok", "its command is there; it was not run")
        return
    try:
        try_server(upload, network_code(settings))
    except UserError as error:
        yield Finding("upload", "fail", f"{upload.host}: {error}", "check [upload] with those who run the server")
    else:
        yield Finding("upload", "ok", f"{upload.host} has its known key, lets the station in, and has the folder")
