"""Looks for other sites' tracks in one camera's recordings. It writes to a scratch folder only."""

import math
import tempfile
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from calibration.picks import MeasuredPick
from calibration.plate import Plate
from daemon.config.settings import Settings
from daemon.formats.shared_tracks import observatory, sky_track
from daemon.pipeline.calibrating import SkyCalibration
from daemon.pipeline.event_maker import EventMaker, tune
from daemon.pipeline.wiring import FrameSource
from daemon.records import Event, StationSite
from daemon.records.cues import Look, SiteCue
from daemon.records.events import LookNote
from daemon.storage.calibrations import files_in
from detect.cued import Answer, CuedDetector
from detect.model.flights import CuedFlights
from orbits.cues import allowed_flights

KNOWN_MARGIN_S = 5.0  # around the cues, from which the camera's own events are needed
_NULL_SHIFTS_S = -0.35, -0.6, -0.85, -1.1
_PLATE_HOLDS_S = 30
_NEEDED_SIGMA, _SURE_SIGMA = 6.5, 8.0  # that a cued find usually has, and at which nine in ten are found
_LIGHT_SIGMA, _LEAST_PROMISE = 0.5, 0.03  # of the logarithm of its light, as the other site foretells it


@dataclass
class Looked:
    """`calibrations` are the files that the found tracks were measured with, by their paths within calibration/."""

    looks: list[Look] = field(default_factory=list)
    found: list[Event] = field(default_factory=list)
    calibrations: dict[str, bytes] = field(default_factory=dict)


def look_for(
    cues: Sequence[SiteCue],
    source: FrameSource,
    settings: Settings,
    own: tuple[Path, Sequence[Event]],
    goes_on: Callable[[int], bool] = lambda done: True,
) -> Looked:
    """`own` is the camera's folder of calibrations, and its events of that time.

    `goes_on` is asked before each frame, and is told how many cues are done. If it says no, the rest get no answer.
    """
    if source.kind == "ff" or settings.detection.has_slow_frames:
        return Looked([unanswered(cue, str(source.camera), "its frames cannot show a fainter meteor") for cue in cues])
    calibrations, events = own
    with (
        tempfile.TemporaryDirectory(prefix="meteord-look-") as scratch,
        closing(SkyCalibration(settings, source, [Path(scratch), calibrations], live=False)) as sky,
    ):
        known = [event.recorded_picks for event in events if event.kind not in ("noise", "retracted")]
        images = sky.images.dark, sky.images.flat, sky.ignored
        with closing(CuedDetector(settings.detection, known, *source.size, *images)) as detector:
            looked = _Lookout(source, settings, sky, detector).look(cues, goes_on)
        looked.calibrations = files_in(Path(scratch)) if looked.found else {}
    return looked


def unanswered(cue: SiteCue, camera: str, reason: str, covered_share: float | None = None) -> Look:
    note = LookNote(camera=camera, covered_share=covered_share, limiting_mag=None, reason=reason)
    # No other recording or plate can bring it into the field, so it counts as looked for.
    note = note.changed(clock_offset_s=round(cue.offset_s, 4) if covered_share == 0 else None)
    return Look(cue_id=cue.track.id, note=note)


def _stored_plate(sky: SkyCalibration, number: int) -> tuple[Plate, float] | None:
    """With the radians of a pixel."""
    plate = sky.stored_plate((number + 1) * _PLATE_HOLDS_S).plate
    return (plate, math.radians(plate.field_deg[0]) / plate.width) if plate and plate.has_horizon else None


