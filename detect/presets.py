"""Settings that suit each kind of recording. The user's own settings are laid over them."""

from copy import deepcopy
from typing import Any, Literal

__all__ = ["preset"]

_WIDE_FIELD: dict[str, Any] = {
    "min_speed_px_per_frame": 0.9,  # a wide field makes meteors slow, and satellites slower still
    "accept_sigma": 12.0,  # compression ties the noise of neighbouring pixels together, so a sigma is worth less
    "psf_half_width_px": 1.5,
    "background": {"min_variance": 1.0},  # 8 bits hide any smaller noise
    "refine": {"extension_min_snr": 3.0},
}
_PRESETS: dict[str, dict[str, Any]] = {
    "emccd": {},
    "video": _WIDE_FIELD,
    # Each pixel shows in one frame of 256, so chance tuplets are rare and a meteor's own are thin.
    "ff": _WIDE_FIELD | {"detector": "cluster", "cluster": {"tuplet_pixels": 3}},
}


def preset(kind: Literal["emccd", "video", "ff"]) -> dict[str, Any]:
    """Keys and tables as in `DetectionSettings`."""
    return deepcopy(_PRESETS[kind])
