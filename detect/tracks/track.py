"""One track in flight: followed frame by frame, with its pixels hidden from the front ends."""

import math
from collections import deque
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from calibration.psf import streak_area_px
from detect.model.claims import FREE
from detect.model.duplicates import StraightFlight
from detect.model.motion import Motion
from detect.tracks.bright import SLOW_PX_PER_FRAME, needs_spots
from detect.tracks.matched_filter import Sighting
from detect.tracks.spots import SPOT_SNR, Light, Spot, line_through
from detect.tracks.step import Step
from detect.tracks.surroundings import light_beyond
from detect.tracks.tools import TrackTools

# Each value is a guess, tried on simulated skies and a few real clips.
# A track stays open this long after its last light, for the blind search to catch up. A fireball may flare again, a
# satellite's afterglow has to be measured, and a long or slow track may pass behind a cloud, so those wait longer.
_MIN_PATIENCE_FRAMES, PATIENCE_FRAMES, _MAX_PATIENCE_FRAMES = 10, 18, 48
_SATELLITE_MARGIN = 1.25  # the speed is still rough
_FIT_POWER, _FIT_LENGTH_PX = 400, 30  # the latest frames are fitted, back to this much squared SNR and path
_MIN_FIT_FRAMES, _MAX_FIT_FRAMES, _SLOW_FIT_EVERY_FRAMES = 5, 32, 4  # what is slow stays long, and changes little
_MIN_LINE_SPOTS = 4  # two fix a line, and two more test it
_CHANCE_SIGMA = 3.0  # what noise may add to a sum, or to one frame
# Each frame pays a toll of half the SNR of the latest ones, so that noise cannot draw a track out for ever.
_RECENT_FRAMES, _MIN_TOLL_SNR, _MAX_TOLL_SNR = 4, 0.9, 2.5
_CREDIT_TOLLS, _CREDIT_SNR = 3, 2  # together, the most that one frame pays: a cosmic ray must not bridge a long gap
_SHINING_SNR, _MAYBE_SPOT_SNR = 6, 0.6 * SPOT_SNR  # of the latest frames, or of this one, from which a spot is sought
_ANCHOR_SNR, _ANCHOR_PX, _ANCHOR_STREAKS = 5, 3, 0.6  # a new motion must pass this near to two frames this bright
_SPOT_WIDTH_RATE, _PSF_WIDTH_RATE = 0.7, 0.2  # at which the track's width follows a spot, or returns to the PSF's
_WAKE_HEIGHT_SIGMA = 2.5  # a brighter streak may leave a wake that could be seen
_HALO_SIGMA_PER_PX, _CLAIMED_FRAMES = 12, 1.5  # a claim widens with the streak's height, and reaches ahead of it
# Of the expected way; light that makes less is a train, or a flare that fades in place. Once stalled, it needs more.
_MIN_HEADWAY, _MIN_STALLED_HEADWAY = 0.3, 0.7
_MIN_SLOWED_SHARE, _REVIVING_SHARE, _FADED_SHARE = 0.5, 0.4, 0.5  # of a stalled track's speed, and twice of its SNR
_PIXEL_PULL_PX = 0.4  # a sharp or interlaced image pulls a spot towards a pixel's centre
_MAX_HEIGHT_SIGMA = 500.0  # that the whitened frames hold
_PAST_STEPS = 256  # of a long track, that are kept for its evidence
_STRAY_PX = 1.5  # a spot this far aside is beyond the reach of tuning


class _FrameScore(NamedTuple):
    snr: float = 0.0
    height: float = 0.0
    spot: Spot | None = None


