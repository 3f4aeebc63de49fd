"""Who may read, and who may change."""

import base64
import secrets
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from starlette.datastructures import Headers

from daemon.errors import UserError
from daemon.messaging.endpoints import is_loopback_host
from daemon.messaging.web_address import read_token

_FORWARDED = ("forwarded", "via", "x-forwarded-for", "x-real-ip")


class Denial(NamedTuple):
    status: int
    reason: str


@dataclass(frozen=True)
class Access:
    """With neither a token nor `is_open`, only this computer is served. The token is read anew for each request."""

    token_file: Path | None = None
    is_open: bool = False

    @property
    def may_leave_loopback(self) -> bool:
        """Raises UserError if the token cannot be used."""
        return bool(read_token(self.token_file)) or self.is_open

    def to_read(self, headers: Headers, peer: str) -> Denial | None:
        try:
            token = read_token(self.token_file)
        except UserError:
            return Denial(503, "The dashboard cannot read its token. Check dashboard.token_file.")
        if token and not secrets.compare_digest(_offered_token(headers), token.encode()):
            return Denial(401, "Give the token as the password, with any name, or as a bearer token.")
        # A page from elsewhere could point its own name at 127.0.0.1, so the name counts too.
        is_local = is_loopback_host(peer) and _names_this_computer(headers.get("host", "localhost"))
        if not (token or self.is_open or is_local):
            return Denial(403, "Ask for localhost, or set dashboard.token_file or dashboard.allow_without_token.")
        return None

    def to_change(self, headers: Headers) -> Denial | None:
        """For somebody who may read. Behind a proxy every visitor seems to be on this computer."""
        if not self.token_file and (self.is_open or any(name in headers for name in _FORWARDED)):
            return Denial(403, "Changes are off, as others may reach this dashboard. Set dashboard.token_file.")
        return None


def is_from_another_site(headers: Headers) -> bool:
    """Browsers name the page that asks, and no page can stop them. Other programs name none."""
    if site := headers.get("sec-fetch-site"):
        return site != "same-origin"
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2].lower() != headers.get("host", "?").lower()


def _offered_token(headers: Headers) -> bytes:
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).partition(b":")[2]
    return credentials.strip().encode() if scheme.lower() == "bearer" else b""


def _names_this_computer(host: str) -> bool:
    name, _, port = host.rpartition(":")
    return is_loopback_host((name if port.isdigit() else host).lower())
