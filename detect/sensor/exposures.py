"""From frames as they were stored to frames as they were exposed: each picture once, and each field on its own."""

from collections import deque
from typing import NamedTuple

import numpy as np

from detect.model.settings import DetectionSettings
from detect.sensor.changes import ChangeMeter
from detect.sensor.interlacing import FieldSplitter, Interlacing, may_be_interlaced
from detect.sensor.repeats import Repeats
from kernels.crew import ALONE, Crew
from kernels.decorators import Array

KEPT_FRAMES = 40  # are searched again when they turn out to have been exposed otherwise
_MAX_STALLED_FRAMES = 3  # more exact copies in a row are a still scene or a dead camera, which the background must see
_FROZEN_RATE = 1 / 32
_BLANK_SHARE = 0.8  # a caption may stay
_FIRST_ROWS = {"top": 0, "bottom": 1}


class StoredFrame(NamedTuple):
    pixels: Array
    seq: int
    time: float
    change: float = np.inf  # its size, since the frame before


class ExposedFrame(NamedTuple):
    """`number` counts exposures, and `seq` is the stored frame that it begins in."""

    pixels: Array
    number: int
    time: float
    seq: int


class Exposures:
    def __init__(self, settings: DetectionSettings, mask: Array, crew: Crew = ALONE) -> None:
        self._setting, self._meter = settings.interlacing, ChangeMeter(mask, crew.for_light_work(mask.size))
        self._seeks_repeats = settings.find_repeats and not settings.has_slow_frames
        self._repeats, self._interlacing = Repeats(), Interlacing()
        self._interlacing.first_row = _FIRST_ROWS.get(settings.interlacing)
        self._kept: deque[StoredFrame] = deque(maxlen=KEPT_FRAMES)
        self._newest = np.zeros((0, 0), np.uint16)  # the last of those, in 16 bits
        self._splitter: FieldSplitter | None = None
        self._copies: list[StoredFrame] = []  # of the picture that is coming
        self._begin = 0.0
        self._number = self._stalled_frames = self._frames_seen = 0
        self.frames_per_exposure, self._first_row = (
            1.0 / (1 + (self._setting in _FIRST_ROWS)),
            self._interlacing.first_row,
        )
        self.frozen_share = 0.0  # of the pixels, that equal those of the frame before
        self.is_outdated = False  # the frames have shown that they were exposed otherwise

    @property
    def kept_from_time(self) -> float:
        return self._kept[0].time

    def comes_back(self, pixels: Array, after_frames: int) -> bool:
        """Whether this is a picture again, after so many that were all one black or white."""
        if self._stalled_frames < after_frames or not self._kept:
            return False
        before, now = self._kept[-1].pixels[4::8, 4::8], pixels[4::8, 4::8]
        level = np.median(before)
        return bool(np.mean(before == level) > _BLANK_SHARE and np.mean(now != level) > _BLANK_SHARE)

    def look(self, pixels: Array, seq: int, time: float, period_s: float) -> None:
        """Take in a stored frame of counts in 8 or 16 bits, which is kept as it is and must not change."""
        frame, before, self._newest = StoredFrame(pixels, seq, time), self._newest, _wide(pixels)
        if self._kept:
            change = self._meter.measure(before, self._newest)
            frame, self._frames_seen = frame._replace(change=change.size), self._frames_seen + 1
            self.frozen_share += (change.frozen_share - self.frozen_share) * max(1 / self._frames_seen, _FROZEN_RATE)
            if self._seeks_repeats and self._first_row is None:
                self.is_outdated |= self._repeats.look(seq, change.size)
            if self._setting == "auto" and self.frames_per_exposure <= 1 and may_be_interlaced(period_s):
                self.is_outdated |= self._interlacing.look(seq, before, self._newest, change)
        self._kept.append(frame)

    def newest(self, period_s: float) -> list[ExposedFrame]:
        """Those that the newest frame completes."""
        return self._exposures(self._kept[-1]._replace(pixels=self._newest), period_s)

    def again(self, period_s: float) -> list[ExposedFrame]:
        """Those of the kept frames, by what is now known of them."""
        self._first_row, self._splitter, self._copies, self.is_outdated = self._interlacing.first_row, None, [], False
        self.frames_per_exposure = self._repeats.frames_per_picture if self._first_row is None else 0.5
        self._repeats.rewind(self._kept[0].seq)
        return [exposure for frame in self._kept for exposure in self._exposures(frame, period_s)]

    def end_stream(self, period_s: float) -> list[ExposedFrame]:
        last = self._picture(period_s)
        self._kept.clear()
        self._repeats, self._splitter, self.is_outdated = Repeats(), None, False
        self._first_row = self._interlacing.first_row  # a camera stays interlaced, but may change its rate
        self.frames_per_exposure = 1.0 if self._first_row is None else 0.5
        return last

    def _exposures(self, frame: StoredFrame, period_s: float) -> list[ExposedFrame]:
        pixels, seq, time, change = frame
        if self.frames_per_exposure > 1:
            begin = self._repeats.new_picture_at(seq, min(change, 1e9))
            done = [] if begin is None else self._picture(period_s)
            if begin is not None:
                self._number += max(round((begin - self._begin) / self.frames_per_exposure), 1) if done else 0
                self._begin = begin
            if begin is not None or self._copies:
                self._copies.append(frame)
            return done
        self._stalled_frames = 0 if change else self._stalled_frames + 1
        if 0 < self._stalled_frames <= _MAX_STALLED_FRAMES:
            return []
        if self._first_row is None:
            return [ExposedFrame(_wide(pixels), seq, time, seq)]
        self._splitter = self._splitter or FieldSplitter([each.pixels for each in self._kept])
        fields = (self._splitter.field(_wide(pixels), row) for row in (self._first_row, 1 - self._first_row))
        return [
            ExposedFrame(field, 2 * seq + half, time + half * period_s / 2, seq) for half, field in enumerate(fields)
        ]

    def _picture(self, period_s: float) -> list[ExposedFrame]:
        """The mean of the copies. If they were none after all, that is a longer exposure, and loses no light."""
        copies, self._copies = self._copies, []
        if not copies:
            return []
        total = np.full(copies[0].pixels.shape, len(copies) // 2, np.uint32)
        for copy in copies:
            total += copy.pixels
        seq, time = copies[0].seq, copies[0].time + (self._begin - copies[0].seq) * period_s
        return [ExposedFrame((total // len(copies)).astype(np.uint16), self._number, time, seq)]


def _wide(pixels: Array) -> Array:
    return pixels.astype(np.uint16, copy=False)
