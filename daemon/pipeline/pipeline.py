"""The one path that live, replayed and recorded frames all take."""

import math
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from acquisition import Frame
from daemon.config.settings import Settings
from daemon.errors import UserError, described
from daemon.pipeline.calibrating import COMPLETION_REACH_S, SkyCalibration
from daemon.pipeline.event_maker import EventMaker, tune
from daemon.pipeline.event_recorder import EventRecorder
from daemon.pipeline.fitting import weights_of
from daemon.pipeline.pace import SearchPace
from daemon.pipeline.pointing import Pointer
from daemon.pipeline.sky_notes import SkyNoteTaker
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.records import Health, StationSite
from daemon.storage.calibrations import calibration_folder
from daemon.storage.set_aside import set_aside
from detect import Report
from detect.detector import Detector
from detect.model.reports import MeasuredEvent, Retraction, TrackAlert
from kernels.cores import usable_cores

_PIXELS_FOR_A_THREAD = 500_000  # about a third of a core, at video rates
_WEAK_PER_HOUR = 300  # that noise may give; twice as many bring 1% more orbits, and each costs another site a look
_KNOCK_WARNING = "the camera moved, or its clock jumped, about this time; directions may be wrong"

_Found = TypeVar("_Found")


class SearchFailure(Exception):
    """The detector broke on the frames that it had in hand. A new one has taken its place."""


