"""The settings that suit a format of frames, whether they come live, from the backlog or from a file."""

import hashlib
from contextlib import suppress
from functools import reduce
from pathlib import Path

from acquisition.camera import FrameFormat
from daemon.config.loading import laid_over, overruled
from daemon.config.settings import Settings
from daemon.errors import UserError, cause
from daemon.formats.text import software
from detect.judge.weights import Weights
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


def digest_of(settings: Settings) -> str:
    """Of the release, and of all the settings and files that a measurement depends on."""
    digest = hashlib.sha256(software().encode())
    for table in (settings.detection, settings.calibration, settings.site, settings.judge):
        for name, value in sorted(table.model_dump(exclude_defaults=True, exclude={"frame_period_s"}).items()):
            with suppress(OSError):
                value = hashlib.sha256(value.read_bytes()).hexdigest() if isinstance(value, Path) else value
            digest.update(repr((name, value)).encode())
    return digest.hexdigest()[:16]


def weights_of(settings: Settings) -> Weights | None:
    """None stands for those that are shipped."""
    try:
        return Weights.load(path) if (path := settings.judge.weights) else None
    except (OSError, ValueError) as error:
        reason = f"{path}: {cause(error)}" if isinstance(error, OSError) else str(error)
        raise UserError(f"{reason}. Give judge.weights a file of `meteord refit-judge`.") from None
