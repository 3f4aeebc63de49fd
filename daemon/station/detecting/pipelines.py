"""A pipeline for each format of frames. A stream may change its size or rate, and the settings must follow."""

from functools import partial

from acquisition import read_recorded
from acquisition.camera import FrameFormat
from daemon.config.settings import Settings
from daemon.formats.images import misfits
from daemon.pipeline.fitting import fitted_to
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.station.common.plan import StationPlan


class Pipelines:
    """`misfit` names a dark, flat, mask or plate that the live frames must do without. `live` describes them."""

    def __init__(self, plan: StationPlan, outputs: Outputs) -> None:
        self.misfit: str | None = None
        self.live: tuple[FrameSource, Settings] | None = None
        self._plan, self._outputs = plan, outputs

    def new(self, format: FrameFormat, live: bool = False) -> Pipeline:
        plan = self._plan
        settings = fitted_to(format, plan.settings)
        if plan.follows_format:
            format = format._replace(kind="video")  # older VID files do not say so
            unfit = misfits(settings.calibration, *format.size)
            calibration = settings.calibration.model_copy(update=dict.fromkeys(unfit))
            settings = settings.model_copy(update={"calibration": calibration})
            self.misfit = "; ".join(unfit.values()) if live else self.misfit
        stored = partial(read_recorded, plan.folder.recordings, plan.camera)
        source = FrameSource(plan.camera, format.size, stored, format.kind)
        self.live = (source, settings) if live else self.live
        return Pipeline(source, self._outputs, settings, live=live)
