"""What is not known about the real SDK. The fake library can behave either way."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class NuvuSwitches(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    old_sdk: bool = Field(False, description="The functions that the headers of 2018 lack are missing.")
    load_order_matters: bool = Field(True, description="Commands fail if numpy or libstdc++ was loaded first.")
    list_order_changes: bool = Field(False, description="Each scan lists the cameras in another order.")
    unique_id_is_mac: bool = Field(False, description="A camera's unique id is a MAC address, and can open it.")
    scan_disturbs: bool = Field(False, description="A scan stops the process's running cameras.")
    one_stream: bool = Field(False, description="Only one camera can stream in a process.")
    no_default_ring: bool = Field(False, description="A negative ring length is refused.")
    conventional_first: bool = Field(False, description="Readout mode 1 is not an EM mode.")
    roi_unbinned: bool = Field(False, description="A region of interest counts the sensor's pixels.")
    overscan_rows: int = Field(1, ge=0, le=64, description="Rows that follow the image.")
    readout_ms: float | None = Field(None, gt=0, le=10_000, description="Readout time. Unset: half the period, or 20.")
    default_timeout_ms: int = Field(-1, ge=-1, le=600_000, description="Until one is set. -1 is none.")
    no_waiting_time: bool = Field(False, description="Setting the waiting time gives 107.")
    coldest_target_c: float = Field(-90, ge=-150, le=0, description="Lowest target temperature.")
    warmest_gain_c: float = Field(-30, ge=-100, le=0, description="Upper end of the calibrated gain's range.")
    warm_gain_error: int = Field(123, ge=1, le=9999, description="Code for setting the gain while warm.")
    warm_gain_available: bool = Field(False, description="Feature 12 is reported as available while warm.")
    gain_returns: bool = Field(False, description="The gain comes back by itself after the detector was warm.")
    least_raw_gain: int = Field(0, ge=0, le=1000, description="Lower end of the raw gain's range.")
    opens_shutter: bool = Field(False, description="Opening the camera opens its shutter.")
    shutter_travel_s: float = Field(0.02, ge=0, le=5, description="Time that the shutter takes to move.")
    changes_need_stop: bool = Field(False, description="Gain and shutter give 131 while frames flow.")
    date: Literal["standard", "full_year", "months_from_one", "none"] = Field(
        "standard", description="How the date of a struct tm is filled in."
    )
    zone_offset_s: int = Field(0, ge=-86_400, le=86_400, description="Stamps are this far ahead of UTC.")
    stamp_marks: Literal["readout_end", "exposure_end", "exposure_start"] = Field(
        "readout_end", description="The instant that a stamp gives."
    )
    stamp_status: int = Field(6, ge=0, le=65_535, description="The status of a GPS stamp.")
    stamp_in_pixels: bool = Field(False, description="The stamp overwrites the last four pixels.")
    no_stamps: bool = Field(False, description="The controller cannot stamp frames.")
    unlocked: Literal["stamps_go_on", "no_stamps", "no_start", "no_frames"] = Field(
        "stamps_go_on", description="What the camera does without a GPS lock."
    )
    read_gives_newest: bool = Field(False, description="ncCamRead passes over all but the newest frame.")
    dropped_count_works: bool = Field(False, description="ncCamGetNbrDroppedImages is not stuck at 0.")
    skipped_counts_link: bool = Field(False, description="Frames lost on the link count as skipped.")
    slots_spoil: bool = Field(True, description="A frame's pixels are overwritten at the next read.")
    frames_kept_at_abort: int = Field(3, ge=0, le=1024, description="Old frames that are read after the next start.")
    flush_empties: bool = Field(False, description="ncCamFlushReadQueues passes over the unread frames.")
    timeout_ends_stream: bool = Field(False, description="No frames come after a timeout, until a new start.")
    idle_read_error: int = Field(244, ge=1, le=9999, description="Code for a read while stopped.")
    abort_wakes_read: bool = Field(False, description="An abort ends a read that hangs.")
    safe_shutdown_c: float = Field(-50, ge=-100, le=20, description="The power may be cut above this temperature.")
    close_makes_safe: bool = Field(False, description="Closing the camera closes the shutter and drops the gain.")
    kill_makes_safe: bool = Field(False, description="So does the death of the process.")
