"""One track in flight: followed frame by frame, with its pixels hidden from the front ends."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from detect.history import History
from detect.reports.duplicates import Flight
from detect.tracks.confirm import Matcher, Sighting
from detect.tracks.motion import Motion

PATIENCE_FRAMES = 18  # a track stays open this long after its last light, for the blind search to catch up
_FIT_POWER, _FIT_LENGTH_PX = 400, 30  # the latest frames are fitted, back to this much squared SNR and path
_MIN_FIT_FRAMES, _MAX_FIT_FRAMES = 5, 32
_LIT_SNR = 5
_WAKE_HEIGHT_SIGMA = 2.5  # a brighter streak may leave a wake that could be seen


@dataclass(frozen=True)
class Step:
    """One frame of a track: the leading edge at its end, the streak's SNR and its height in sigma."""

    seq: int
    time: float  # the frame's start; NaN for one that never came
    head: complex
    snr: float
    height: float


class Track:
    def __init__(self, number: int, owner: int, sighting: Sighting, history: History, matcher: Matcher) -> None:
        self.number, self.owner = number, owner
        self.detector, self.significance = sighting.detector, sighting.significance
        self.motion, self.first, self.stop = sighting.motion, sighting.first, sighting.stop
        self.alerted = False
        self.steps: deque[Step] = deque()  # from `first`, or the end of the last leg, to `stop`
        self.origin = self.motion.at(self.first)
        self.peak_height = 0.0
        self._history, self._matcher = history, matcher
        self._add_steps(self.first, list(zip(sighting.snr, sighting.heights, strict=True)))
        self._unlit: list[tuple[float, float]] = []  # SNR and height of the frames since `stop`
        for seq in range(max(self.first - 2, history.oldest_recent), min(self.stop, history.newest + 1)):
            self._claim(seq)

    @property
    def speed(self) -> float:
        """The mean over the whole track, in pixels a frame."""
        return abs(self.motion.at(self.stop) - self.origin) / (self.stop - self.first)

    @property
    def flight(self) -> Flight:
        """The latest part of the track."""
        begin = max(self.first, self.stop - 2 * _MAX_FIT_FRAMES)
        middle = self.motion.at((begin + self.stop) / 2)
        return Flight(middle, self.motion.heading * self.motion.speed, begin, self.stop)

    @property
    def ended(self) -> bool:
        return len(self._unlit) >= PATIENCE_FRAMES * (2 if self.motion.speed < 1.5 else 1)

    def follow(self) -> None:
        """Measure the frames that have come since the last call, and claim their pixels."""
        for seq in range(self.stop + len(self._unlit), self._history.newest + 1):
            (snr,), (norm,), (fits,) = self._matcher.scores(self.motion, seq, seq + 1, self.owner)
            recent = [step.snr for step in self._latest(4)]
            usual = sum(recent) / len(recent)
            if not fits and (self._unlit or usual < 6):  # a bright track may be flaring; a faint one met a cosmic ray
                snr = min(snr, 0.0)
            self._unlit.append((snr, snr / max(norm, 1)))
            # Each frame pays a toll, so that noise cannot draw a track out for ever.
            toll = min(max(usual / 2, 0.9), 2.5)
            if sum(min(snr, 3 * toll + 2) - toll for snr, _ in self._unlit if snr) > 0 and snr > toll:
                self._extend()
            self._claim(seq)

    def absorb(self, sighting: Sighting) -> None:
        """Take in another sighting of the same meteor, from before or after what is known."""
        if sighting.stop > self.stop:
            self.motion = sighting.motion
            known = dict(enumerate(self._unlit, self.stop))
            known.update(enumerate(zip(sighting.snr, sighting.heights, strict=True), sighting.first))
            self._add_steps(self.stop, [known.get(seq, (0.0, 0.0)) for seq in range(self.stop, sighting.stop)])
            self.stop, self._unlit = sighting.stop, []
        if sighting.first < self.first and self.steps[0].seq == self.first:
            seen = dict(enumerate(zip(sighting.snr, sighting.heights, strict=True), sighting.first))
            for seq in range(self.first - 1, sighting.first - 1, -1):
                head = sighting.motion.at(seq + 1)
                self.steps.appendleft(Step(seq, self._history.time(seq), head, *seen.get(seq, (0.0, 0.0))))
            self.first, self.origin = sighting.first, sighting.motion.at(sighting.first)
        for seq in range(sighting.first, sighting.stop):
            self._claim(seq, sighting.motion)

    def restate(self, sighting: Sighting) -> bool:
        """Take a sighting's motion for our own if it passes through our light: a cosmic ray can mislead a first fit."""
        if self.stop - self.first > _MIN_FIT_FRAMES or not self.stop < sighting.stop <= self.stop + PATIENCE_FRAMES:
            return False
        motion, lit = sighting.motion, [step for step in self.steps if step.snr > _LIT_SNR]
        if sum(abs(step.head - motion.at(step.seq + 1)) <= 3 + 0.6 * motion.speed for step in lit) < 2:
            return False
        self.steps = deque(replace(step, head=motion.at(step.seq + 1)) for step in self.steps)
        self.origin = motion.at(self.first)
        return True

    def _latest(self, count: int) -> list[Step]:
        return [self.steps[-back] for back in range(1, min(count, len(self.steps)) + 1)]

    def _extend(self) -> None:
        first, lit = self.stop, self._unlit
        self.stop, self._unlit = first + len(lit), []
        earlier = [(step.snr, step.height) for step in self._latest(_MAX_FIT_FRAMES)]
        heights, power = [], 0.0
        for snr, height in [*reversed(lit), *earlier][:_MAX_FIT_FRAMES]:
            heights.append(height)
            power += max(snr, 0) ** 2
            length_px = len(heights) * self.motion.speed
            if power >= _FIT_POWER and len(heights) >= _MIN_FIT_FRAMES and length_px >= _FIT_LENGTH_PX:
                break
        if self.motion.speed >= 1.5 or self.stop % 4 == 0:  # what is slow stays long, and changes little
            # A flare, or a strobe beside the track, must not take over the fit.
            weights = np.maximum(np.array(heights[::-1]) / max(sorted(heights)[len(heights) // 2], 1), 1) ** -3
            self.motion = self._matcher.tuned(self.motion, self.stop - len(weights), weights, self.owner)
        self._add_steps(first, lit)

    def _add_steps(self, first: int, measures: list[tuple[float, float]]) -> None:
        for seq, (snr, height) in enumerate(measures, first):
            self.steps.append(Step(seq, self._history.time(seq), self.motion.at(seq + 1), float(snr), float(height)))
            self.peak_height = max(self.peak_height, float(height))

    def _claim(self, seq: int, motion: Motion | None = None) -> None:
        motion, height = motion or self.motion, self.peak_height
        radius = 1 + self._matcher.psf_sigma_px * math.sqrt(4 + 2 * math.log1p(height * height)) + height / 12
        tail, head = motion.at(seq - 1), motion.at(seq + 1.5)
        if height > _WAKE_HEIGHT_SIGMA and motion.speed >= 1.5:
            tail = self.origin if seq > self.first else tail
            head = motion.at(min(seq, self.stop + 1) + 1.5)
        self._history.claim(seq, tail, head, radius, self.owner)