class Pipeline:
    """Searches one camera's frames, of one size, and stores and announces what it finds.

    Only a `live` pipeline raises alerts, and it starts by taking over what an earlier one left open.
    `calibrations` is another folder's calibration/, which is read beside this folder's own.
    """

    def __init__(
        self, source: FrameSource, outputs: Outputs, settings: Settings, *, live: bool, calibrations: Path | None = None
    ) -> None:
        self._source, self._outputs, self._settings, self._live = source, outputs, settings, live
        self._weights = weights_of(settings)
        folders = [calibration_folder(outputs.catalogue.folder), *filter(None, [calibrations])]
        self._sky = SkyCalibration(settings, source, folders, live=live)
        self._calibration = self._sky.latest
        self._confirmed_time = math.inf  # since when the plate has been used without stars to confirm it
        self._maker, self._shedding_step = EventMaker(source, settings, self._sky), 0
        self._detector, self._pace = self._new_detector(), SearchPace()
        self.frames_searched_before = 0  # by detectors or pipelines that were replaced
        self._recorder = EventRecorder(outputs, source, settings)
        self._notes = SkyNoteTaker(
            str(source.camera), settings, outputs, self._recorder.announcer.worker, self._sky.ignored
        )
        site = StationSite.of(self._sky.site) if self._sky.site else None
        self._pointer = Pointer(source, site, flattened=self._sky.images.flat is not None)
        if live:
            self._recorder.recover()
            self._announce_view()

    def push(self, frame: Frame) -> None:
        """The frame is kept for snippets and calibration, so its pixels must not change afterwards."""
        frame = _in_bytes(frame) if self._source.kind == "video" else frame
        self._maker.frames.add(frame)
        self._confirmed_time = min(self._confirmed_time, frame.time)
        self._sky.push(frame)
        self._follow_calibration()
        self._search(partial(self._pushed, frame))
        self._notes.follow(frame.time, self._detector, self._calibration)
        if self._settings.snippets.enabled:
            self._recorder.cutter.add(frame)

    def poll(self) -> None:
        """Call it when no frame comes."""
        self._follow_calibration()
        self._search(self._detector.poll)

    def set_shedding(self, step: int) -> None:
        if step != self._shedding_step:  # no spell holds frames that were searched at less than full depth
            self._notes.end_stream(self._detector, self._calibration)
        self._detector.set_shedding(step)
        self._shedding_step = step

    def settle(self) -> float | None:
        """The time before which every meteor that began is in the catalogue, if there is one yet."""
        settled_time = self._detector.readings().settled_time
        if settled_time is not None:
            self._recorder.settle(settled_time)
        return settled_time

    def end_stream(self) -> None:
        """Returns when all is searched, stored, cut and announced. Another stream may follow."""
        self._sky.end_stream()
        self._follow_calibration()
        self._notes.end_stream(self._detector, self._calibration)
        self._search(self._detector.finish)
        self._recorder.end_stream()

    def break_off(self) -> None:
        """Leaves open alerts and promised snippets to the next live pipeline."""
        self._notes.end_stream(self._detector, self._calibration)
        self._recorder.cutter.worker.wait()
        self._recorder.announcer.worker.wait()

    def has_open_alerts(self) -> bool:
        return self._recorder.has_open_alerts()

    def has_a_newer_mask(self) -> bool:
        """Whether one has been painted since this pipeline was made. A new pipeline takes it up."""
        return self._sky.has_a_newer_mask()

    @property
    def is_blinded(self) -> bool:
        return self._detector.is_blinded

    def readings(self) -> Health:
        found, sky = self._detector.readings(), self._sky.readings()
        depth_mag = None
        if sky.zero_point_mag is not None and found.faintest_sum_counts:
            depth_mag = round(sky.zero_point_mag - 2.5 * math.log10(found.faintest_sum_counts), 2)
        found = replace(found, frames_searched=found.frames_searched + self.frames_searched_before)
        return Health.of(found) | sky | Health(faintest_meteor_mag=depth_mag) | Health.of(self._outputs.counts)

    def close(self) -> None:
        self._detector.close()
        self._sky.close()
        self._recorder.close()

    def _new_detector(self) -> Detector:
        settings, size, images = self._settings.detection, self._source.size, self._sky.images
        clock, threads = None, self._settings.station.search_threads
        if self._live:
            clock = time.thread_time
            threads = threads or min(math.ceil(size[0] * size[1] / _PIXELS_FOR_A_THREAD), usable_cores())
        corrections = images.dark, images.flat, self._sky.ignored
        weak_per_hour = _WEAK_PER_HOUR if self._outputs.hold else 0
        return Detector(
            settings, *size, *corrections, clock, threads or 1, weights=self._weights, weak_per_hour=weak_per_hour
        )

    def _pushed(self, frame: Frame) -> list[Report]:
        began = time.monotonic()
        reports = self._detector.push(frame.pixels, frame.seq, frame.time, copy=False)
        if self._live and not self._settings.station.search_threads:
            self._detector.set_hurry(self._pace.hurries_after(began, time.monotonic()))
        return reports

    def _guarded(self, step: Callable[[], list[_Found]]) -> list[_Found]:
        try:
            return step()
        except Exception as error:
            self.frames_searched_before += self._detector.readings().frames_searched
            self._detector.close()
            self._detector = self._new_detector()
            tune(self._detector, self._calibration)
            self._recorder.forget_tracks()
            self._pointer.forget_all()
            raise SearchFailure(described(error)) from error

    def _search(self, step: Callable[[], list[Report]]) -> None:
        reports = self._guarded(step)
        if self._detector.has_found_a_track and self._sky.want_plate():
            self._follow_calibration()
        for report in reports:
            if isinstance(report, TrackAlert):
                if self._live:
                    self._recorder.enter_alert(report.track, self._pointer.in_flight(report, self._calibration))
                continue
            self._pointer.forget(report.track)
            if isinstance(report, Retraction):
                self._recorder.enter_retraction(report.track, report.reason)
            else:
                self._enter_event(report)
        for progress in self._guarded(self._detector.progress) if self._live else ():
            self._recorder.enter_progress(progress.track, self._pointer.in_flight(progress, self._calibration))
        if hold := self._outputs.hold:
            for weak in self._detector.take_weak_tracks():
                self._recorder.announcer.worker.submit(partial(hold, self._maker.held(weak)))
        self._recorder.raise_any_failure()

    def _enter_event(self, found: MeasuredEvent) -> None:
        try:
            self._recorder.enter_event(self._maker.event(found), found.track)
        except Exception as error:
            if isinstance(error, UserError | OSError) or not self._outputs.sets_aside:
                raise  # after a fault of the disk, the next process searches these frames again
            self._outputs.counts.events_set_aside += 1
            self._recorder.enter_retraction(found.track, "it could not be stored")
            name, reason = f"event_at_{found.picks[0].time:.3f}", f"an event could not be stored ({described(error)})"
            set_aside(self._outputs.catalogue.folder, name, reason, f"{found}\n\n{traceback.format_exc()}")

    def _follow_calibration(self) -> None:
        self._sky.poll()
        old, new = self._calibration, self._sky.latest
        if new is old:
            return
        self._calibration, announcer = new, self._recorder.announcer
        tune(self._detector, self._calibration)
        if new.knocks > old.knocks:
            announcer.doubt(self._confirmed_time, new.time, _KNOCK_WARNING)
        if new.photometry is not old.photometry:
            self._confirmed_time = new.time
            if old.photometry is None or new.plate is not old.plate:
                span = new.time - COMPLETION_REACH_S, new.time + COMPLETION_REACH_S
                announcer.complete(*span, partial(self._sky.completed, calibration=new))
        if self._live and new.plate is not old.plate:
            self._announce_view()
        if self._settings.catalogue.max_events and new.plate is not old.plate:
            announcer.worker.submit(self._forget_calibrations)

    def _announce_view(self) -> None:
        announce, view = self._outputs.announce, partial(self._pointer.view, self._calibration)
        self._recorder.announcer.worker.submit(lambda: announce("station", view()))

    def _forget_calibrations(self) -> None:
        with suppress(OSError):
            first_time = self._outputs.catalogue.first_time(str(self._source.camera))
            self._sky.store.forget_before(first_time or self._calibration.time)


def _in_bytes(frame: Frame) -> Frame:
    """Where its counts fit, since a few dozen frames are held."""
    fits = frame.pixels.dtype == np.uint16 and frame.pixels.max() <= np.iinfo(np.uint8).max
    return replace(frame, pixels=frame.pixels.astype(np.uint8)) if fits else frame