class Track:
    """One whose `owner` is FREE claims no pixels. One of single streaks is over when it begins."""

    def __init__(self, number: int, owner: int, sighting: Sighting, tools: TrackTools) -> None:
        self.number, self.owner = number, owner
        self.detector, self._first_significance = sighting.detector, sighting.significance
        self._later_snr, self._later_frames = 0.0, 0  # of what was not in the first sighting
        self.motion, self.first, self.stop = sighting.motion, sighting.first, sighting.stop
        self.tools, self.streaks, self.stalled = tools, sighting.streaks, False
        self.steps: deque[Step] = deque()  # from `first`, or the end of the last leg, to `stop`
        self.past: deque[Step] = deque(maxlen=_PAST_STEPS)  # those of its earlier legs
        self.peak_height = self.peak_counts = self.peak_sigma_px = 0.0  # the last is its width at that peak
        self._highest, self._has_saturated = 0.0, False
        self._history, _, self._optics, self._matcher, self._locator, _ = tools
        self.sigma_px = self._optics.psf.sigma_px(self.motion.place)  # its own width, of late
        if self.streaks:
            self._add_streaks()
        else:
            self._add_steps(self.first, self._looks(sighting))
        self._later_snr, self._later_frames = 0.0, 0
        self.origin, self.light_before = self.steps[0].tail, self._light_before()
        self.satellite_px_per_frame = self._optics.satellite_px_per_frame(self.origin, self.motion.heading)
        self._unlit: list[_FrameScore] = []  # the frames since `stop`
        self._lagging: list[Spot] = []  # the latest of them, if their light has made no headway
        for step in self.steps:
            self._claim(step.seq, self._motion_at(step))
        for seq in range(max(self.first - 2, self._history.oldest_recent), self.first):
            self._claim(seq)

    @property
    def speed(self) -> float:
        """The mean over the whole track, in pixels a frame."""
        return abs(self.motion.at(self.stop) - self.origin) / (self.stop - self.first)

    @property
    def significance(self) -> float:
        """That of its first sighting, and of the frames since as far as noise cannot have added them."""
        later = max(self._later_snr, 0) ** 2 / max(self._later_frames, 1)
        return math.sqrt(self._first_significance**2 + max(later - _CHANCE_SIGMA**2, 0))

    @property
    def flight(self) -> StraightFlight:
        """The latest part of the track."""
        begin = max(self.first, self.stop - 2 * _MAX_FIT_FRAMES)
        middle = self.motion.at((begin + self.stop) / 2)
        return StraightFlight(middle, self.motion.heading * self.motion.speed, begin, self.stop)

    @property
    def ended(self) -> bool:
        frames, waited = self.stop - self.first, len(self._unlit)
        if self.motion.speed < SLOW_PX_PER_FRAME:
            least = 2 * PATIENCE_FRAMES
        elif self._has_saturated or self.speed < _SATELLITE_MARGIN * self.satellite_px_per_frame:
            least = PATIENCE_FRAMES
        else:
            least, frames = _MIN_PATIENCE_FRAMES, frames - _MIN_PATIENCE_FRAMES
        return waited >= max(least, min(frames // 2, _MAX_PATIENCE_FRAMES))

    @property
    def afterglow_sigma(self) -> float | None:
        """The light on its course since it ended. A satellite fades and flies on; a meteor is gone."""
        if len(self._unlit) < _MIN_FIT_FRAMES:  # the stream has ended first
            return None
        later = [min(look.snr, _CHANCE_SIGMA) for look in self._unlit[len(self._unlit) // 3 :]]
        return sum(later) / math.sqrt(len(later) + 1)

    def take_leg(self, frames: int) -> list[Step]:
        steps = [self.steps.popleft() for _ in range(frames)]
        self.past += steps
        return steps

    def follow(self) -> None:
        """Measure the frames that have come since the last call, and claim their pixels."""
        for seq in range(self.stop + len(self._unlit), self._history.newest + 1):
            recent = [step.snr for step in self._latest(_RECENT_FRAMES)]
            usual = sum(recent) / len(recent)
            self._unlit.append(look := self._look(seq, usual))
            toll = min(max(usual / 2, _MIN_TOLL_SNR), _MAX_TOLL_SNR)
            most = _CREDIT_TOLLS * toll + _CREDIT_SNR
            paid = sum(min(each.snr, most) - toll for each in self._unlit if each.snr) > 0 and look.snr > toll
            if (paid and (look.spot or not self.stalled)) or all(each.spot for each in self._unlit[-2:]):
                self._extend()
            self._claim(seq)

    def hide_wake(self) -> None:
        """Call it in each frame after the track has closed, since a wake outlasts the wait for its end."""
        if self.peak_height > _WAKE_HEIGHT_SIGMA and self._history.newest < self.stop + PATIENCE_FRAMES:
            self._claim(self._history.newest)

    def absorb(self, sighting: Sighting) -> None:
        """Take in another sighting of the same meteor, from before or after what is known."""
        seen = dict(enumerate(self._looks(sighting), sighting.first))
        revives = not self.stalled or median(sighting.snr) >= self._least_snr_after_stall()
        if sighting.stop > self.stop and revives:
            self.motion, self._lagging = sighting.motion, []
            known = dict(enumerate(self._unlit, self.stop)) | seen
            self._add_steps(self.stop, [known.get(seq, _FrameScore()) for seq in range(self.stop, sighting.stop)])
            self.stop, self._unlit, self.stalled = sighting.stop, [], False
        if sighting.first < self.first and self.steps[0].seq == self.first:
            for seq in range(self.first - 1, sighting.first - 1, -1):
                self.steps.appendleft(self._step(seq, sighting.motion, seen.get(seq, _FrameScore())))
            self.first, self.origin = sighting.first, sighting.motion.at(sighting.first)
            self.light_before = self._light_before()
        for seq in range(sighting.first, sighting.stop):
            self._claim(seq, sighting.motion)

    def restate(self, sighting: Sighting) -> bool:
        """Take a sighting's motion for our own if it passes through our light: a cosmic ray can mislead a first fit."""
        if self.stop - self.first > _MIN_FIT_FRAMES or not self.stop < sighting.stop <= self.stop + PATIENCE_FRAMES:
            return False
        motion, lit = sighting.motion, [step for step in self.steps if step.snr > _ANCHOR_SNR]
        near_px = _ANCHOR_PX + _ANCHOR_STREAKS * motion.speed
        if sum(abs(step.head - motion.at(step.seq + 1)) <= near_px for step in lit) < 2:
            return False
        self.steps = deque(replace(step, tail=motion.at(step.seq), head=motion.at(step.seq + 1)) for step in self.steps)
        self.origin = motion.at(self.first)
        return True

    def _looks(self, sighting: Sighting) -> list[_FrameScore]:
        looks, spots = [], {spot.seq: spot for spot in sighting.spots}
        for seq, (snr, height) in enumerate(zip(sighting.snr.tolist(), sighting.heights, strict=True), sighting.first):
            spot = spots.get(seq)
            if not spots and snr >= SPOT_SNR:
                spot = self._locator.locate(sighting.motion, seq, self.sigma_px, self.owner)
            looks.append(_FrameScore(snr, float(height), spot))
        return looks

    def _look(self, seq: int, usual_snr: float) -> _FrameScore:
        sigma_px = self.sigma_px if needs_spots(self.motion, self.sigma_px, self._optics) else None
        (snr,), (norm,), (fits,) = self._matcher.scores(self.motion, seq, seq + 1, self.owner, sigma_px=sigma_px)
        shining = usual_snr >= _SHINING_SNR and len(self._unlit) - len(self._lagging) < 2
        if not fits and not shining and not sigma_px:  # a bright track may be flaring; a faint one met a cosmic ray
            snr = min(snr, 0.0)
        spot = None
        if shining or snr >= _MAYBE_SPOT_SNR:
            spot = self._locator.locate(self.motion, seq, self.sigma_px, self.owner)
        if spot and self.stalled and spot.snr < self._least_snr_after_stall():
            spot = None
        if spot and not self._makes_headway(spot) and not self._has_slowed(spot):
            self.stalled = True
            return _FrameScore()
        self._lagging = []
        return _FrameScore(max(snr, spot.snr) if spot else snr, snr / max(norm, 1), spot)

    def _least_snr_after_stall(self) -> float:
        """What is fainter is the dying train, or the noise that a flare has stirred up."""
        return _REVIVING_SHARE * median(step.snr for step in self._latest(_MAX_FIT_FRAMES))

    def _has_slowed(self, spot: Spot) -> bool:
        """Spots that lag but keep flying show that the speed was misjudged. They are then taken for the track's."""
        self._lagging.append(spot)
        if len(self._lagging) < _MIN_LINE_SPOTS:
            return False
        latest = self._lagging[-_MIN_LINE_SPOTS:]
        motion, fades = line_through(latest), spot.snr < _FADED_SHARE * self._lagging[0].snr
        if fades or (motion.heading / self.motion.heading).real * motion.speed < _MIN_SLOWED_SHARE * self.motion.speed:
            return False
        self.motion = motion
        for each in self._lagging[:-1]:
            self._unlit[each.seq - self.stop] = _FrameScore(each.snr, self._matcher.whitened(each.height), each)
        return True

    def _makes_headway(self, spot: Spot) -> bool:
        since = self.stop - 0.5
        way_px = ((spot.place - self.motion.at(since)) / self.motion.heading).real
        due_px = self.motion.speed * (spot.seq + 0.5 - since)
        share = _MIN_STALLED_HEADWAY if self.stalled else _MIN_HEADWAY
        return bool(way_px >= min(share * due_px, due_px - _CHANCE_SIGMA * spot.error_px - _PIXEL_PULL_PX))

    def _latest(self, count: int) -> list[Step]:
        return [self.steps[-back] for back in range(1, min(count, len(self.steps)) + 1)]

    def _extend(self) -> None:
        first, lit = self.stop, self._unlit
        self.stop, self._unlit, self.stalled = first + len(lit), [], False
        earlier = [_FrameScore(step.snr, step.height, step.spot) for step in self._latest(_MAX_FIT_FRAMES)]
        looks = [*reversed(lit), *earlier][:_MAX_FIT_FRAMES]
        if not self._follow_spots([look.spot for look in looks if look.spot]):
            self._tune(looks)
        self._add_steps(first, lit)

    def _follow_spots(self, spots: list[Spot]) -> bool:
        """The newest spot comes first. Returns whether they set the motion."""
        if len(spots) < _MIN_LINE_SPOTS or spots[0].seq < self.stop - 1:
            return False
        aside_px = ((spots[0].place - self.motion.place) / self.motion.heading).imag
        if abs(aside_px) < _STRAY_PX and not needs_spots(self.motion, spots[0].sigma_px, self._optics):
            return False
        frames = (_FIT_LENGTH_PX / 2 + 2 * spots[0].sigma_px) / max(self.motion.speed, 0.1)
        self.motion = line_through(spots[: max(round(frames), _MIN_LINE_SPOTS)])
        return True

    def _tune(self, looks: list[_FrameScore]) -> None:
        """The newest look comes first."""
        if self.motion.speed < SLOW_PX_PER_FRAME and self.stop % _SLOW_FIT_EVERY_FRAMES:
            return
        heights, power = [], 0.0
        for snr, height, _ in looks:
            heights.append(height)
            power += max(snr, 0) ** 2
            length_px = len(heights) * self.motion.speed
            if power >= _FIT_POWER and len(heights) >= _MIN_FIT_FRAMES and length_px >= _FIT_LENGTH_PX:
                break
        # A flare, or a strobe beside the track, must not take over the fit.
        weights = np.maximum(np.array(heights[::-1]) / max(sorted(heights)[len(heights) // 2], 1), 1) ** -3
        self.motion = self._matcher.tuned(self.motion, self.stop - len(weights), weights, self.owner)

    def _add_steps(self, first: int, looks: list[_FrameScore]) -> None:
        for seq, look in enumerate(looks, first):
            self.steps.append(self._step(seq, self.motion, look))
            self._later_snr, self._later_frames = self._later_snr + look.snr, self._later_frames + 1
            psf_px = self._optics.psf.sigma_px(self.steps[-1].head)
            width_px, rate = (look.spot.sigma_px, _SPOT_WIDTH_RATE) if look.spot else (psf_px, _PSF_WIDTH_RATE)
            self.sigma_px += (width_px - self.sigma_px) * rate

    def _step(self, seq: int, motion: Motion, look: _FrameScore) -> Step:
        snr, height, spot = look
        if spot and needs_spots(motion, spot.sigma_px, self._optics):
            motion, height = motion.about(seq + 0.5)._replace(place=spot.place), self._matcher.whitened(spot.height)
        # The second highest, since a streak that the edge cuts may be fitted with any height.
        self.peak_height, self._highest = max(self.peak_height, min(height, self._highest)), max(self._highest, height)
        time = self._history.time(seq)
        light = None if math.isnan(time) else self._locator.light(motion, seq, spot.sigma_px if spot else self.sigma_px)
        self._note_light(light, spot)
        return Step(seq, time, motion.at(seq), motion.at(seq + 1), float(snr), float(height), spot, light)

    def _add_streaks(self) -> None:
        for begin, end, significance, sum_counts, saturated_px, seq in self.streaks:
            height = significance / math.sqrt(streak_area_px(self.sigma_px, abs(end - begin)))
            light, self.peak_height = Light(sum_counts, saturated_px), max(self.peak_height, height)
            self.steps.append(Step(seq, self._history.time(seq), begin, end, significance, height, None, light))
            self._note_light(light, None)

    def _note_light(self, light: Light | None, spot: Spot | None) -> None:
        if light and light.counts > self.peak_counts:
            self.peak_counts, self.peak_sigma_px = light.counts, spot.sigma_px if spot else self.sigma_px
        self._has_saturated |= bool(light and spot and light.saturated)

    def _light_before(self) -> float | None:
        """It is measured at once, since those frames soon leave the history."""
        step = self.steps[0]
        width_px = step.spot.sigma_px if step.spot else self.sigma_px
        return light_beyond(self._history, step, step.tail - step.head, width_px, self.tools.sign)

    def _motion_at(self, step: Step) -> Motion:
        return self.motion.about(step.seq + 1)._replace(place=step.head)

    def _claim(self, seq: int, motion: Motion | None = None) -> None:
        if self.owner == FREE:
            return
        motion, height = motion or self.motion, min(self.peak_height, _MAX_HEIGHT_SIGMA)
        psf_px = self._optics.psf.sigma_px(motion.place)
        sigmas = math.sqrt(4 + 2 * math.log1p(height * height))  # from here on, its light is lost in the noise
        radius = 1 + max(psf_px, self.sigma_px) * sigmas + height / _HALO_SIGMA_PER_PX
        tail, head = motion.at(seq - 1), motion.at(seq + _CLAIMED_FRAMES)
        if height > _WAKE_HEIGHT_SIGMA and motion.speed >= SLOW_PX_PER_FRAME:
            head = motion.at(min(seq, self.stop + 1) + _CLAIMED_FRAMES)
            if seq > self.first:
                self._history.claim(seq, self.origin, head, radius, self.owner)
        self._history.claim(seq, tail, head, radius, self.owner)
