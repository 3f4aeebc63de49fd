"""meteord from Python: search an array of frames, and read a folder as tables. See docs/python.md."""

from daemon.errors import UserError
from daemon.records import Event
from meteord.searching import search
from meteord.tables import events, orbits, picks

__all__ = ["Event", "UserError", "events", "orbits", "picks", "search"]
