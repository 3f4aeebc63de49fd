"""Settings of the simulator. The defaults are the paper's camera at Elginfield, with a meteor every three seconds."""

from typing import Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from acquisition import SITES, CameraCode, Site
from sim_camera.hostile_settings import HostileSettings

LightCurve = Literal["constant", "parabolic", "late"]

_MAX_METEORS_PER_FRAME = 2


class SimulationSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    width: int = Field(512, ge=16, le=4096, description="Columns of a frame.")
    height: int = Field(512, ge=16, le=4096, description="Rows of a frame.")
    frame_period_s: float = Field(0.031119, ge=0.0001, le=10, description="Time from one exposure to the next.")
    rolling_shutter: float = Field(0, ge=0, le=1, description="Periods by which the bottom row sees meteors late.")
    ring_frames: int = Field(64, ge=1, le=100_000, description="Unread frames kept before the oldest is overwritten.")
    seed: int | None = Field(None, ge=0, description="Fixes noise, hot pixels and meteors. Unset: new on each run.")

    camera: str = Field("02F", description="Site number and stream letter. Sites 01 and 02 have known coordinates.")
    latitude_deg: float | None = Field(None, ge=-90, le=90, description="Unset: that of the camera's site.")
    longitude_deg: float | None = Field(None, ge=-180, le=180, description="East positive. Unset: that of the site.")
    height_m: float | None = Field(None, ge=-500, le=9000, description="Above sea level. Unset: the site's, or 0.")
    azimuth_deg: float = Field(355, ge=0, le=360, description="Of the frame's centre, from north through east.")
    altitude_deg: float = Field(65, ge=0, le=90, description="Apparent altitude of the frame's centre.")
    roll_deg: float = Field(0, ge=-360, le=360, description="Turn of the camera, clockwise as seen from behind it.")
    refraction: bool = Field(True, description="Lift the stars as a standard atmosphere does.")

    pixel_scale_arcmin: float = Field(1.73, ge=0.05, le=30, description="Angle of a pixel at the frame's centre.")
    projection: Literal["rectilinear", "equidistant", "equisolid"] = Field(
        "rectilinear", description="The last two are those of wide-angle and fisheye lenses."
    )
    extinction_mag: float = Field(0, ge=0, le=2, description="By which stars dim for each airmass beyond the first.")
    distortion: float = Field(
        0.002, ge=-0.05, le=0.05, description="Radial stretch at the corners, as a fraction. Negative is barrel."
    )
    psf_sigma_px: float = Field(1.0, ge=0.3, le=8, description="Sigma of the Gaussian point spread function.")
    vignetting: float = Field(0.3, ge=0, le=0.9, description="Share of the light that is lost at the corners.")
    zero_point_mag: float = Field(16.7, ge=0, le=30, description="Magnitude that sums to one count at the centre.")
    star_limit_mag: float = Field(10, ge=-5, le=10, description="Faintest Gaia G magnitude drawn. -5 draws no star.")
    sky_electrons: float = Field(12, ge=0.001, le=1e5, description="Sky light in a central pixel in one frame.")

    gain_counts_per_electron: float = Field(7, ge=0.01, le=1000, description="Mean gain, multiplication included.")
    bias_counts: float = Field(500, ge=0, le=65_535, description="Level of a pixel without light.")
    read_noise_counts: float = Field(8, ge=0, le=1000, description="Sigma of the Gaussian read noise.")
    saturation_counts: int = Field(38_000, ge=1, le=65_535, description="Highest value that a pixel takes.")
    pixel_response_sigma: float = Field(0, ge=0, le=0.2, description="Scatter of sensitivity from pixel to pixel.")
    hot_pixel_fraction: float = Field(0.0002, ge=0, le=0.1, description="Share of pixels with a strong dark current.")
    cosmic_rays_per_s: float = Field(3, ge=0, le=1000, description="Mean rate of hits on the whole sensor.")

    meteors_per_minute: float = Field(20, ge=0, le=100_000, description="Mean rate. 0 gives an empty sky.")
    lead_in_frames: int = Field(96, ge=0, description="No random meteor starts before this frame.")
    min_peak_db: float = Field(1, ge=-30, le=60, description="Least 10 log10(brightest pixel / background sigma).")
    max_peak_db: float = Field(16, ge=-30, le=60, description="Greatest peak signal to noise.")
    min_speed_px_per_frame: float = Field(3, ge=0.01, le=200, description="Least speed at a meteor's start.")
    max_speed_px_per_frame: float = Field(30, ge=0.01, le=200, description="Greatest speed at a meteor's start.")
    min_duration_frames: float = Field(6, ge=1, le=500, description="Shortest life of a meteor.")
    max_duration_frames: float = Field(30, ge=1, le=500, description="Longest life of a meteor.")
    max_slowing: float = Field(0.15, ge=0, le=0.9, description="Greatest share of its speed that a meteor loses.")
    light_curves: tuple[LightCurve, ...] = Field(
        get_args(LightCurve), min_length=1, description="Shapes to draw from: constant, parabolic, late."
    )
    network_seed: int | None = Field(
        None, ge=0, description="Cameras with the same number also see the same meteors in space. Unset: none."
    )
    network_meteors_per_minute: float = Field(12, gt=0, le=120, description="Rate of those shared meteors.")
    network_faintest_mag: float = Field(7, ge=1, le=12, description="Peak absolute magnitude of the faintest of those.")

    hostile: HostileSettings = HostileSettings()

    @property
    def px_per_deg(self) -> float:
        return 60 / self.pixel_scale_arcmin

    def electrons_of(self, mag: float) -> float:
        """What a point of this magnitude gives in one frame, at the centre."""
        return 10 ** (0.4 * (self.zero_point_mag - mag)) / self.gain_counts_per_electron

    @property
    def camera_code(self) -> CameraCode:
        return CameraCode.parse(self.camera)

    @property
    def site(self) -> Site:
        known = SITES.get(self.camera_code.site, Site("", 0, 0, 0))
        return Site(
            known.name,
            known.latitude_deg if self.latitude_deg is None else self.latitude_deg,
            known.longitude_deg if self.longitude_deg is None else self.longitude_deg,
            known.height_m if self.height_m is None else self.height_m,
        )

    @field_validator("camera")
    @classmethod
    def _is_camera_code(cls, text: str) -> str:
        return str(CameraCode.parse(text))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in ("peak_db", "speed_px_per_frame", "duration_frames"):
            if getattr(self, f"min_{name}") > getattr(self, f"max_{name}"):
                raise ValueError(f"min_{name} cannot exceed max_{name}")
        if self.bias_counts >= self.saturation_counts:
            raise ValueError("bias_counts must be below saturation_counts")
        if self.meteors_per_minute * self.frame_period_s / 60 > _MAX_METEORS_PER_FRAME:
            raise ValueError(f"meteors_per_minute gives more than {_MAX_METEORS_PER_FRAME} new meteors a frame")
        if self.hostile.fireballs_per_minute * self.frame_period_s / 60 > _MAX_METEORS_PER_FRAME:
            raise ValueError(f"fireballs_per_minute gives more than {_MAX_METEORS_PER_FRAME} new fireballs a frame")
        if self.camera_code.site not in SITES and None in (self.latitude_deg, self.longitude_deg):
            raise ValueError(f"the site of camera {self.camera} is not known; set latitude_deg and longitude_deg")
        return self
