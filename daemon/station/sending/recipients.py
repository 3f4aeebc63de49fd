"""Those that get notices. Addresses are secrets, so no error here repeats one, or what a library says of one."""

import base64
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from daemon.config.sending import scheme_of
from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.monitoring.webhook import post_json
from daemon.records.notices import Notice
from daemon.station.sending.command import run_command

COMMAND_PATIENCE_S = 60


class Recipient(NamedTuple):
    key: str  # names its folder. It goes by place, so that a mended address gets what waited for the wrong one.
    name: str
    deliver: Callable[[Notice, Path], None]  # is also given a folder for its picture, and raises UserError


def recipients_of(settings: Settings) -> list[Recipient]:
    notices = settings.notices
    recipients = [
        Recipient(f"url-{number}", url_name(number, url), partial(_by_apprise, url))
        for number, url in enumerate(notices.urls, 1)
    ]
    if notices.webhook:
        recipients.append(Recipient("webhook", "the webhook", partial(_by_webhook, settings.monitoring.webhook_url)))
    if notices.command:
        recipients.append(Recipient("command", "notices.command", partial(_by_command, notices.command)))
    return recipients


def url_name(number: int, url: str) -> str:
    return f"address {number} of notices.urls, {scheme_of(url)}..."


def apprise_for(url: str) -> Any:
    """Raises UserError. It connects to nothing."""
    try:
        from apprise import Apprise
    except ImportError:
        raise UserError("apprise is not installed; install meteord with its extra `notices`") from None
    logging.getLogger("apprise").propagate = False
    try:
        service = Apprise.instantiate(url)
    except Exception:
        service = None
    if service is None:
        raise UserError("apprise does not take this address")
    apprise = Apprise()
    apprise.add(service)
    return apprise


def _by_apprise(url: str, notice: Notice, folder: Path) -> None:
    apprise, picture = apprise_for(url), _picture_file(notice, folder)
    try:
        has_arrived = apprise.notify(notice.text, notice.title, body_format="text", attach=str(picture))
    except Exception:
        has_arrived = False
    if not has_arrived:
        raise UserError("the service is out of reach, or refuses them")


def _by_webhook(url: str | None, notice: Notice, folder: Path) -> None:
    if trouble := post_json(url, notice.model_dump_json().encode()) if url else "monitoring.webhook_url is not set":
        raise UserError(trouble)


def _by_command(command: tuple[str, ...], notice: Notice, folder: Path) -> None:
    run_command(command, _picture_file(notice, folder), COMMAND_PATIENCE_S, f"{notice.model_dump_json()}\n".encode())


def _picture_file(notice: Notice, folder: Path) -> Path:
    (path := folder / f"{notice.id}.jpg").write_bytes(base64.b64decode(notice.picture_jpeg))
    return path
