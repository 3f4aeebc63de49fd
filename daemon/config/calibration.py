"""The tables that say where a camera stands and how it is calibrated."""

from typing import Literal, Self

from pydantic import Field, model_validator

from acquisition import SITES, CameraCode, Site
from daemon.config.section import ConfigTable, ConfiguredPath


class SiteSettings(ConfigTable):
    name: str = Field("", max_length=100, description="Unset: that of the camera's site number, if it is 01 or 02.")
    latitude_deg: float | None = Field(None, ge=-90, le=90, description="Unset: that of the camera's site number.")
    longitude_deg: float | None = Field(None, ge=-180, le=180, description="East is positive.")
    height_m: float = Field(0, ge=-500, le=9000, description="Above sea level.")

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("give both latitude_deg and longitude_deg, or neither")
        return self

    def of(self, camera: CameraCode) -> Site | None:
        """Where the camera stands, if that is known."""
        if self.latitude_deg is None or self.longitude_deg is None:
            return SITES.get(camera.site)
        return Site(self.name, self.latitude_deg, self.longitude_deg, self.height_m)


class CalibrationSettings(ConfigTable):
    enabled: bool = Field(True, description="False leaves positions in pixels, and the PSF as it is configured.")
    field_width_deg: float | None = Field(
        None, ge=3, le=360, description="Width of the field, to 20%. Unset: the paper's pixels, or any for a stream."
    )
    plate: ConfiguredPath | None = Field(
        None, description="An AST plate or RMS platepar, used until stars give a new one."
    )
    gamma: float | None = Field(
        None, ge=0.2, le=1.5, description="Levels rise as light to this power, often 0.45. Unset: measured for video."
    )
    zero_dark: bool = Field(False, description="Use no dark from the station's archive.")
    dark: ConfiguredPath | None = Field(
        None, description="Image of bias and dark current, in counts. Unset: the archive's."
    )
    flat: ConfiguredPath | None = Field(None, description="Image of each pixel's relative response. Unset: learnt.")
    mask: ConfiguredPath | None = Field(None, description="Image that is black (0) where the sky is to be ignored.")
    mask_rotation_deg: Literal[0, 90, 180, 270] | None = Field(
        None, description="The mask shows the frames turned anticlockwise by this. Unset: as a player turns the video."
    )
    flip: Literal["none", "horizontal", "vertical", "both"] = Field(
        "none", description="How the frames were flipped from which the mask, plate, dark and flat were made."
    )

    @property
    def flip_steps(self) -> tuple[int, int]:
        """Along x and y: -1 where it is flipped."""
        return 1 - 2 * (self.flip in ("horizontal", "both")), 1 - 2 * (self.flip in ("vertical", "both"))

    @model_validator(mode="after")
    def _one_dark(self) -> Self:
        if self.zero_dark and self.dark:
            raise ValueError("give either dark or zero_dark = true, not both")
        return self


class CatalogueSettings(ConfigTable):
    max_other_events: int = Field(
        10_000, ge=10, le=10**9, description="Satellites, aircraft and the like that are kept; the oldest are deleted."
    )
    max_events: int | None = Field(
        None, ge=10, le=10**9, description="Above this the oldest of any kind go, with their files. Unset keeps all."
    )
