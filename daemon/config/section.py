"""What every table of the configuration file has in common."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if b"\0" in os.fsencode(path):  # which also refuses letters that the locale cannot spell
        raise ValueError("should be the path of a file or folder")
    if path.parts[:1] == ("~",):
        return path.expanduser()
    return Path(info.context["folder"], path) if info.context else path


ConfiguredPath = Annotated[Path, AfterValidator(_beside_the_file)]


class ConfigTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
