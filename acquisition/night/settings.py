"""Settings of the night."""

from pydantic import BaseModel, ConfigDict, Field


class NightSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    max_illuminance_lux: float = Field(
        0.005, gt=0, le=0.5, description="Observe while Sun and Moon give the ground less. A full Moon gives up to 0.3."
    )
    dark_frames: int = Field(320, ge=0, le=320, description="Closed-shutter frames in the nightly dark; under 3, none.")
    bright_level: float = Field(0.7, ge=0.05, le=0.9, description="A pixel is bright above this share of saturation.")
    bright_area: float = Field(
        0.1, ge=0.001, le=0.5, description="The shutter closes when this share of a frame's pixels is bright."
    )
    retry_s: float = Field(
        5, ge=0.1, le=300, description="Wait before looking again after bright light. It doubles, up to 16 times this."
    )
