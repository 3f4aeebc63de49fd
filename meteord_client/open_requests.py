"""Asking a station for pages, which a subscriber does by subscribing to a topic of its own making."""

import math
import secrets
import time

from meteord_client.subscriber import Subscriber

ASK_AGAIN_S = 3.0
_MOST_OPEN = 10  # the earlier ones stay a while, as a slow link may yet answer them


class OpenRequests:
    def __init__(self, kind: str) -> None:
        self.topics: list[str] = []
        self._kind = kind
        self._asked_at = -math.inf

    def ask_if_due(self, after: int, subscriber: Subscriber) -> None:
        if time.monotonic() > self._asked_at + ASK_AGAIN_S:
            self._asked_at = time.monotonic()
            self.topics.append(f"{self._kind}/{after}/{secrets.token_hex(8)}/")
            subscriber.subscribe(self.topics[-1])
            if len(self.topics) > _MOST_OPEN:
                subscriber.unsubscribe(self.topics.pop(0))

    def forget(self, subscriber: Subscriber) -> None:
        while self.topics:
            subscriber.unsubscribe(self.topics.pop())
        self._asked_at = -math.inf
