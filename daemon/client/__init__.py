"""Follow a station from Python: every event once and in order. See docs/subscribers.md."""

from daemon.client.bodies import Event, Message, Pick
from daemon.client.client import Client
from daemon.errors import UserError

__all__ = ["Client", "Event", "Message", "Pick", "UserError"]
