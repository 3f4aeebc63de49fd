"""The alarms of the senders that run beside this process, for its health."""

from daemon.records import Alarm

_BY_SENDER: dict[str, list[Alarm]] = {}


def set_sender_alarms(sender: str, alarms: list[Alarm]) -> None:
    _BY_SENDER[sender] = alarms


def sender_alarms() -> list[Alarm]:
    return [alarm for alarms in _BY_SENDER.copy().values() for alarm in alarms]
