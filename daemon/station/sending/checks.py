"""What would keep notices or nights from being sent, as far as that can be told without a connection."""

from collections.abc import Callable, Iterator
from functools import partial

from daemon.config.clashes import Key
from daemon.config.settings import Settings
from daemon.config.source import camera_code
from daemon.errors import UserError
from daemon.formats.rms_codes import checked_code, own_code, stand_in_code
from daemon.station.sending.command import program_of
from daemon.station.sending.recipients import apprise_for, url_name
from daemon.station.sending.sftp import server_keys, ssh_library, station_key


def network_code(settings: Settings) -> str:
    """Raises UserError. Only a command is given nights under a code that stands in for a real one."""
    camera, upload = str(camera_code(settings)), settings.upload
    if code := upload.code or own_code(camera):
        return checked_code(code)
    if upload.host:
        raise UserError(f"{camera} is no RMS code; set upload.code to the one that your network has given you")
    return stand_in_code(camera)


def sending_problems(settings: Settings) -> Iterator[tuple[Key, str]]:
    yield from _of_notices(settings)
    yield from _of_upload(settings)
    for table, command in (("notices", settings.notices.command), ("upload", settings.upload.command)):
        if command and not program_of(command):
            advice = "Give a program that can be run, with each argument as an item of its own."
            yield (table, "command"), f"{table}.command: its first item names no program. {advice}"


def _of_notices(settings: Settings) -> Iterator[tuple[Key, str]]:
    notices, faults = settings.notices, []
    for number, url in enumerate(notices.urls, 1):
        try:
            apprise_for(url)
        except UserError as error:
            faults.append(f"{url_name(number, url)}: {error}.")
    if faults:
        yield ("notices", "urls"), " ".join(faults)
    if notices.webhook and not settings.monitoring.webhook_url:
        yield ("notices", "webhook"), "notices.webhook has no address. Set monitoring.webhook_url."
    key = "notices", "brighter_than_mag"
    if notices.brighter_than_mag is None:
        if notices.is_on and not notices.night_summary:
            yield key, "[notices] asks for no notice at all. Set brighter_than_mag or night_summary."
    elif not notices.is_on:
        yield key, "notices.brighter_than_mag has nobody to tell. Set notices.urls, webhook or command."
    elif not settings.calibration.enabled:
        yield key, "notices.brighter_than_mag needs magnitudes. Set calibration.enabled = true."


def _of_upload(settings: Settings) -> Iterator[tuple[Key, str]]:
    upload = settings.upload
    checks: dict[str, Callable[[], object]] = {"code": partial(network_code, settings)}
    if upload.host:
        checks |= {"host": ssh_library, "key_file": partial(station_key, upload)}
        checks |= {"known_hosts": partial(server_keys, upload)}
    for key, check in checks.items():
        try:
            check()
        except UserError as error:
            yield ("upload", key), f"upload.{key}: {str(error).rstrip('.')}."
            if key == "host":  # the keys cannot be read without the library
                break
