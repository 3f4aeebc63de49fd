"""Maps, as they cross a socket or stand in a JSON file."""

import json
import math
from collections.abc import Mapping
from typing import Any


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
    if hasattr(value, "to_map"):  # a record; importing its class would load pydantic into every command
        return plain(value.to_map())
    if hasattr(value, "tolist"):  # NumPy's scalars and arrays
        return plain(value.tolist())
    return value


def json_line(body: Any, **first: object) -> str:
    """A record or a map, as a line of `--json`."""
    return json.dumps(first | (body if isinstance(body, dict) else body.to_map()), allow_nan=False)
