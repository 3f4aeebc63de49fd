"""Measures the live picture for somebody who aims and focuses. It works only while they look."""

import math
import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from acquisition import Frame
from acquisition.vid_format import header_mask
from calibration.plate import Plate
from calibration.psf import HALF_WIDTH_PER_SIGMA
from calibration.sky import Array, Place, Sky
from calibration.stars import Stars, find_stars
from calibration.tracking import PlateTracker
from daemon.dashboard.live import subscriber_of, white_counts
from daemon.dashboard.station import StationView
from daemon.errors import UserError
from daemon.messaging.frames import decode_frame
from daemon.records import RunPosition
from daemon.storage.calibrations import CalibrationStore, calibration_folder
from daemon.storage.painted_masks import last_mask, read_mask
from meteord_client.messages import MalformedMessage
from meteord_client.subscriber import Subscriber

UNWATCHED_S = 10.0
HISTORY_S = 120
_POINTING_HOLDS_S = 10.0  # beyond the time that the next fit may take, which is long on a busy computer
_STACK_FRAMES, _STACK_S, _PAUSE_S = 8, 0.4, 0.2
_LEAST_WIDTHS = 3
_TOPICS = ("frame", "aim")


class Reading(NamedTuple):
    time: float
    stars: int
    half_width_px: float | None
    white_share: float


class FoundPlate(NamedTuple):
    """Of the picture's middle. Without a site, it has no azimuth or altitude."""

    stale_at: float
    ra_deg: float
    dec_deg: float
    azimuth_deg: float | None
    altitude_deg: float | None
    plate: Plate


class AimPicture(NamedTuple):
    position: RunPosition
    mean: Array
    brightest: tuple[int, int] | None  # x and y of the brightest star that is not saturated
    taken_at: float


class AimWatch:
    def __init__(self, station: StationView) -> None:
        self.look: AimPicture | None = None
        self.pointing: FoundPlate | None = None
        self.readings: deque[Reading] = deque(maxlen=3 * HISTORY_S)
        self.trouble: str | None = None
        self._station, self._watched_at = station, 0.0
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._tracker: PlateTracker | None = None

    def watch(self) -> None:
        with self._lock:
            self._watched_at = time.monotonic()
            if not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._listen, name="aim", daemon=True)
                self._thread.start()

    def _listen(self) -> None:
        """Ends on silence too, and the next look connects anew. A search for a plate holds up no picture."""
        solving: Future[None] | None = None
        try:
            socket = self._station.description().sockets["frames"]
            with closing(subscriber_of(socket, [], _STACK_FRAMES)) as frames, ThreadPoolExecutor(1, "plate") as pool:
                self.trouble = self._tracker = None
                while time.monotonic() - self._watched_at < UNWATCHED_S and (stack := _next_stack(frames)):
                    position, stars = stack[-1][0], self._measure(stack)
                    if solving is None or solving.done():
                        solving = pool.submit(self._solve, position, stars)
        except UserError as error:
            self.trouble = str(error)

    def _measure(self, stack: list[tuple[RunPosition, Frame]]) -> Stars:
        position = stack[-1][0]
        mean = np.asarray(np.mean([frame.pixels for _, frame in stack], axis=0, dtype=np.float32))
        ignored, camera = header_mask(mean.shape), self._station.description().camera or ""
        with suppress(UserError):
            if painted := last_mask([calibration_folder(self._station.folder)], camera):
                ignored |= read_mask(painted, (position.width, position.height))
        is_white = mean >= 0.9 * white_counts(position)
        stars = find_stars(mean, ignored, is_white)
        sigmas_px = stars.sigmas_px[np.isfinite(stars.sigmas_px)]
        half_width_px = HALF_WIDTH_PER_SIGMA * float(np.median(sigmas_px)) if len(sigmas_px) >= _LEAST_WIDTHS else None
        self.readings.append(Reading(time.time(), len(stars), half_width_px, float(is_white.mean())))
        brightest = next(((round(x), round(y)) for x, y in stars.pixels[~stars.saturated]), None)
        self.look = AimPicture(position, mean, brightest, time.monotonic())
        return stars

    def _solve(self, position: RunPosition, stars: Stars) -> None:
        described, began_at = self._station.description(), time.monotonic()
        place = Place(site.latitude_deg, site.longitude_deg, site.height_m) if (site := described.site) else None
        if self._tracker is None:
            store = CalibrationStore([calibration_folder(self._station.folder)], described.camera or "", stars.size)
            last_plate, is_video = store.plate(position.time, place).plate, position.frame_period_s is not None
            self._tracker = PlateTracker(position.width, None, place, last_plate, is_video)
        if match := self._tracker.follow(stars, position.time):
            plate = match.plate
            ra_deg, dec_deg = Sky(plate.place, position.time).j2000(plate.directions(plate.centre_px[None]))
            azimuth_deg, altitude_deg = plate.centre() if plate.has_horizon else (None, None)
            stale_at = 2 * time.monotonic() - began_at + _POINTING_HOLDS_S
            self.pointing = FoundPlate(stale_at, float(ra_deg[0]), float(dec_deg[0]), azimuth_deg, altitude_deg, plate)
        else:
            self.pointing = None


def _next_stack(frames: Subscriber) -> list[tuple[RunPosition, Frame]]:
    """A few frames in a row. Between stacks it does not listen, so that the station sends it nothing."""
    while frames.receive(_PAUSE_S):
        pass
    stack: list[tuple[RunPosition, Frame]] = []
    end_at = math.inf
    for topic in _TOPICS:
        frames.subscribe(topic)
    while len(stack) < _STACK_FRAMES and (parts := frames.receive(min(UNWATCHED_S, max(0, end_at - time.monotonic())))):
        end_at = min(end_at, time.monotonic() + _STACK_S)
        with suppress(MalformedMessage):
            stack.append(decode_frame(parts))
    for topic in _TOPICS:
        frames.unsubscribe(topic)
    return [each for each in stack if each[1].pixels.shape == stack[-1][1].pixels.shape]
