"""Numbers and times for the camera's frames, and the check of the clocks."""

import math
from collections import deque
from dataclasses import dataclass

from acquisition.camera import ClockQuality, Frame
from acquisition.clock import Clock
from acquisition.devices.gps import GpsReceiver
from acquisition.emccd import Exposure
from acquisition.ledger import Ledger

_NMEA_DELAY_S = 1.0
_SAME_SKY_S = 30.0
_AGREEMENT_S = 0.5  # between a gap in the stamps and the same gap in the arrivals
_STEP_REMEMBERED_S = 10.0
_CAMERA_TIME_REMEMBERED_S = 600.0
_OFFSET_FRAMES = 8
_RATE_BLOCK_S = 10.0
_RATE_BLOCKS = 4


def agrees_with_receiver(error_s: float, tolerance_s: float) -> bool:
    """Whether a clock that is so far ahead of a receiver's sentences may be right."""
    return -tolerance_s <= error_s <= _NMEA_DELAY_S + tolerance_s


@dataclass(frozen=True)
class _LastFrame:
    seq: int
    arrived_at: float
    stamp: float | None


class Timekeeper:
    """Turns exposures into frames. `seq` counts frame periods, so it runs on through losses and pauses.

    A frame's time is the camera's stamp whenever there is one. Other clocks only judge it.
    """

    def __init__(self, clock: Clock, receiver: GpsReceiver | None, tolerance_s: float) -> None:
        self.quality: ClockQuality = "unknown"
        self.camera_error_s: float | None = None  # the camera's clock minus the computer's
        self.rate_error: float | None = None  # the share by which frames come slower than they should
        self._clock, self._receiver, self._tolerance_s = clock, receiver, tolerance_s
        self.ledger = Ledger(clock.monotonic)
        self._last: _LastFrame | None = None
        self._period_s = 1.0
        self._repeats = self._overwritten = 0
        self._stepped_at = self._locked_at = -math.inf
        self._locked_lead_s = 0.0
        self._leads_s: deque[float] = deque(maxlen=_OFFSET_FRAMES)
        self._least_lags: deque[tuple[float, float]] = deque(maxlen=_RATE_BLOCKS + 1)
        self._rate_block = 0

    def frame(self, exposure: Exposure, period_s: float, readout_s: float) -> Frame:
        self._period_s = period_s
        overwritten = exposure.overwritten + self._overwritten
        missing = self._missing_before(exposure, self._last, overwritten) if self._last else 0
        self.ledger.enter(exposure.arrived_at, period_s, missing, overwritten=overwritten, repeated=self._repeats)
        seq = self._last.seq + 1 + missing if self._last else 0
        self._last, self._repeats, self._overwritten = _LastFrame(seq, exposure.arrived_at, exposure.time), 0, 0
        began_at = exposure.arrived_at - readout_s - period_s
        host_time = began_at + self._clock.time() - self._clock.monotonic()
        self._judge(exposure, began_at)
        self._measure_rate(exposure.arrived_at, seq)
        return Frame(seq, host_time if exposure.time is None else exposure.time, exposure.pixels, clock=self.quality)

    def note_stamp(self, exposure: Exposure) -> None:
        """Of any frame, so that the camera's GPS can forbid the gain when the computer takes day for night."""
        if exposure.gps_locked and exposure.time is not None:
            self._locked_at, self._locked_lead_s = exposure.arrived_at, exposure.time - exposure.arrived_at

    def note_repeat(self, exposure: Exposure) -> None:
        """It costs a frame only if it came in the place of one, which the next frame shows."""
        self._repeats += 1
        self._overwritten += exposure.overwritten

    def interrupt(self, by_fault: bool) -> None:
        self.ledger.interrupt(by_fault)
        self._leads_s.clear()
        self._least_lags.clear()

    def possible_times(self) -> list[float]:
        """The present by the computer, and by each GPS that disagrees with it."""
        now, host = self._clock.monotonic(), self._clock.time()
        camera = now + self._locked_lead_s if now - self._locked_at < _CAMERA_TIME_REMEMBERED_S else None
        others = (camera, self._receiver.time() if self._receiver else None)
        return [host, *(time for time in others if time is not None and abs(time - host) > _SAME_SKY_S)]

    def host_error_s(self) -> float | None:
        """The computer's clock minus the receiver's, which is up to a second late."""
        time = self._receiver.time() if self._receiver else None
        return None if time is None else self._clock.time() - time

    def host_is_wrong(self) -> bool:
        error_s = self.host_error_s()
        if error_s is not None and not self._agrees_with_receiver(error_s):
            return True
        is_judged = self.ledger.is_flowing and self.quality != "suspect"
        return is_judged and abs(self.camera_error_s or 0) > self._tolerance_s

    def _missing_before(self, exposure: Exposure, last: _LastFrame, overwritten: int) -> int:
        elapsed_s = exposure.arrived_at - last.arrived_at
        stamped_s = None if exposure.time is None or last.stamp is None else exposure.time - last.stamp
        if stamped_s is not None and (stamped_s <= 0 or abs(stamped_s - elapsed_s) > _AGREEMENT_S):
            if self.ledger.is_flowing and abs(stamped_s - (1 + overwritten) * self._period_s) > self._period_s / 2:
                self._stepped_at = exposure.arrived_at
                self._leads_s.clear()
            stamped_s = None
        if not self.ledger.is_flowing:
            return max(0, round((stamped_s or elapsed_s) / self._period_s) - 1)
        # Arrivals jitter too much to prove a gap, so without stamps only what is known to be missing counts.
        if stamped_s is None:
            return overwritten + self._repeats
        return max(overwritten, round(stamped_s / self._period_s) - 1)

    def _judge(self, exposure: Exposure, began_at: float) -> None:
        now, host_error_s = self._clock.monotonic(), self.host_error_s()
        if exposure.time is None:
            self.camera_error_s = None
            self.quality = "host" if host_error_s is None or self._agrees_with_receiver(host_error_s) else "suspect"
            return
        self._leads_s.append(exposure.time - began_at)
        lead_s = max(self._leads_s)  # a frame can arrive late, but not early
        self.camera_error_s = error_s = now + lead_s - self._clock.time()
        agrees = abs(error_s) <= self._tolerance_s
        if host_error_s is not None:
            # The receiver is coarse, so it overrules the computer only where that is plainly wrong.
            host_is_right = self._agrees_with_receiver(host_error_s)
            agrees = agrees if host_is_right else self._agrees_with_receiver(error_s + host_error_s)
        if not agrees or now - self._stepped_at < _STEP_REMEMBERED_S:
            self.quality = "suspect"
        else:
            self.quality = "gps" if exposure.gps_locked else "camera"

    def _agrees_with_receiver(self, error_s: float) -> bool:
        return agrees_with_receiver(error_s, self._tolerance_s)

    def _measure_rate(self, arrived_at: float, seq: int) -> None:
        """From the least delayed frame of every few seconds, so that a busy computer does not look like drift."""
        sample, lags = (arrived_at - seq * self._period_s, arrived_at), self._least_lags
        block = math.floor(arrived_at / _RATE_BLOCK_S)
        if lags and block == self._rate_block:
            lags[-1] = min(lags[-1], sample)
            return
        if len(lags) == lags.maxlen:  # the first block may be a short one
            (first_lag_s, first_at), (last_lag_s, last_at) = lags[1], lags[-1]
            self.rate_error = (last_lag_s - first_lag_s) / (last_at - first_at)
        self._rate_block = block
        lags.append(sample)
