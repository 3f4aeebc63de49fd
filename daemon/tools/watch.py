"""`meteord watch`: a station's or a hub's messages, as lines."""

from collections.abc import Iterator

from daemon.base.maps import json_line
from daemon.base.stopping import StopRequest
from daemon.errors import tell
from daemon.formats.lines import readable_line
from daemon.messaging.topics import RECORDS, record_of
from meteord_client.client import Client

NOTICES = {
    "silent": "no word from a station for 5 s. Still listening; is one running there, and are the keys right?",
    "heard": "the station is there.",
    "new_catalogue": "the station's catalogue is not the one of your last event. Starting from its first.",
}


def watched_lines(client: Client, endpoint: str, as_json: bool, stop: StopRequest) -> Iterator[str]:
    client.also_receive("outburst")
    while not stop.requested():
        topic, body = client.receive(0.2) or ("", {})
        if topic in NOTICES:
            tell(f"{endpoint}: {NOTICES[topic]}")
        elif topic == "malformed":
            tell(f"{endpoint}: skipped a malformed message ({body['reason']}).")
        elif topic in ("alert", "track", "event", "retract", "orbit", "outburst"):
            try:
                yield json_line(body, topic=topic) if as_json else readable_line(record_of(RECORDS[topic], body))
            except (ValueError, TypeError, OverflowError) as error:
                tell(f"{endpoint}: skipped a malformed message ({error}).")
