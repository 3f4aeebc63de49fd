"""Follow a meteord station from Python: every event once and in order. It needs only pyzmq and msgpack."""

from meteord_client.bodies import EventMap as Event
from meteord_client.bodies import Message
from meteord_client.bodies import PickMap as Pick
from meteord_client.client import Client
from meteord_client.errors import UserError
from meteord_client.wanted import Wanted

__all__ = ["Client", "Event", "Message", "Pick", "UserError", "Wanted"]
