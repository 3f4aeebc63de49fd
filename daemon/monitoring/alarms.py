"""What is wrong with a station. docs/alarms.md explains each name."""

from typing import NamedTuple


class Alarm(NamedTuple):
    """`name` is fixed, for programs; write it as a literal, where a test finds it. `text` is for people.

    An alarm is `critical` if observing time or data is being lost now.
    """

    name: str
    text: str
    critical: bool = False
