"""Settings that suit each kind of recording. The user's own settings are laid over them."""

from copy import deepcopy
from typing import Any, Literal

__all__ = ["preset"]

# A wide field makes meteors slow, and satellites slower still.
_WIDE_FIELD: dict[str, Any] = {"min_speed_px_per_frame": 0.9, "frame_period_s": 0.04}
_PRESETS: dict[str, dict[str, Any]] = {
    "emccd": {},
    "video": _WIDE_FIELD | {"background": {"min_variance": 1.0, "saturation_counts": 255}},
    "ff": _WIDE_FIELD | {"detector": "cluster", "background": {"min_variance": 1.0, "saturation_counts": 255}},
}


def preset(kind: Literal["emccd", "video", "ff"]) -> dict[str, Any]:
    """Keys and tables as in `DetectionSettings`."""
    return deepcopy(_PRESETS[kind])
