"""Posts notices to a web address, in order, until each has arrived."""

import base64
import json
import threading
from collections import deque
from collections.abc import Iterable
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from daemon.base.maps import plain
from daemon.errors import cause
from daemon.records import AlarmNotice

TIMEOUT_S = 10
FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 300.0
MAX_WAITING = 200  # beyond it the oldest give way
LAST_CHANCE_S = 2.0


class _NoRedirects(HTTPRedirectHandler):
    """urllib would follow with a GET that has no body, and call that success."""

    def redirect_request(self, *arguments: Any) -> None:
        return None


def post_json(url: str, body: bytes) -> str | None:
    """Says why it did not arrive, in words that never hold the address, which is often a secret."""
    parts = urlsplit(url)
    headers = {"Content-Type": "application/json", "User-Agent": "meteord"}
    if parts.username:
        login = unquote(f"{parts.username}:{parts.password or ''}").encode()
        headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
    request = Request(parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl(), body, headers)
    try:
        build_opener(_NoRedirects).open(request, timeout=TIMEOUT_S).close()
    except HTTPError as error:
        error.close()
        return f"it answers with status {error.code}"
    except OSError as error:
        return cause(getattr(error, "reason", None) or error)
    except (HTTPException, ValueError):
        return "it does not answer in HTTP"
    return None


class Webhook:
    """`trouble` says why the oldest notice has not arrived."""

    def __init__(self, url: str, waiting: Iterable[AlarmNotice]) -> None:
        self._url = url
        self._waiting = deque(waiting, MAX_WAITING)
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self.trouble: str | None = None
        self._thread = threading.Thread(target=self._deliver, name="webhook", daemon=True)
        self._thread.start()

    def post(self, notice: AlarmNotice) -> None:
        with self._changed:
            self._waiting.append(notice)
            self._changed.notify()

    def waiting(self) -> list[AlarmNotice]:
        with self._changed:
            return list(self._waiting)

    def close(self) -> None:
        self._closing.set()
        with self._changed:
            self._changed.notify()
        self._thread.join(LAST_CHANCE_S)

    def _deliver(self) -> None:
        pause_s = FIRST_PAUSE_S
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
                if not self._waiting:
                    return
                notice = self._waiting[0]
            self.trouble = post_json(self._url, json.dumps(plain(notice)).encode())
            if self.trouble is None:
                pause_s = FIRST_PAUSE_S
                with self._changed:
                    if self._waiting[0] is notice:
                        self._waiting.popleft()
            elif self._closing.is_set():
                return
            else:
                self._closing.wait(pause_s)
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
