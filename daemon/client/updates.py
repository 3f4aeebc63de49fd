"""Fetches the changes to events that a subscriber has missed."""

import math
import secrets
import time

from daemon.base.maps import JsonMap
from daemon.client.bodies import Message
from daemon.client.bookmark import is_number
from daemon.messaging.messages import MalformedMessage
from daemon.messaging.sockets import Subscriber

ASK_AGAIN_S = 3.0
_OPEN_REQUESTS = 10  # the earlier ones stay a while, as a slow link may yet answer them


class UpdateFetcher:
    """A live `update` has no number, so each is fetched again. That way none can be missed unseen."""

    def __init__(self, since: int) -> None:
        self.reached = self._newest = since
        self.requests: list[str] = []
        self._asked_at = -math.inf

    def hear_of(self, newest: object) -> None:
        self._newest = newest if isinstance(newest, int) else self.reached

    def ask_if_due(self, subscriber: Subscriber) -> None:
        if self._newest > self.reached and time.monotonic() > self._asked_at + ASK_AGAIN_S:
            self._asked_at = time.monotonic()
            self.requests.append(f"updated/{self.reached}/{secrets.token_hex(8)}/")
            subscriber.subscribe(self.requests[-1])
            if len(self.requests) > _OPEN_REQUESTS:
                subscriber.unsubscribe(self.requests.pop(0))

    def take(self, page: JsonMap, subscriber: Subscriber) -> list[Message]:
        events, reached = page.get("events"), page.get("last_update", -1)
        if not (isinstance(events, list) and is_number(reached)):
            raise MalformedMessage("it is no page of updates")
        self.start_from(reached, subscriber)
        return [*(Message("update", event) for event in events), Message("updates_fetched", {"last_update": reached})]

    def start_from(self, reached: int, subscriber: Subscriber) -> None:
        self.reached, self._asked_at = reached, -math.inf
        while self.requests:
            subscriber.unsubscribe(self.requests.pop())
