"""Turns what a detector has measured in pixels into an event on the sky."""

from importlib.metadata import version

from calibration.calibrator import Calibration
from daemon.base.maps import plain
from daemon.config.settings import Settings
from daemon.formats.flux_input import with_shower
from daemon.pipeline.calibrating import SkyCalibration
from daemon.pipeline.fitting import digest_of
from daemon.pipeline.frame_log import FrameLog
from daemon.pipeline.wiring import FrameSource
from daemon.records import Event, EventCalibration, Pick, StationSite
from daemon.records.events import EventEvidence
from daemon.storage.names import held_id
from detect.detector import Detector
from detect.model.reports import MeasuredEvent

RELEASE = version("meteord")
_PSF_HALF_WIDTHS_PX = 0.5, 5.0  # what is measured beyond them is no star


class EventMaker:
    """Add each frame to `frames`."""

    def __init__(self, source: FrameSource, settings: Settings, sky: SkyCalibration) -> None:
        self._source, self._sky, self.frames = source, sky, FrameLog()
        self._origin = {"release": RELEASE, "settings_digest": digest_of(settings), "cued_by": None}

    def event(self, found: MeasuredEvent) -> Event:
        return with_shower(self._measured(found))

    def held(self, found: MeasuredEvent) -> Event:
        """With the id that it will have, if it is ever stored."""
        first = found.picks[0]
        return self._measured(found).changed(id=held_id(str(self._source.camera), first.time, first.x, first.y))

    def _measured(self, found: MeasuredEvent) -> Event:
        picks, calibration = self._sky.measured(found.picks)
        clock, time_error_s = self.frames.describe(picks)
        return Event(
            **plain({name: value for name, value in vars(found).items() if name not in ("track", "picks", "evidence")}),
            camera=str(self._source.camera),
            picks=[Pick.of(pick) for pick in picks],
            site=StationSite.of(self._sky.site) if self._sky.site else None,
            width=self._source.size[0],
            height=self._source.size[1],
            calibration=EventCalibration.of(calibration),
            evidence=EventEvidence.of(found.evidence) if found.evidence else None,
            clock=clock,
        ).changed(**self._origin, **({} if time_error_s is None else {"time_error_s": time_error_s}))


def tune(detector: Detector, calibration: Calibration) -> None:
    if calibration.psf and _PSF_HALF_WIDTHS_PX[0] <= (calibration.psf_half_width_px or 0) <= _PSF_HALF_WIDTHS_PX[1]:
        detector.set_psf_map(calibration.psf)
    detector.set_plate(calibration.plate)
