"""The one path that live, replayed and recorded frames all take."""

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from acquisition import CameraCode, Frame
from daemon.config.settings import Settings
from daemon.pipeline.calibrating import COMPLETION_REACH_S, SkyCalibration
from daemon.pipeline.event_recorder import Announce, EventRecorder
from daemon.pipeline.frame_log import FrameLog
from daemon.pipeline.snippets import ReadStored, SnippetCutter
from daemon.records.maps import Body
from daemon.storage.calibrations import calibration_folder
from daemon.storage.catalogue import Catalogue
from detect import Alert, Event, Report
from detect.calibration.calibrator import Calibration
from detect.detector import Detector

_PSF_HALF_WIDTHS_PX = 0.5, 5.0  # what is measured beyond them is no star
_KNOCK_WARNING = "the camera moved, or its clock jumped, about this time; directions may be wrong"


class Pipeline:
    """Searches one camera's frames, of one size, and stores and announces what it finds.

    Only a `live` pipeline raises alerts, and it starts by taking over what an earlier one left open.
    `calibrations` is another folder's calibration/, which is read beside this folder's own.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        camera: CameraCode,
        settings: Settings,
        size: tuple[int, int],
        announce: Announce,
        read_stored: ReadStored,
        *,
        live: bool,
        event_files: bool = True,
        calibrations: Path | None = None,
    ) -> None:
        self._live = live
        self._cuts_snippets = settings.snippets.enabled
        self._catalogue = catalogue
        self._camera = str(camera)
        self._size = size
        self._forgets_calibrations = settings.catalogue.max_events is not None
        folders = [calibration_folder(catalogue.folder), *filter(None, [calibrations])]
        self._sky = SkyCalibration(settings, camera, size, folders, live=live)
        self._calibration = self._sky.latest
        self._confirmed_time = math.inf  # since when the plate has been used without stars to confirm it
        self._frames = FrameLog()
        images = self._sky.images
        self._detector = Detector(
            settings.detection, *size, images.dark, images.flat, images.mask, clock=time.thread_time if live else None
        )
        self._ledger = EventRecorder(
            catalogue,
            str(camera),
            settings.detection,
            announce,
            self._on_event,
            event_files=event_files,
            limits=settings.catalogue,
        )
        self._cutter = SnippetCutter(catalogue, camera, settings, read_stored, self._ledger.announce_snippet)
        if live:
            self._ledger.recover()
            self._cutter.recover()

    def push(self, frame: Frame) -> None:
        """The frame is kept for snippets and calibration, so its pixels must not change afterwards."""
        self._frames.add(frame)
        self._confirmed_time = min(self._confirmed_time, frame.time)
        self._sky.push(frame)
        self._follow_calibration()
        self._enter(self._detector.push(frame.pixels, frame.seq, frame.time))
        if self._cuts_snippets:
            self._cutter.add(frame)

    def poll(self) -> None:
        """Call it when no frame comes."""
        self._follow_calibration()
        self._enter(self._detector.poll())

    def set_shedding(self, step: int) -> None:
        self._detector.set_shedding(step)

    def settle(self) -> float | None:
        """The time before which every meteor that began is in the catalogue, if there is one yet."""
        settled_time = self._detector.readings().settled_time
        if settled_time is not None:
            self._ledger.settle(settled_time)
        return settled_time

    def end_stream(self) -> None:
        """Returns when all is searched, stored, cut and announced. Another stream may follow."""
        self._sky.end_stream()
        self._follow_calibration()
        self._enter(self._detector.finish())
        self._cutter.end_stream()
        self._ledger.end_stream()

    def readings(self) -> Body:
        found, sky = self._detector.readings(), self._sky.readings()
        depth = None
        if sky["zero_point_mag"] is not None and found.faintest_sum_counts:
            depth = round(sky["zero_point_mag"] - 2.5 * math.log10(found.faintest_sum_counts), 2)
        return asdict(found) | sky | {"faintest_meteor_mag": depth} | self._ledger.counts | self._cutter.counts

    def close(self) -> None:
        self._detector.close()
        self._sky.close()
        self._cutter.worker.close()
        self._ledger.worker.close()

    def _enter(self, reports: Iterable[Report]) -> None:
        for report in reports:
            if isinstance(report, Event):
                event, calibration = self._sky.measured(report)
                site, (width, height) = self._sky.site and asdict(self._sky.site), self._size
                context = {"site": site, "width": width, "height": height, "calibration": calibration}
                self._ledger.enter(event, context | self._frames.describe(event.picks))
            elif self._live or not isinstance(report, Alert):
                self._ledger.enter(report)
        self._cutter.worker.check()
        self._ledger.worker.check()

    def _follow_calibration(self) -> None:
        self._sky.poll()
        old, new = self._calibration, self._sky.latest
        if new is old:
            return
        self._calibration = new
        if new.psf and _PSF_HALF_WIDTHS_PX[0] <= (new.psf_half_width_px or 0) <= _PSF_HALF_WIDTHS_PX[1]:
            self._detector.set_psf_map(new.psf)
        self._detector.set_plate(new.plate)
        if new.knocks > old.knocks:
            self._ledger.doubt(self._confirmed_time, new.time, _KNOCK_WARNING)
        if new.photometry is not old.photometry:
            self._confirmed_time = new.time
            if old.photometry is None or new.plate is not old.plate:
                self._complete_earlier_events(new)
        if self._forgets_calibrations and new.plate is not old.plate:
            self._ledger.worker.submit(self._forget_calibrations)

    def _complete_earlier_events(self, calibration: Calibration) -> None:
        span = calibration.time - COMPLETION_REACH_S, calibration.time + COMPLETION_REACH_S
        self._ledger.complete(*span, lambda event: self._sky.completed(event, calibration))

    def _forget_calibrations(self) -> None:
        with suppress(OSError):
            self._sky.store.forget_before(self._catalogue.first_time(self._camera) or self._calibration.time)

    def _on_event(self, event_id: str) -> None:
        if self._cuts_snippets:
            self._cutter.order(event_id)
