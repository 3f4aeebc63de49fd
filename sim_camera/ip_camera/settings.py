"""Settings of the simulated IP camera."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

# What it lays under [simulation]: a small CMOS sensor behind a lens of 88 degrees, as most meteor cameras have.
WIDE_SKY: dict[str, Any] = {
    **{"width": 1280, "height": 720, "frame_period_s": 0.04, "altitude_deg": 45, "cosmic_rays_per_s": 0.1},
    **{"projection": "equidistant", "distortion": -0.03, "extinction_mag": 0.25, "vignetting": 0.5},
    **{"zero_point_mag": 14.0, "star_limit_mag": 6.5, "sky_electrons": 60},
    **{"gain_counts_per_electron": 4, "min_peak_db": 4, "max_peak_db": 16, "saturation_counts": 16_000},
}
FIELD_WIDTH_DEG = 86


class _IpTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class StreamFault(_IpTable):
    kind: Literal["stall", "reboot", "drops", "damage", "resize", "slow_down"]
    at_s: float = Field(ge=0)
    for_s: float = Field(0.2, gt=0)


class IpCameraSettings(_IpTable):
    gamma: float = Field(0.45, ge=0.2, le=1, description="Levels rise as the light to this power.")
    bitrate_kbit_s: int | None = Field(
        None, ge=50, le=200_000, description="Unset: 8,000 for 1280 x 720, in proportion."
    )
    key_frame_s: float = Field(1, gt=0, le=60, description="Time between key frames.")
    delay_s: float = Field(0, ge=0, le=10, description="From the end of the top row's exposure until sending.")
    jitter_s: float = Field(0, ge=0, le=2, description="Each frame is held back by up to this, at random.")
    clock_error_ppm: float = Field(0, ge=-500_000, le=500_000, description="By which the stream's stamps run fast.")
    faults: tuple[StreamFault, ...] = Field(
        (), max_length=1000, description="`[[ip_camera.faults]]` tables, each with `kind`, `at_s` and `for_s`."
    )
