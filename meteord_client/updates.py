"""Fetches the changes to events that a subscriber has missed."""

from meteord_client.bodies import Message
from meteord_client.bookmark import is_number
from meteord_client.messages import JsonMap, MalformedMessage
from meteord_client.open_requests import OpenRequests
from meteord_client.subscriber import Subscriber


class UpdateFetcher:
    """A live `update` has no number, so each is fetched again. That way none can be missed unseen."""

    def __init__(self, since: int) -> None:
        self.reached = self._newest = since
        self.requests = OpenRequests("updated")

    def hear_of(self, newest: object) -> None:
        self._newest = newest if isinstance(newest, int) else self.reached

    def ask_if_due(self, subscriber: Subscriber) -> None:
        if self._newest > self.reached:
            self.requests.ask_if_due(self.reached, subscriber)

    def take(self, page: JsonMap, subscriber: Subscriber) -> list[Message]:
        events, reached = page.get("events"), page.get("last_update", -1)
        if not (isinstance(events, list) and is_number(reached)):
            raise MalformedMessage("it is no page of updates")
        self.start_from(reached, subscriber)
        return [*(Message("update", event) for event in events), Message("updates_fetched", {"last_update": reached})]

    def start_from(self, reached: int, subscriber: Subscriber) -> None:
        self.reached = reached
        self.requests.forget(subscriber)
