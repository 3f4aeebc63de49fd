"""Settings of continuous recording."""

from pydantic import BaseModel, ConfigDict, Field


class RecordingSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    enabled: bool = Field(True, description="Write every frame to VID files. Without them, gaps cannot be filled.")
    file_length_s: float = Field(
        600, gt=0, le=86_400, description="Length of a VID file. A file also ends when it fills half the quota."
    )
    quota_gb: float = Field(
        100, gt=0, le=1e6, description="Room for this camera's recordings; above it the oldest are deleted."
    )
    reserve_gb: float = Field(
        1, ge=0, le=1e6, description="Free disk kept for the catalogue; recording pauses rather than use it."
    )
    buffer_mb: float = Field(
        160, gt=0, le=65_536, description="Memory for frames that wait for the disk. 160 is 9 s of the paper's camera."
    )
