"""What is measured of a meteor in one frame. Positions are leading edges at the end of the exposure."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Position:
    """Where the meteor was at `time` (Unix seconds), the end of the exposure of frame `seq`."""

    seq: int
    time: float
    x: float
    y: float


@dataclass(frozen=True, kw_only=True)
class MeasuredPick(Position):
    """One frame's measurement. `x` and `y` lie on the fitted motion. What is not known is None."""

    sum: float | None = None  # counts above the background
    snr: float | None = None
    mag: float | None = None
    ra: float | None = None  # degrees, J2000
    dec: float | None = None
    az: float | None = None  # degrees from north through east
    alt: float | None = None
    # From this frame alone, with one-sigma errors. A streak that is faint, or lit for part of its frame, has none.
    measured_x: float | None = None
    measured_y: float | None = None
    along_error_px: float | None = None
    across_error_px: float | None = None
    measured_ra: float | None = None
    measured_dec: float | None = None
    measured_az: float | None = None
    measured_alt: float | None = None
    along_error_deg: float | None = None
    across_error_deg: float | None = None
    mag_error: float | None = None
    saturated: bool = False
    cut_by_edge: bool = False
    saturation_loss_mag: float = 0.0  # a generous estimate of how much brighter it was than `mag` says


@dataclass(frozen=True, kw_only=True)
class CalibrationUsed:
    """What an event's picks were measured with. `plate`, `dark`, `flat` and `mask` are names of files."""

    plate: str | None = None
    plate_time: float | None = None
    plate_rms_deg: float | None = None
    plate_stars: int | None = None
    centre_az: float | None = None
    centre_alt: float | None = None
    rotation_deg: float | None = None
    field_width_deg: float | None = None
    field_height_deg: float | None = None
    zero_point_mag: float | None = None
    zero_point_error_mag: float | None = None
    zero_point_time: float | None = None
    limiting_mag: float | None = None
    warning: str | None = None  # why directions or magnitudes may be wrong
    dark: str | None = None
    flat: str | None = None
    psf_half_width_px: float | None = None
    reason: str | None = None  # why they are missing
    mask: str | None = None
    gamma: float | None = None  # of video, which the sums have been freed of
