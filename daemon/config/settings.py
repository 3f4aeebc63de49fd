"""The configuration file's tables. Each package owns its own; this module composes them."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

from acquisition import RecordingSettings
from daemon.messaging.endpoints import DEFAULT_EVENTS, DEFAULT_FRAMES
from detect import DetectionSettings
from sim_camera import SimulationSettings


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if b"\0" in os.fsencode(path):  # which also refuses letters that the locale cannot spell
        raise ValueError("should be the path of a file or folder")
    if path.parts[:1] == ("~",):
        return path.expanduser()
    return Path(info.context["folder"], path) if info.context else path


ConfiguredPath = Annotated[Path, AfterValidator(_beside_the_file)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class StationSettings(Section):
    folder: ConfiguredPath | None = Field(
        None, description="Where `run` keeps its files, if not in `./meteord-data`. `--out` overrules it."
    )
    frames_endpoint: str = Field(DEFAULT_FRAMES, description="Where frames are published. `--frames` overrules it.")
    events_endpoint: str = Field(DEFAULT_EVENTS, description="Where events are published. `--events` overrules it.")
    truth_file: ConfiguredPath | None = Field(
        None, description="Where a simulated camera lists its meteors as it runs. Each run replaces the file."
    )


class CalibrationSettings(Section):
    dark: ConfiguredPath | None = Field(None, description="Image of bias and dark current, in counts.")
    flat: ConfiguredPath | None = Field(None, description="Image of each pixel's relative response.")
    mask: ConfiguredPath | None = Field(None, description="Image that is black (0) where the sky is to be ignored.")


class SnippetSettings(Section):
    enabled: bool = Field(True, description="Cut a snippet of each event in `run`. `process` needs `--snippets`.")
    margin_s: float = Field(1, ge=0, le=10, description="Length before the first pick, and after the last.")
    quota_gb: float | None = Field(
        None, gt=0, le=1e6, description="Room for snippets; above it the oldest are deleted. Unset keeps all for ever."
    )
    buffer_mb: float = Field(
        200, gt=0, le=65_536, description="Memory for the latest frames. Older ones are read from the recordings."
    )


class Settings(Section):
    """One configuration file."""

    version: Literal[1] = Field(1, description="Version of this file's format.")
    station: StationSettings = StationSettings()
    recording: RecordingSettings = RecordingSettings()
    snippets: SnippetSettings = SnippetSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    detection: DetectionSettings = DetectionSettings()
    simulation: SimulationSettings = SimulationSettings()
