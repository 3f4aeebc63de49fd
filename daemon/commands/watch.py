"""meteord watch"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.errors import tell
from daemon.formats.lines import json_line, readable_line
from daemon.messaging.endpoints import DEFAULT_EVENTS
from daemon.records.maps import Body

NOTICES = {
    "silent": "no word from a station for 5 s. Still listening; is one running there, and are the keys right?",
    "heard": "the station is there.",
    "new_catalogue": "the station's catalogue is not the one of your last event. Starting from its first.",
}


def watch(
    endpoint: Annotated[str, typer.Argument(metavar="ENDPOINT", help="The station's --events.")] = DEFAULT_EVENTS,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line, with its `topic`.")] = False,
    since: Annotated[
        int | None, typer.Option(metavar="N", help="First give the stored events after number N; 0 gives all.")
    ] = None,
    bookmark: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the place here, and resume from it.", readable=False)
    ] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="Your .key_secret file.", readable=False)] = None,
    station_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The station's .key file.", readable=False)
    ] = None,
) -> None:
    """Follow a running station. One alert, event or retraction a line, until Ctrl-C."""
    stop = StopRequest()
    from daemon.client import Client

    with Client(endpoint, since=since, bookmark=bookmark, key=key, station_key=station_key) as client:
        while not stop.requested():
            if message := client.receive(0.2):
                _show(*message, as_json, endpoint)


def _show(topic: str, body: Body, as_json: bool, endpoint: str) -> None:
    if topic in NOTICES:
        tell(f"{endpoint}: {NOTICES[topic]}")
    elif topic == "malformed":
        tell(f"{endpoint}: skipped a malformed message ({body['reason']}).")
    elif topic in ("alert", "event", "retract", "orbit"):
        try:
            line = json_line({"topic": topic, **body}) if as_json else _readable(topic, body)
        except (ValueError, LookupError, TypeError, OverflowError) as error:
            tell(f"{endpoint}: skipped a malformed message ({error}).")
        else:
            print(line, flush=True)


def _readable(topic: str, body: Body) -> str:
    if topic == "orbit":
        from daemon.formats.orbit_text import message_line

        return message_line(topic, body)
    return readable_line(topic, body)
