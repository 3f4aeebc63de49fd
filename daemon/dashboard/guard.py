"""What every request must pass before the application sees it."""

import base64
import secrets
from contextlib import suppress
from dataclasses import dataclass

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from daemon.messaging.endpoints import is_loopback_host

MAX_ADDRESS_BYTES = 2048
MAX_HEADER_BYTES = 16 << 10
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@dataclass(frozen=True)
class Access:
    """With neither a token nor `is_open`, only this computer is served."""

    token: str | None = None
    is_open: bool = False


class RequestGuard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        answer = self._refusal(scope) or self._app
        await answer({**scope, "method": "GET"}, receive, send_with_headers)  # for HEAD, the server drops the body

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if len(scope["raw_path"]) + len(scope["query_string"]) > MAX_ADDRESS_BYTES:
            return _refused(414, f"The address is longer than {MAX_ADDRESS_BYTES} bytes.")
        if sum(len(name) + len(value) for name, value in scope["headers"]) > MAX_HEADER_BYTES:
            return _refused(431, f"The headers are longer than {MAX_HEADER_BYTES} bytes.")
        if scope["method"] not in ("GET", "HEAD"):
            return _refused(405, "The dashboard only reads. Use GET.", Allow="GET, HEAD")
        if headers.get("content-length", "0") != "0" or "transfer-encoding" in headers:
            return _refused(413, "A request to the dashboard has no body.")
        if self._access.token:
            if not secrets.compare_digest(_offered_token(headers), self._access.token.encode()):
                challenge = {"WWW-Authenticate": 'Basic realm="meteord"'}
                return _refused(
                    401, "Give the token as the password, with any name, or as a bearer token.", **challenge
                )
        elif not self._access.is_open and not _names_this_computer(headers.get("host", "localhost")):
            # Or a page from elsewhere could point its own name at 127.0.0.1, and read the dashboard.
            return _refused(403, "Ask for localhost, or set dashboard.token_file or dashboard.allow_without_token.")
        return None


def _offered_token(headers: Headers) -> bytes:
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).partition(b":")[2]
    return credentials.strip().encode() if scheme.lower() == "bearer" else b""


def _names_this_computer(host: str) -> bool:
    name, _, port = host.rpartition(":")
    return is_loopback_host((name if port.isdigit() else host).lower())


def _refused(status: int, reason: str, **headers: str) -> Response:
    return PlainTextResponse(f"{reason}\n", status, {"Connection": "close", **headers})
