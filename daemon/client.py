"""The client under its first name. Its code is the package `meteord_client`."""

from meteord_client import Client, Event, Message, Pick, UserError

__all__ = ["Client", "Event", "Message", "Pick", "UserError"]
