"""Follow a station from Python: every event once and in order. See docs/subscribers.md."""

from daemon.client.bodies import EventMap as Event
from daemon.client.bodies import Message
from daemon.client.bodies import PickMap as Pick
from daemon.client.client import Client
from daemon.errors import UserError

__all__ = ["Client", "Event", "Message", "Pick", "UserError"]
