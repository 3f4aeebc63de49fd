"""From a configuration file to settings, or to one line that says what is wrong with it."""

import json
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from daemon.config.settings import Settings
from daemon.config.toml_text import read_toml
from daemon.errors import UserError

MAX_PROBLEMS_TOLD = 5


def load_settings(path: Path | None) -> Settings:
    """The defaults, if there is no file."""
    if path is None:
        return Settings()
    # Strict, or `quota_gb = true` would mean 1 GB; through JSON, where strictness still takes a list for a tuple.
    text = json.dumps(read_toml(path), default=str)
    try:
        return Settings.model_validate_json(text, strict=True, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise UserError(f"{path}: {_explain(error)}") from error


def overruled(settings: Settings, table: str, **options: Any) -> Settings:
    """The settings with some keys of one table replaced by command-line options. None leaves a key alone."""
    tables = settings.model_dump(exclude_unset=True)
    tables[table] = tables.get(table, {}) | {key: value for key, value in options.items() if value is not None}
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        raise UserError(f"on the command line: {_explain(error)}") from error


def shipped_configuration(name: str) -> Path:
    """A file of configs/, which a wheel carries inside this package."""
    package = Path(__file__).parent.parent
    in_wheel = package / "shipped" / "configs" / name
    return in_wheel if in_wheel.exists() else package.parent / "configs" / name


def tables_of(model: type[BaseModel], name: str = "") -> Iterator[tuple[str, type[BaseModel]]]:
    """The model and those nested in it, each with the dotted name of its TOML table."""
    yield name, model
    for key, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from tables_of(field.annotation, f"{name}.{key}".lstrip("."))


def _explain(error: ValidationError) -> str:
    problems = [_problem(details) for details in error.errors()[:MAX_PROBLEMS_TOLD]]
    if error.error_count() > MAX_PROBLEMS_TOLD:
        problems.append(f"There are {error.error_count() - MAX_PROBLEMS_TOLD} more problems.")
    return " ".join(problems)


def _problem(details: Mapping[str, Any]) -> str:
    name = ".".join(str(part)[:60] for part in details["loc"])
    if details["type"] == "extra_forbidden":
        nearest = _nearest_key(name)
        advice = f"did you mean {nearest}?" if nearest else "remove it, or see docs/settings.md."
        return f"{name} is not a setting; {advice}"
    if details["type"] == "model_type":
        return f"{name} is a table; write [{name}] on a line, and its settings below."
    reason = details["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if isinstance(details["input"], str) and details["type"] in ("int_type", "float_type", "bool_type"):
        reason += ", without quotes"
    if isinstance(details["input"], dict):
        return f"[{name}]: {reason}."
    return f"{name} = {_shortened(details['input'])}: {reason}."


def _shortened(value: object) -> str:
    if isinstance(value, int) and abs(value) > 1e60:
        return "a huge number"
    return repr(value)[:60]


def _nearest_key(name: str) -> str | None:
    """The same key in another table, else a like key of the same table, else a like key anywhere."""
    table, _, key = name.lower().replace("-", "_").rpartition(".")
    known = [(where, other) for where, model in tables_of(Settings) for other in model.model_fields]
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
