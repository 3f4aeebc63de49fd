"""Searches the frames around each echo, deeper than a camera alone could report."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.picks import MeasuredPick
from daemon.base.stopping import StopRequest
from daemon.errors import UserError
from daemon.formats.echoes import Echo
from daemon.formats.shared_tracks import observatory
from daemon.pipeline.calibrating import SkyCalibration
from daemon.pipeline.event_maker import EventMaker, tune
from daemon.pipeline.fitting import weights_of
from daemon.records import Event, StationSite
from daemon.tools.counterparts.answers import Counterpart
from daemon.tools.process.parts import StreamJob
from daemon.tools.process.results import source_of
from daemon.tools.process.streams import OnePass
from detect.detector import Detector
from detect.model.reports import MeasuredEvent, Report
from orbits.echoes import GATE_SIGMAS, Sight

_FLIGHT_S, _LEAD_FRAMES = 0.8, 44  # searched on each side of an echo, and before that to learn the sky
_WEAK_PER_HOUR = 2000  # that noise may give, which is about all that the blind search finds
_MOST_NOISE_CHANCE = 0.01
_PLATE_HOLDS_S = 600
_USUAL_METEORS_PER_HOUR, _PRIOR_S = 60, 60  # until the sky has shown its own rate
# The meteor that a limit is for: it crosses the line of sight at this share of its speed, and shines over this path.
_USUAL_SPEED_KM_S, _CROSSING_SHARE, _PATH_KM = 35, 0.75, 12
_RMS_PER_PEAK = 0.73  # of a usual light curve
_SURE_THRESHOLDS = 1.45  # nine in ten are found so far over the threshold
_LEAST_SHARE = 0.9  # of its frames, and of the pixels around its place, for a limit


@dataclass
class _EchoInWork:
    echo: Echo
    sights: list[Sight]
    begin_time: float
    end_time: float
    limiting_mag: float | None = None
    reason: str | None = "it has no frames of that time"


class EchoSearch:
    def __init__(self, job: StreamJob, scratch: Path, stop: StopRequest) -> None:
        source, settings, self._stop = source_of(job), job.settings, stop
        self._camera, self._size, self._frames = str(source.camera), source.size, OnePass(job.stream)
        self._period_s = job.stream[0].frame_period_s
        self._sky = sky = SkyCalibration(settings, source, [scratch], live=False)
        assert sky.site
        self._site, self._maker = observatory(StationSite.of(sky.site)), EventMaker(source, settings, sky)
        corrections, weights = (sky.images.dark, sky.images.flat, sky.ignored), weights_of(settings)
        self._detector = Detector(
            settings.detection, *source.size, *corrections, weights=weights, weak_per_hour=_WEAK_PER_HOUR
        )
        self._searched_s, self._strangers = 0.0, 0  # the other meteors that were found around the echoes

    def close(self) -> None:
        self._detector.close()
        self._sky.close()

    def answers(self, echoes: Sequence[Echo]) -> Iterator[Counterpart]:
        """Echoes whose frames overlap are searched in one run."""
        run, end_time = list[_EchoInWork](), -math.inf
        for sought in sorted(map(self._sought, echoes), key=lambda each: each.begin_time):
            if run and sought.begin_time - _LEAD_FRAMES * self._period_s > end_time:
                yield from self._search(run)
                run = []
            is_aimed = self._sky.latest.plate and abs(sought.begin_time - self._sky.latest.time) < _PLATE_HOLDS_S
            if sought.sights[0].direction[2] <= 0 or (is_aimed and not self._places(sought, GATE_SIGMAS)):
                yield Counterpart.to(sought.echo, self._camera, "unseen", reason="it lies outside the field")
            else:
                run.append(sought)
                end_time = max(end_time, sought.end_time)
        yield from self._search(run) if run else ()

    def _sought(self, echo: Echo) -> _EchoInWork:
        sights = [Sight.of(self._site, each.time, each[1:4], each.error_km, each.error_s) for each in echo.places]
        reach_s = _FLIGHT_S + GATE_SIGMAS * max(sight.error_s for sight in sights)
        return _EchoInWork(echo, sights, sights[0].time - reach_s, sights[-1].time + reach_s)

    def _search(self, run: list[_EchoInWork]) -> Iterator[Counterpart]:
        detector, sky, times, tracks = self._detector, self._sky, list[float](), list[Event]()
        waiting = deque(sorted(run, key=lambda each: each.end_time))
        for frame in self._frames.between(run[0].begin_time - _LEAD_FRAMES * self._period_s, waiting[-1].end_time):
            if self._stop.requested():
                raise UserError("stopped, as asked, before all echoes were looked for.")
            calibration = sky.latest
            self._maker.frames.add(frame)
            sky.push(frame)
            if sky.latest is not calibration:
                tune(detector, sky.latest)
            times.append(frame.time)
            tracks += self._tracks(detector.push(frame.pixels, frame.seq, frame.time))
            while waiting[0].end_time < frame.time and not detector.readings().frames_waiting:
                self._set_limit(waiting.popleft(), times)
        sky.end_stream()
        tracks += self._tracks(detector.finish())
        for sought in waiting:
            self._set_limit(sought, times)
        matches = [self._best_match(sought, tracks) for sought in run]
        middles = sorted((track.picks[0].time + track.picks[-1].time) / 2 for track in tracks if track.evidence)
        for sought, match in zip(run, matches, strict=True):
            self._searched_s += sought.end_time - sought.begin_time
            self._strangers += bisect_left(middles, sought.end_time) - bisect_left(middles, sought.begin_time)
            self._strangers -= bool(match and match[1].evidence)
        return map(self._answer, run, matches)

    def _tracks(self, reports: list[Report]) -> list[Event]:
        found = (each for each in (*reports, *self._detector.take_weak_tracks()) if isinstance(each, MeasuredEvent))
        events = (self._maker.held(each) for each in found if each.kind in ("meteor", "noise"))
        return [event.changed(kind="meteor", reason=None) for event in events if event.picks[0].az is not None]

    def _best_match(self, sought: _EchoInWork, tracks: list[Event]) -> tuple[float, Event] | None:
        """With its miss in sigmas. A brighter track may lie a little farther off."""
        matches = []
        for track in tracks:
            if track.picks[0].time < sought.end_time and track.picks[-1].time > sought.begin_time:
                picks = np.array([(pick.time, pick.az, pick.alt) for pick in track.picks], float).T
                misses = [sight.miss_sigmas(*picks) for sight in self._in_view(sought)]
                miss, noise = math.hypot(*misses) / math.sqrt(len(misses)), track.false_per_hour or 0
                if miss < GATE_SIGMAS and self._chance(sought, track, noise) < _MOST_NOISE_CHANCE:
                    matches.append((miss**2 + 2 * math.log1p(noise / _USUAL_METEORS_PER_HOUR), miss, track))
        return min(matches, key=lambda match: match[0])[1:] if matches else None

    def _chance(self, sought: _EchoInWork, track: Event, per_hour: float) -> float:
        """That one of so many tracks an hour would pass through the echo's place."""
        pixel_rad, duration_s = self._pixel_rad, track.picks[-1].time - track.picks[0].time
        gate = sought.sights[0].gate_rad2_s(duration_s, (track.speed_px_per_frame or 0) * pixel_rad / track.period_s)
        return -math.expm1(-per_hour / 3600 * gate / (math.prod(self._size) * pixel_rad**2))

    def _answer(self, sought: _EchoInWork, match: tuple[float, Event] | None) -> Counterpart:
        known: dict[str, object] = {
            "range_km": round(sought.sights[0].range_km, 1),
            "limiting_mag": sought.limiting_mag,
        }
        if match is None:
            outcome = "unseen" if sought.reason else "limit"
            return Counterpart.to(sought.echo, self._camera, outcome, reason=sought.reason, **known)
        miss, track = match
        strangers = (3600 * max(self._strangers, 0) + _USUAL_METEORS_PER_HOUR * _PRIOR_S) / (
            self._searched_s + _PRIOR_S
        )
        chance = self._chance(sought, track, (track.false_per_hour or 0) + strangers)
        known |= {"miss_sigma": round(miss, 2), "chance": float(f"{chance:.2g}"), "peak_mag": track.peak_mag}
        return Counterpart.to(sought.echo, self._camera, "found", event=track, **known)

    @property
    def _pixel_rad(self) -> float:
        plate = self._sky.latest.plate
        return math.radians(plate.field_deg[0]) / plate.width if plate else math.inf

    def _in_view(self, sought: _EchoInWork) -> list[Sight]:
        """Of a path, the places in the picture; or all, if none is."""
        return [sought.sights[index] for index in self._places(sought, 0)] or sought.sights

    def _places(self, sought: _EchoInWork, margin_sigmas: float) -> dict[int, tuple[float, float]]:
        """Of the sights that lie in the picture, or so near to it."""
        if not ((plate := self._sky.latest.plate) and plate.has_horizon):
            return {}
        pixels = plate.pixels(np.array([sight.direction for sight in sought.sights]))
        margins = margin_sigmas * np.array([[sight.error_rad] for sight in sought.sights]) / self._pixel_rad
        inside = ((pixels > -margins) & (pixels < np.array(self._size) - 1 + margins)).all(axis=1)
        return {int(index): tuple(pixels[index]) for index in np.flatnonzero(inside)}

    def _set_limit(self, sought: _EchoInWork, times: list[float]) -> None:
        detector, sky, places = self._detector, self._sky, self._places(sought, 0)
        core = sought.begin_time + _FLIGHT_S / 2, sought.end_time - _FLIGHT_S / 2
        frames = bisect_left(times, core[1]) - bisect_left(times, core[0])
        if (frames + 1) * self._period_s < _LEAST_SHARE * (
            core[1] - core[0]
        ) or detector.readings().noise_counts is None:
            sought.reason = "too many of its frames are missing"
        elif sky.readings().zero_point_mag is None or detector.readings().blinded:
            sought.reason = sky.latest.reason or "the stars were hidden"
        elif not places:
            sought.reason = "it lies outside the field"
        else:
            index, (x, y) = list(places.items())[len(places) // 2]
            sight, speed_km_s = sought.sights[index], sought.echo.speed_km_s or _USUAL_SPEED_KM_S
            speed_px = _CROSSING_SHARE * speed_km_s / sight.range_km / self._pixel_rad * detector.period_s
            steps = np.linspace(-1, 1, 15) * (sight.error_rad / self._pixel_rad + 3)
            rows, columns = (np.round(axis).astype(int).ravel() for axis in np.meshgrid(y + steps, x + steps))
            counts = detector.counts_per_sigma(rows, columns, speed_px, _LEAST_SHARE)
            sought.reason = None if counts else "it lies at the edge of the field, or behind the mask"
            if counts:
                lit_frames = max(_PATH_KM / speed_km_s / detector.period_s, 1)
                peak = _SURE_THRESHOLDS * detector.weak_threshold_sigma * counts / _RMS_PER_PEAK / math.sqrt(lit_frames)
                (pick,), _ = sky.measured([MeasuredPick(0, sight.time, x, y, sum=peak)])
                sought.limiting_mag = pick.mag and round(pick.mag, 2)
