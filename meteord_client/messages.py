"""The wire format: a topic, then a msgpack map with a schema version."""

from collections.abc import Sequence
from typing import Any

import msgpack

JsonMap = dict[str, Any]

VERSION = 1
MAX_BODY_BYTES = 4 << 20  # an event of ten thousand picks fits


class MalformedMessage(ValueError):
    """A message that is not ours, or of a version that we do not know."""


def decode(parts: Sequence[bytes]) -> tuple[str, JsonMap]:
    if len(parts) < 2 or len(parts[1]) > MAX_BODY_BYTES:
        raise MalformedMessage("it has no body, or one that is too large")
    try:
        topic, body = parts[0].decode(), msgpack.unpackb(parts[1])
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedMessage("it is not a topic and a msgpack map") from error
    if not isinstance(body, dict):
        raise MalformedMessage("its body is not a map")
    if body.get("version") != VERSION:
        raise MalformedMessage(f"it is not of version {VERSION}, which this meteord reads")
    return topic, body
