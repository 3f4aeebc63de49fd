"""What every request must pass before the application sees it."""

from collections.abc import Callable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from daemon.dashboard.access import Access, Denial, is_from_another_site

MAX_ADDRESS_BYTES = 2048
MAX_HEADER_BYTES = 16 << 10
# No form can send these, so a browser asks first whether another site's page may. It is never told yes.
MAX_BODY_BYTES = {"application/json": 32 << 10, "image/png": 2 << 20}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src 'self' blob:; base-uri 'none'; form-action 'self'; "
    "frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_ADVICE = {401: {"WWW-Authenticate": 'Basic realm="meteord"'}, 405: {"Allow": "GET, HEAD"}}


class RequestGuard:
    """Pages find in `request.state.no_changes` why they can change nothing, if that is so."""

    def __init__(self, app: ASGIApp, access: Callable[[], Access]) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        access, headers = self._access(), Headers(scope=scope)
        no_changes = access.to_change(headers)
        refusal = _too_large(scope) or access.to_read(headers, scope["client"][0])
        if scope["method"] in ("GET", "HEAD"):  # for HEAD, the server drops the body
            scope, refusal = {**scope, "method": "GET"}, refusal or _unfit_to_read(headers)
        else:
            refusal = refusal or _unfit_to_change(scope, headers) or no_changes
        answer = _refused(refusal) if refusal else self._app
        await answer({**scope, "state": {"no_changes": no_changes and no_changes.reason}}, receive, send_with_headers)


def _too_large(scope: Scope) -> Denial | None:
    if len(scope["raw_path"]) + len(scope["query_string"]) > MAX_ADDRESS_BYTES:
        return Denial(414, f"The address is longer than {MAX_ADDRESS_BYTES} bytes.")
    if sum(len(name) + len(value) for name, value in scope["headers"]) > MAX_HEADER_BYTES:
        return Denial(431, f"The headers are longer than {MAX_HEADER_BYTES} bytes.")
    return None


def _unfit_to_read(headers: Headers) -> Denial | None:
    has_body = headers.get("content-length", "0") != "0" or "transfer-encoding" in headers
    return Denial(413, "A request that only reads has no body.") if has_body else None


def _unfit_to_change(scope: Scope, headers: Headers) -> Denial | None:
    if scope["method"] != "POST" or not scope["path"].startswith("/api/"):
        return Denial(405, "Use GET. Changes are made by POST, under /api/v1.")
    if is_from_another_site(headers):
        return Denial(403, "Only the dashboard's own pages can make changes.")
    if not (most_bytes := MAX_BODY_BYTES.get(headers.get("content-type", "").partition(";")[0].strip().lower())):
        return Denial(415, f"Send a change as {' or '.join(MAX_BODY_BYTES)}.")
    if "transfer-encoding" in headers:
        return Denial(411, "Send a change whole, with its Content-Length.")
    if int(headers.get("content-length", 0)) > most_bytes:
        return Denial(413, f"Such a change may have {most_bytes:,} bytes at most.")
    return None


def _refused(refusal: Denial) -> Response:
    headers = {"Connection": "close", **_ADVICE.get(refusal.status, {})}
    return PlainTextResponse(f"{refusal.reason}\n", refusal.status, headers)
