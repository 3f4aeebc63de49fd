"""Writing the wire format, which the client reads. See docs/subscribers.md."""

from typing import TYPE_CHECKING

import msgpack

from daemon.base.maps import plain
from meteord_client.messages import VERSION, JsonMap

if TYPE_CHECKING:
    from daemon.records import Record


def encode(topic: str, body: "Record | JsonMap") -> list[bytes]:
    return [topic.encode(), msgpack.packb({"version": VERSION, **plain(body)})]
