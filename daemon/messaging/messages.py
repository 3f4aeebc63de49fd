"""The wire format: a topic, then a msgpack map with a schema version. See docs/files-and-messages.md."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import msgpack

VERSION = 1
MAX_BODY_BYTES = 4 << 20  # an event of ten thousand picks fits

Body = dict[str, Any]


class MalformedMessage(ValueError):
    """A message that is not ours, or of a version that we do not know."""


def plain(value: Any) -> Any:
    """The value in the types that JSON and msgpack share. NaN and infinity mean "not known", and become None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()  # file names need not be UTF-8
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):  # NumPy's scalars and arrays
        return plain(value.tolist())
    return value


def encode(topic: str, body: Mapping[str, Any]) -> list[bytes]:
    return [topic.encode(), msgpack.packb({"version": VERSION, **plain(body)})]


def decode(parts: Sequence[bytes]) -> tuple[str, Body]:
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
