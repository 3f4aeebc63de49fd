"""Writes the manual's page of settings: python -m daemon.config.reference > docs/settings.md"""

import json
import re
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from daemon.config.problems import tables_of
from daemon.config.settings import Settings

INTRODUCTION = """\
# Settings

<!-- Generated from the code: python -m daemon.config.reference > docs/settings.md -->

A configuration is one TOML file, and holds only what differs from the defaults below. `configs/` has examples.

```toml
[recording]
quota_gb = 500

[detection.cluster]
tuplet_pixels = 4
```

- An unknown key or a value out of range is refused by name, with the nearest key.
- The file may be UTF-8 or UTF-16, with or without a byte-order mark, with any line ends, up to 1 MB. Letters of
  another code page are let through in comments, and refused in values.
- `[cameras.NAME.TABLE]` holds what one camera of a [site](station.md#two-cameras) does not share.
  `meteord config check FILE` reports every problem.
- Relative paths start from the file's own folder.
- A dark or a flat is a FITS, PNG, TIFF or `.npy` image of the frames' size. The first row stored is row 0, in FITS
  too. A 16-bit PNG that begins with a VID header, as the published station's do, has its bytes swapped back.
- `meteord process` uses `[site]`, `[detection]`, `[judge]`, `[calibration]` and `[snippets]`.
- `meteord simulate` uses `[simulation]`.
"""

BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}


def settings_page() -> str:
    lines = [INTRODUCTION]
    for table, model in tables_of(Settings):
        lines += [f"## `[{table}]`" if table else "## Before the first table", ""]
        lines += ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
        for key, field in model.model_fields.items():
            default = field.get_default(call_default_factory=True)
            if not isinstance(default, BaseModel):
                shown = "unset" if default is None else f"`{json.dumps(default, default=str)}`"
                lines.append(f"| `{key}` | {shown} | {_allowed(field)} | {field.description or ''} |")
        lines.append("")
    return "\n".join(lines)


def _allowed(field: FieldInfo) -> str:
    for kind in (field.annotation, *get_args(field.annotation)):
        if get_origin(kind) is Literal:
            return ", ".join(f"`{json.dumps(choice)}`" for choice in get_args(kind))
    limits = [(word, getattr(rule, name, None)) for name, word in BOUNDS.items() for rule in field.metadata]
    text = ", ".join(f"{word} {limit:.12g}" for word, limit in limits if limit is not None)
    return re.sub(r"^from (.*), up to", r"\1 to", text)


if __name__ == "__main__":
    print(settings_page(), end="")
