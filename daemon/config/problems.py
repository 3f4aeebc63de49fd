"""What is wrong with a configuration, in words."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from acquisition.streams.address import without_secrets
from daemon.errors import UserError

MAX_PROBLEMS_IN_A_LINE = 5
# However they are mistyped
_MAY_HOLD_SECRETS = ("camera.source", "monitoring.webhook_url", "notices.", "upload.command", "upload.host")


class ConfigurationError(UserError):
    """Its text tells the first few problems; `lines` has a line for each."""

    def __init__(self, source: object, problems: Sequence[str]) -> None:
        problems = list(dict.fromkeys(problems))
        told = problems[:MAX_PROBLEMS_IN_A_LINE]
        if len(problems) > len(told):
            told.append(f"`meteord config check` lists {len(problems) - len(told)} more.")
        super().__init__(f"{source}: {' '.join(told)}")
        self.lines = [f"{source}: {problem}" for problem in problems]


def tables_of(model: type[BaseModel], name: str = "") -> Iterator[tuple[str, type[BaseModel]]]:
    """The model and those nested in it, each with the dotted name of its TOML table."""
    yield name, model
    for key, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from tables_of(field.annotation, f"{name}.{key}".lstrip("."))


def in_words(details: ErrorDetails, model: type[BaseModel]) -> str:
    """One of the errors that pydantic found in `model`."""
    name = ".".join(str(part)[:60] for part in details["loc"])
    if details["type"] == "extra_forbidden":
        nearest = _nearest_key(name, model)
        advice = f"did you mean {nearest}?" if nearest else "remove it, or see docs/settings.md."
        return f"{name} is not a setting; {advice}"
    if details["type"] == "model_type":
        return f"{name} is a table; write [{name}] on a line, and its settings below."
    reason = details["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if isinstance(details["input"], str) and details["type"] in ("int_type", "float_type", "bool_type"):
        reason += ", without quotes"
    if name.startswith(_MAY_HOLD_SECRETS):
        return f"{name}: {reason}."
    if isinstance(details["input"], dict) or not name:
        return f"[{name}]: {reason}." if name else f"{reason}."
    return f"{name} = {_shortened(details['input'])}: {reason}."


def _shortened(value: object) -> str:
    if isinstance(value, int) and abs(value) > 1e60:
        return "a huge number"
    is_address = isinstance(value, str) and re.search(r"://.*(@|pass|pwd)|:.*@|pass\w*=", value, re.IGNORECASE)
    return repr(without_secrets(str(value)) if is_address else value)[:60]


def _nearest_key(name: str, root: type[BaseModel]) -> str | None:
    """The same key in another table, else a like key of the same table, else a like key anywhere."""
    table, _, key = name.lower().replace("-", "_").rpartition(".")
    known = [(where, other) for where, model in tables_of(root) for other in model.model_fields]
    known.sort(key=lambda entry: entry[0] != table)
    here = [other for where, other in known if where == table]
    everywhere = [other for _, other in known]
    matches = (
        get_close_matches(key, everywhere, cutoff=1)
        or get_close_matches(key, here)
        or [other for other in here if other.startswith(f"{key}_")]
        or get_close_matches(key, everywhere, cutoff=0.7)
    )
    return next((f"{where}.{other}".lstrip(".") for where, other in known if other in matches[:1]), None)
