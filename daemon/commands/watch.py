"""meteord watch"""

import time
from contextlib import closing
from typing import Annotated

import typer

from daemon.errors import tell
from daemon.lines import json_line, readable_line
from daemon.messaging.endpoints import DEFAULT_EVENTS
from daemon.messaging.messages import decode
from daemon.stopping import StopRequest

SILENCE_S = 5  # a station sends its health every second


def watch(
    endpoint: Annotated[str, typer.Argument(metavar="ENDPOINT", help="The station's --events.")] = DEFAULT_EVENTS,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line, with its `topic`.")] = False,
) -> None:
    """Follow a running station. One alert, event or retraction a line, until Ctrl-C."""
    stop = StopRequest()
    from daemon.messaging.sockets import Subscriber

    heard_at, silent = time.monotonic(), False
    with closing(Subscriber(endpoint, ["alert", "event", "retract", "health"])) as subscriber:
        while not stop.requested():
            if parts := subscriber.receive(0.2):
                if silent:
                    tell(f"{endpoint}: the station is there.")
                heard_at, silent = time.monotonic(), False
                _show(parts, as_json, endpoint)
            elif not silent and time.monotonic() - heard_at > SILENCE_S:
                silent = True
                tell(f"{endpoint}: no word from a station for {SILENCE_S} s. Still listening; is one running there?")


def _show(parts: list[bytes], as_json: bool, endpoint: str) -> None:
    try:
        topic, body = decode(parts)
        if topic not in ("alert", "event", "retract"):
            return
        line = json_line({"topic": topic, **body}) if as_json else readable_line(topic, body)
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        tell(f"{endpoint}: skipped a malformed message ({error}).")
    else:
        print(line, flush=True)
