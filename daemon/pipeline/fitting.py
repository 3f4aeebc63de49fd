"""The settings that suit a format of frames, whether they come live, from the backlog or from a file."""

from functools import reduce

from acquisition.camera import FrameFormat
from daemon.config.loading import laid_over, overruled
from daemon.config.settings import Settings
from detect.presets import preset

_LONGEST_PERIOD_S = 60


def fitted_to(format: FrameFormat, settings: Settings) -> Settings:
    """The user's word overrules the format, but for the period, of which it is only a guess."""
    layers = (
        {"background": {"saturation_counts": format.top_counts}} if format.top_counts else {},
        preset(format.kind),
        settings.detection.model_dump(exclude_defaults=True),
        {"frame_period_s": min(format.period_s, _LONGEST_PERIOD_S)} if format.period_s else {},
    )
    if format.kind == "ff":  # RMS flips its frames before it sums them up
        settings = overruled(settings, "calibration", flip="none")
    return overruled(settings, "detection", **reduce(laid_over, layers))
