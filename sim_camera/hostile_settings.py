"""Settings of the hostile sky, and a typical strength for each of its parts."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class HostileSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    cloud_cover: float = Field(0, ge=0, le=1, description="Share of the sky under cloud, on average.")
    cloud_depth_mag: float = Field(3, ge=0, le=20, description="Dimming of what lies behind thick cloud.")
    cloud_brightness: float = Field(2.5, ge=0, le=100, description="Of thick cloud, over that of the clear sky.")
    cloud_size_px: float = Field(200, ge=16, le=10_000, description="Width of the largest clouds.")
    cloud_speed_px_per_frame: float = Field(0.6, ge=0, le=20, description="Drift of the cloud with the wind.")
    moon_electrons: float = Field(0, ge=0, le=1e5, description="Moonlight in a pixel of the corner nearest the Moon.")
    aurora_electrons: float = Field(0, ge=0, le=1e5, description="Light in a pixel of a bright auroral ray.")
    flashes_per_minute: float = Field(0, ge=0, le=600, description="Mean rate of lightning beyond the field.")
    flash_electrons: float = Field(200, gt=0, le=1e6, description="Light in a pixel from the strongest flashes.")

    twinkling: float = Field(0, ge=0, le=1, description="Sigma of the natural logarithm of each star's light.")
    bright_stars: int = Field(0, ge=0, le=200, description="Made-up stars of magnitude 0 to 5 added to the field.")

    satellites_per_minute: float = Field(0, ge=0, le=600, description="Mean rate. Two in three tumble.")
    aircraft_per_minute: float = Field(0, ge=0, le=600, description="Mean rate. Each has steady lights and strobes.")

    fireballs_per_minute: float = Field(0, ge=0, le=600, description="Mean rate, beside the ordinary meteors.")
    brightest_fireball_mag: float = Field(-6, ge=-15, le=5, description="At its peak, flares included.")
    faintest_fireball_mag: float = Field(0, ge=-15, le=5, description="At its peak, flares included.")

    pixel_flares_per_s: float = Field(0, ge=0, le=200, description="Mean rate at which unstable pixels turn hot.")
    cosmic_tracks_per_s: float = Field(0, ge=0, le=200, description="Mean rate of long tracks of charged particles.")
    row_noise_counts: float = Field(0, ge=0, le=1000, description="Sigma of each row's offset, new in every frame.")
    column_noise_counts: float = Field(0, ge=0, le=1000, description="The same for each column.")
    gain_change: float = Field(1, ge=0.01, le=100, description="Factor by which the gain steps, once.")
    gain_change_at_s: float = Field(8, ge=0, le=1e9, description="Time of that step, from the first frame.")
    bias_change_counts: float = Field(0, ge=-65_535, le=65_535, description="Amount by which the bias steps, once.")
    bias_change_at_s: float = Field(14, ge=0, le=1e9, description="Time of that step, from the first frame.")
    drops_per_minute: float = Field(0, ge=0, le=600, description="Mean rate of runs of frames that never arrive.")
    max_dropped_frames: int = Field(8, ge=1, le=10_000, description="Longest such run.")

    trail_share: float = Field(
        0, ge=-0.5, le=0.9, description="Of a pixel's charge, handed to the next of its row. Negative is overshoot."
    )
    column_trail_share: float = Field(0, ge=-0.5, le=0.9, description="The same down each column.")
    denoising_share: float = Field(0, ge=0, le=0.9, description="Share of the frame before that each frame keeps.")
    pickup_counts: float = Field(0, ge=0, le=1000, description="Amplitude of a tone in the readout, seen as bands.")
    smear_share: float = Field(0, ge=0, le=1, description="Time of the frame transfer over that of the exposure.")
    shake_px: float = Field(0, ge=0, le=5, description="Root mean square sway of the sky's image, along each axis.")
    coma: float = Field(0, ge=0, le=2, description="Fraction by which the PSF is wider in the corners.")

    insects_per_minute: float = Field(0, ge=0, le=600, description="Mean rate. Blurred, fast and wandering.")
    birds_per_minute: float = Field(0, ge=0, le=600, description="Mean rate. Nearly sharp, with slow wing beats.")
    raindrops_per_minute: float = Field(0, ge=0, le=600, description="Mean rate. Blurred, straight and parallel.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.brightest_fireball_mag > self.faintest_fireball_mag:
            raise ValueError("brightest_fireball_mag cannot exceed faintest_fireball_mag")
        return self


# Strengths are those of a bad night. Rates are far higher, so that half a minute shows each part several times.
_BAD_NIGHT: dict[str, dict[str, float]] = {
    "cloud": {"cloud_cover": 0.4},
    "moon": {"moon_electrons": 60},
    "aurora": {"aurora_electrons": 30},
    "flashes": {"flashes_per_minute": 12},
    "twinkling": {"twinkling": 0.2, "bright_stars": 6},
    "satellites": {"satellites_per_minute": 8},
    "aircraft": {"aircraft_per_minute": 6},
    "fireballs": {"fireballs_per_minute": 6},
    "hot-pixels": {"pixel_flares_per_s": 5},
    "cosmic-tracks": {"cosmic_tracks_per_s": 2},
    "banding": {"row_noise_counts": 8, "column_noise_counts": 4},
    "gain": {"gain_change": 1.5},
    "bias": {"bias_change_counts": 60},
    "drops": {"drops_per_minute": 10},
}
_CAMERA_FLAWS: dict[str, dict[str, float]] = {
    "trail": {"trail_share": 0.2},
    "pickup": {"pickup_counts": 7},  # A fifth of the default sky's sigma.
    "smear": {"smear_share": 0.03},
    "shake": {"shake_px": 0.25},
    "coma": {"coma": 0.7},
}
TYPICAL: dict[str, dict[str, float]] = {
    **_BAD_NIGHT,
    **_CAMERA_FLAWS,
    "flaws": {key: value for part in (*_CAMERA_FLAWS.values(), _BAD_NIGHT["twinkling"]) for key, value in part.items()},
    "denoising": {"denoising_share": 0.5},
    "insects": {"insects_per_minute": 12},
    "birds": {"birds_per_minute": 6},
    "rain": {"raindrops_per_minute": 60},
}


def typical(*parts: str) -> dict[str, float]:
    """The settings that switch on these parts of `TYPICAL`.

    "all" stands for the parts from "cloud" to "drops". It takes in no others, so that a seed keeps its frames.
    """
    names = [name for part in parts for name in (_BAD_NIGHT if part == "all" else [part])]
    return {key: value for name in names for key, value in TYPICAL[name].items()}
