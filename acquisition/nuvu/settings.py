"""How the camera is set up. The defaults are the paper's."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class EmccdSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    serial: str = Field(
        "", max_length=100, description="Serial number of the Nuvu camera. `meteord doctor` lists them."
    )
    readout_mode: int | None = Field(
        None, ge=1, le=1000, description="Number of an EM mode in the camera's table. Unset: the fastest EM mode."
    )
    binning: Literal[1, 2, 4, 8, 16] = Field(2, description="Sensor pixels along each side of a frame's pixel.")
    width: int = Field(512, ge=16, le=4096, description="Columns of a Nuvu camera's frame, after binning.")
    height: int = Field(512, ge=16, le=4096, description="Rows of a Nuvu camera's frame, after binning.")
    left: int = Field(0, ge=0, le=4096, description="First column of the region of interest, after binning.")
    top: int = Field(0, ge=0, le=4096, description="First row of the region of interest, after binning.")
    exposure_s: float = Field(
        0.03125, ge=0.0001, le=10, description="A Nuvu camera's exposure and frame period, unless readout is slower."
    )
    ring_frames: int = Field(128, ge=4, le=4096, description="Unread frames that libnuvu keeps.")
    temperature_c: float = Field(-60, ge=-100, le=-20, description="The detector is kept this cold, day and night.")
    em_gain: int = Field(200, ge=1, le=1000, description="Calibrated EM gain while observing.")
    saturation_counts: int = Field(
        38_000, ge=100, le=65_535, description="Where pixels saturate at that gain. The light guard rests on it."
    )
    shutter_travel_s: float = Field(
        0.2, ge=0, le=5, description="Frames are passed over for this long after the shutter or the gain changes."
    )
    timestamps: Literal["gps", "internal"] = Field(
        "gps", description="The camera's GPS, or its own clock, which is set from the computer's at each start."
    )
    stamp_marks: Literal["readout_end", "exposure_end", "exposure_start"] = Field(
        "readout_end", description="The instant that the camera's timestamps give."
    )
    stamp_offset_s: float = Field(
        0, ge=-86_400, le=86_400, description="Added to each timestamp, for a camera that does not keep UTC."
    )
