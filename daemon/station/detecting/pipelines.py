"""A pipeline for each format of frames. A stream may change its size or rate, and the settings must follow."""

from functools import partial

from acquisition import read_recorded
from acquisition.camera import FrameFormat
from daemon.config.loading import laid_over, overruled
from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.formats.images import load_images
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.station.common.plan import StationPlan


class Pipelines:
    """`misfit` names a dark, flat, mask or plate that the live frames must do without."""

    def __init__(self, plan: StationPlan, outputs: Outputs) -> None:
        self.misfit: str | None = None
        self._plan, self._outputs = plan, outputs

    def new(self, format: FrameFormat, live: bool = False) -> Pipeline:
        plan, settings = self._plan, self._plan.settings
        if plan.follows_format:
            settings, misfit = _suited(settings, format)
            self.misfit = misfit if live and format.period_s else self.misfit
        stored = partial(read_recorded, plan.folder.recordings, plan.camera)
        source = FrameSource(plan.camera, format[:2], stored, "video" if plan.follows_format else "emccd")
        return Pipeline(source, self._outputs, settings, live=live)


def _suited(settings: Settings, format: FrameFormat) -> tuple[Settings, str | None]:
    told = {"frame_period_s": format.period_s} if format.period_s else {}
    clipping = {"background": {"saturation_counts": format.top_counts}} if format.top_counts else {}
    given = settings.detection.model_dump(exclude_defaults=True)
    settings, misfit = overruled(settings, "detection", **laid_over(clipping, given) | told), None
    roles = ("dark", "flat", "mask", "plate")
    for role in roles:
        try:
            load_images(settings.calibration.model_copy(update=dict.fromkeys(set(roles) - {role})), *format[:2])
        except UserError as error:
            misfit = str(error).rstrip(".")
            settings = settings.model_copy(update={"calibration": settings.calibration.model_copy(update={role: None})})
    return settings, misfit
