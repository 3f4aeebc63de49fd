"""Settings of detection. Where the paper's appendix B gives a value, it is the default."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

SLOW_PERIOD_S = 0.099  # beyond it a usual meteor, of 0.3 s, is over before it has made the three frames of a track


class SettingsTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class BackgroundSettings(SettingsTable):
    equalisation: Literal["local", "global", "none"] = Field(
        "local",
        description="Subtract each frame's local change of sky, scale the whole frame as the paper does, or neither.",
    )
    sky_low_percentile: float = Field(5, ge=0, lt=100, description="Pixels fainter than this do not count as sky.")
    sky_high_percentile: float = Field(50, gt=0, le=100, description="Pixels brighter than this do not count as sky.")
    block_frames: int = Field(64, ge=8, le=256, description="M: frames in the rolling block.")
    min_variance: float = Field(0.01, gt=0, description="Floor under each pixel's variance, in squared counts.")
    saturation_counts: int = Field(
        35535, ge=1, le=65535, description="Raw level from which a pixel is saturated, unless the frames clip lower."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.sky_high_percentile - self.sky_low_percentile < 5:
            raise ValueError("sky_high_percentile must be at least 5 above sky_low_percentile")
        return self


class ClusterSettings(SettingsTable):
    max_downscaling: int = Field(2, ge=1, le=16, description="Also search frames shrunk by 2, 4, 8, 16, up to this.")
    threshold_sigma: float = Field(
        0, ge=0, le=50, description="k: exceedances lie above mean + k sigma. 0 takes the block's maxpixel instead."
    )
    tuplet_pixels: int = Field(5, ge=1, le=9, description="Exceedances in 3 x 3 pixels that make a mini-cluster.")
    cell_px: int = Field(32, ge=4, le=256, description="Side of a cell; a macro-cell is 2 x 2 cells.")
    max_clusters: int = Field(20, ge=1, le=200, description="Macro-cells given a centroid in one frame.")
    centroid_sigma: float = Field(1.5, ge=0, le=50, description="Pixels enter a centroid above mean + this x sigma.")
    min_snr_db: float = Field(-2, ge=-20, le=50, description="Lowest mean SNR of a cluster's pixels.")


class TrackerSettings(SettingsTable):
    firm_hits: int = Field(3, ge=3, le=16, description="A track is firm with this many hits in firm_frames.")
    firm_frames: int = Field(4, ge=3, le=16, description="See firm_hits.")
    close_misses: int = Field(2, ge=1, le=16, description="A track closes with this many misses in close_frames.")
    close_frames: int = Field(3, ge=1, le=16, description="See close_misses.")
    max_tracks: int = Field(200, ge=1, le=2000, description="Tracks held at once at each scale.")
    max_history_frames: int = Field(100, ge=16, le=1000, description="Centroids that a track remembers.")
    linearity_px: float = Field(2, gt=0, le=100, description="Largest rms distance of centroids from a line.")
    spacing_px: float = Field(3, gt=0, le=100, description="Largest rms departure from even spacing along the line.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.firm_hits > self.firm_frames or self.close_misses > self.close_frames:
            raise ValueError("firm_hits cannot exceed firm_frames, nor close_misses close_frames")
        return self


class BlindSettings(SettingsTable):
    window_step_frames: int = Field(4, ge=1, le=4, description="A four-frame window starts every this many frames.")
    seed_sigma: float = Field(4.3, ge=3, le=5.5, description="A window's tracks above this are grown.")
    max_seeds: int = Field(100, ge=1, le=10_000, description="Seeds grown a frame, for each 512 x 512 pixels.")


class RefineSettings(SettingsTable):
    enabled: bool = Field(True, description="False reports tracks on the front ends' motion, unfitted.")
    thin_particles: int = Field(24, ge=1, le=5000, description="Swarm of the first fit, with a thin line.")
    blurred_particles: int = Field(12, ge=1, le=5000, description="Swarm of the second fit, with the PSF.")
    motion: Literal["auto", "constant", "acceleration", "jerk"] = Field(
        "auto", description="Highest term fitted. auto adds each term only where the data support it."
    )
    acceleration_min_picks: int = Field(10, ge=0, description="Unless motion is auto, shorter tracks keep one speed.")
    jerk_min_picks: int = Field(15, ge=0, description="Unless motion is auto, shorter tracks get no jerk.")
    extension_frames: int = Field(8, ge=0, le=16, description="Frames tried before and after a track.")
    extension_min_snr: float = Field(1, ge=0, description="An added frame needs this SNR.")
    min_mle_db: float = Field(0, description="Tracks with a lower likelihood score are dropped.")


class DuplicateSettings(SettingsTable):
    merge: bool = Field(True, description="False keeps tracks apart that the limits below would join.")
    max_angle_deg: float = Field(10, gt=0, le=90, description="Largest angle between two tracks of one meteor.")
    max_speed_difference_percent: float = Field(40, gt=0, le=100, description="Largest difference of their speeds.")
    max_distance_px: float = Field(10, gt=0, le=200, description="Largest distance between their lines.")


class DetectionSettings(SettingsTable):
    """Everything that `Detector` can be told."""

    detector: Literal["both", "blind", "cluster"] = Field("both", description="The front ends that run.")
    frame_period_s: float = Field(0.031119, gt=0, le=60, description="First guess; the frames' times overrule it.")
    min_speed_px_per_frame: float = Field(
        2, ge=0.5, le=100, description="At any other value, anything slower is no meteor. At 2, the judge decides."
    )
    max_speed_px_per_frame: float = Field(35, ge=2, le=100, description="The fastest motion searched for.")
    min_frames: int = Field(3, ge=3, le=16, description="Fewest frames that make a meteor.")
    false_per_hour: float = Field(
        1, ge=0.001, le=1000, description="False meteors that noise may give. The threshold follows the sky to hold it."
    )
    accept_sigma: float = Field(
        8.2,
        ge=6,
        le=100,
        description="The threshold without the blind search. If this alone is changed, it is fixed there.",
    )
    psf_half_width_px: float = Field(1.13, ge=0.5, le=5, description="Half width of a star at half its maximum.")
    psf_reach_px: float = Field(3, ge=1, le=12, description="Least distance from a streak that its template covers.")
    measure_completeness: bool = Field(True, description="Try made-up meteors on the real frames, as a flux needs.")
    interlacing: Literal["auto", "none", "top", "bottom"] = Field(
        "auto", description="The field that comes first. auto notices it on the first bright thing that moves."
    )
    rolling_shutter: float | None = Field(
        None,
        ge=-1,
        le=1,
        description="Frame periods by which the bottom row is exposed after the top one. Unset: 0, or 1 for FF blocks.",
    )
    find_repeats: bool = Field(True, description="Notice pictures that are stored several times, and search each once.")
    background: BackgroundSettings = BackgroundSettings()
    cluster: ClusterSettings = ClusterSettings()
    tracker: TrackerSettings = TrackerSettings()
    blind: BlindSettings = BlindSettings()
    refine: RefineSettings = RefineSettings()
    duplicates: DuplicateSettings = DuplicateSettings()

    @property
    def fixed_threshold(self) -> bool:
        return self.detector == "cluster" or (
            self._is_changed("accept_sigma") and not self._is_changed("false_per_hour")
        )

    @property
    def has_slow_frames(self) -> bool:
        return self.frame_period_s > SLOW_PERIOD_S

    @property
    def slowest_meteor_px_per_frame(self) -> float | None:
        """Only the user's word makes a speed in pixels a limit."""
        return self.min_speed_px_per_frame if self._is_changed("min_speed_px_per_frame") else None

    @property
    def slowest_searched_px_per_frame(self) -> float:
        return self.slowest_meteor_px_per_frame or 1.0

    def _is_changed(self, name: str) -> bool:
        """By its value, so that a default that is written out changes nothing."""
        return bool(getattr(self, name) != type(self).model_fields[name].default)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_speed_px_per_frame >= self.max_speed_px_per_frame:
            raise ValueError("min_speed_px_per_frame must be below max_speed_px_per_frame")
        return self
