"""Settings that suit each kind of recording. The user's own settings are laid over them."""

from copy import deepcopy
from typing import Any, Literal

__all__ = ["preset"]

# An FF block keeps no noise from which a false rate could be measured, and none for the blind search to add up.
# Each pixel shows in one frame of 256, so chance tuplets are rare and a meteor's own are thin.
_FF_BLOCK: dict[str, Any] = {
    "detector": "cluster",
    "accept_sigma": 12.0,
    "interlacing": "none",
    "find_repeats": False,
    "rolling_shutter": 1.0,  # as RMS assumes
    "psf_half_width_px": 1.5,
    "background": {"min_variance": 1.0},
    "cluster": {"tuplet_pixels": 3},
    "refine": {"extension_min_snr": 3.0},
}


def preset(kind: Literal["emccd", "video", "ff"]) -> dict[str, Any]:
    """Keys and tables as in `DetectionSettings`. Whole frames of any bit depth need none: their noise is measured."""
    return deepcopy(_FF_BLOCK) if kind == "ff" else {}
