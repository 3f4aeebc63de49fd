"""The one path that live, replayed and recorded frames all take."""

import time
from collections.abc import Iterable
from dataclasses import asdict

from detect.detector import Detector

from acquisition import CameraCode, Frame
from daemon.config.images import load_images
from daemon.config.settings import Settings
from daemon.messaging.messages import Body
from daemon.pipeline.ledger import Announce, Ledger
from daemon.pipeline.snippets import ReadStored, SnippetCutter
from daemon.storage.catalogue import Catalogue
from detect import Alert, Report


class Pipeline:
    """Searches one camera's frames, of one size, and stores and announces what it finds.

    Only a `live` pipeline raises alerts, and it starts by taking over what an earlier one left open.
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
    ) -> None:
        self._live = live
        self._cuts_snippets = settings.snippets.enabled
        images = load_images(settings.calibration, *size)
        self._detector = Detector(
            settings.detection, *size, images.dark, images.flat, images.mask, clock=time.thread_time if live else None
        )
        self._ledger = Ledger(catalogue, str(camera), settings.detection, announce, self._on_event)
        self._cutter = SnippetCutter(catalogue, camera, settings, read_stored, self._ledger.announce_snippet)
        if live:
            self._ledger.recover()
            self._cutter.recover()

    def push(self, frame: Frame) -> None:
        """The frame is kept for snippets, so its pixels must not change afterwards."""
        self._enter(self._detector.push(frame.pixels, frame.seq, frame.time))
        if self._cuts_snippets:
            self._cutter.add(frame)

    def poll(self) -> None:
        """Call it when no frame comes."""
        self._enter(self._detector.poll())

    def settle(self) -> float | None:
        """The time before which every meteor that began is in the catalogue, if there is one yet."""
        settled_time = self._detector.readings().settled_time
        if settled_time is not None:
            self._ledger.settle(settled_time)
        return settled_time

    def end_stream(self) -> None:
        """Returns when all is searched, stored, cut and announced. Another stream may follow."""
        self._enter(self._detector.finish())
        self._cutter.end_stream()
        self._ledger.end_stream()

    def readings(self) -> Body:
        return asdict(self._detector.readings()) | self._ledger.counts | self._cutter.counts

    def close(self) -> None:
        self._detector.close()
        self._cutter.worker.close()
        self._ledger.worker.close()

    def _enter(self, reports: Iterable[Report]) -> None:
        for report in reports:
            if self._live or not isinstance(report, Alert):
                self._ledger.enter(report)
        self._cutter.worker.check()
        self._ledger.worker.check()

    def _on_event(self, event_id: str) -> None:
        if self._cuts_snippets:
            self._cutter.order(event_id)