class _Lookout:
    def __init__(self, source: FrameSource, settings: Settings, sky: SkyCalibration, detector: CuedDetector) -> None:
        self._source, self._sky, self._detector, self._camera = source, sky, detector, str(source.camera)
        self._maker, self._looked = EventMaker(source, settings, sky), Looked()
        # No method of ours, or the cycle would keep the detector's frames in memory until a full collection.
        self._plate_at = cache(partial(_stored_plate, sky))

    def look(self, cues: Sequence[SiteCue], goes_on: Callable[[int], bool]) -> Looked:
        sky, detector, looks = self._sky, self._detector, self._looked.looks
        in_order = sorted(cues, key=lambda cue: cue.track.end_time + cue.offset_s)
        waiting = deque((cue, answer) for cue in in_order if (answer := self._expect(cue)))
        for span in detector.spans():
            for frame in self._source.read_stored(*span):
                if not goes_on(len(looks)):
                    return self._looked
                calibration = sky.latest
                self._maker.frames.add(frame)
                sky.push(frame)
                if sky.latest is not calibration:
                    tune(detector, sky.latest)
                detector.push(frame.pixels, frame.seq, frame.time)
                while waiting and waiting[0][1].is_due:
                    self._enter(*waiting.popleft())
        sky.end_stream()
        detector.finish()
        for cue, answer in waiting:
            self._enter(cue, answer)
        return self._looked

    def _expect(self, cue: SiteCue) -> Answer | None:
        """None if it has been answered without looking."""
        track, site = sky_track(cue.track), self._sky.site
        stored = self._plate_at(math.floor((track.middle_time + cue.offset_s) / _PLATE_HOLDS_S))
        if not (stored and site):
            self._looked.looks.append(unanswered(cue, self._camera, "it had no plate with a horizon"))
            return None
        plate, pixel_rad = stored
        if allowed := allowed_flights(track, observatory(StationSite.of(site)), plate.pixels):
            times, *family, range_ratio = allowed
            plates_rad = math.hypot(track.plate_error_rad * range_ratio, math.radians(plate.rms_deg or 0) / 2)
            flights = CuedFlights._make([
                *(times + cue.offset_s, *family),
                *(track.error_rad[0] * range_ratio / pixel_rad, track.error_rad[1] / track.rad_per_s),
                *(plates_rad / pixel_rad, cue.clock_error_s),
            ])  # fmt: skip
            answer = self._detector.expect(flights, _NULL_SHIFTS_S[: cue.nulls], cue.least_score)
            if answer.is_sought:
                return answer
        reason = "it lay outside the field" if allowed else "no meteor between 70 and 130 km has its angular speed"
        self._looked.looks.append(unanswered(cue, self._camera, reason, 0.0 if allowed else None))
        return None

    def _enter(self, cue: SiteCue, answer: Answer) -> None:
        covered_share = round(min(answer.covered_share, 1), 3)
        if answer.score is None:
            self._looked.looks.append(unanswered(cue, self._camera, "it has no frames of that time", covered_share))
            return
        needed_mag, promise = self._mag_of(_NEEDED_SIGMA, answer, cue), 0.5
        if needed_mag is not None and cue.track.peak_mag is not None:
            brighter = math.log(answer.dimming) + 0.4 * math.log(10) * (needed_mag - cue.track.peak_mag)
            promise = max(math.exp(-((brighter / _LIGHT_SIGMA) ** 2) / 2), _LEAST_PROMISE)
        found = answer.event and self._maker.held(answer.event)
        found = found if found and found.picks[0].az is not None else None
        limiting_mag = needed_mag and round(needed_mag - 2.5 * math.log10(_SURE_SIGMA / _NEEDED_SIGMA), 2)
        self._looked.found += [found] if found else []
        self._looked.looks.append(
            Look(
                cue_id=cue.track.id,
                note=LookNote(
                    camera=self._camera,
                    covered_share=covered_share,
                    limiting_mag=limiting_mag,
                    clock_offset_s=round(cue.offset_s, 4),
                    reason=None,
                ),
                promise=promise * covered_share,
                score=answer.score,
                null_scores=answer.null_scores,
                found_id=found.id if found else None,
            )
        )

    def _mag_of(self, sigmas: float, answer: Answer, cue: SiteCue) -> float | None:
        """None under cloud, where the last stars say nothing of it."""
        if answer.counts_per_sigma is None or self._sky.readings().zero_point_mag is None:
            return None
        time, place = cue.track.end_time + cue.offset_s, answer.middle
        (pick,), _ = self._sky.measured([MeasuredPick(0, time, *place, sum=sigmas * answer.counts_per_sigma)])
        return pick.mag
