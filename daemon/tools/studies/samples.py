"""Stretches of a user's recordings: what their stars say of the camera, and which injected meteors are found."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from acquisition import Frame
from acquisition.readers import Recording, RecordingError
from acquisition.vid_format import header_mask
from calibration.psf import HALF_WIDTH_PER_SIGMA
from calibration.stacks import STACK_FRAMES, Stack
from daemon.config.settings import Settings
from daemon.formats.images import load_images
from daemon.pipeline.calibrating import SkyCalibration
from daemon.pipeline.wiring import FrameSource
from daemon.tools.studies.injector import BLOCK_MAXIMUM_SIGMAS, CameraResponse, Image, Injector
from daemon.tools.studies.population import meteor_in_view, spacing_frames
from daemon.tools.studies.scoring import MeteorRow, Score, events_in, score
from detect.detector import MAX_GAP_FRAMES, Detector
from sim_camera import Meteor, SimulationSettings

MIN_FRAMES = 48
_SAMPLE_FRAMES = 640
_LEAD_IN_FRAMES = 64
_MIN_NOISE_COUNTS = 0.5  # Compression can flatten a video's sky altogether.


@dataclass(frozen=True)
class SampleConditions:
    zero_point_mag: float | None
    why_none: str
    psf_sigma_px: float
    noise_counts: float
    variance_per_count: float


@dataclass(frozen=True)
class InjectedPopulation:
    """What to inject. With no `zero_point_mag`, each sample's own stars give it."""

    sky: SimulationSettings
    brightest_mag: float
    faintest_mag: float
    zero_point_mag: float | None


@dataclass(frozen=True)
class RecordingSample:
    recording: Recording
    settings: Settings
    start: int
    frames: int
    meteors: int

    def conditions(self) -> SampleConditions:
        return self._survey()[0]

    def inject(self, population: InjectedPopulation, number: int) -> tuple[SampleConditions, Score]:
        """The score is empty if the sample has no zero point."""
        conditions, flat, block = self._survey()
        zero_point_mag = conditions.zero_point_mag if population.zero_point_mag is None else population.zero_point_mag
        if zero_point_mag is None:
            return conditions, Score()
        rng = np.random.default_rng([population.sky.seed or 0, number])
        meteors, detection = self._meteors(population, rng), self.settings.detection
        saturation = detection.background.saturation_counts
        response = CameraResponse(
            zero_point_mag, conditions.psf_sigma_px, conditions.variance_per_count, saturation, flat
        )
        injector, times = Injector(response, meteors, rng), dict[int, float]()
        frames = injector.into_block(self._read(times), *block) if block else injector.into_frames(self._read(times))

        images = load_images(self.settings.calibration, *self.recording.size)
        mask = header_mask(self.recording.size[::-1], images.mask)
        detector = Detector(detection, *self.recording.size, images.dark, images.flat, mask)
        detector.set_psf(conditions.psf_sigma_px * HALF_WIDTH_PER_SIGMA)
        events = events_in(frames, detector)
        # A video's length is only an estimate, so the last meteors may have had no frames.
        known = [(each, self._row(each, number, times[0])) for each in meteors if each.end_frame <= max(times) + 1]
        return conditions, score(known, events, len(times) * self.recording.frame_period_s)

    def _read(self, times: dict[int, float]) -> Iterator[Frame]:
        """Numbers the frames from 0, keeping their gaps, and notes their times."""
        seq, previous = 0, None
        for _, frame in islice(self.recording.read(self.start), self.frames):
            if frame:
                step = 0 if previous is None else frame.seq - previous
                seq += step if previous is None or 0 < step <= MAX_GAP_FRAMES else MAX_GAP_FRAMES + 2
                previous, times[seq] = frame.seq, frame.time
                yield replace(frame, seq=seq)

    def _survey(self) -> tuple[SampleConditions, Image, tuple[Image, Image] | None]:
        """With the flat, and for an FF block its mean and its maximum."""
        recording, is_block = self.recording, self.recording.kind == "ff"
        frames = [replace(frame, pixels=frame.pixels.copy()) for frame in islice(self._read({}), STACK_FRAMES)]
        if not frames:
            raise RecordingError(f"{recording.path}: the frames from {self.start} on are damaged; leave it out")
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(
                SkyCalibration(self.settings, FrameSource(recording.camera, recording.size), [Path(folder)], live=False)
            ) as sky,
        ):
            for frame in frames:
                sky.push(frame)
            sky.end_stream()
        found, block = sky.latest, None
        stack = Stack([frame.pixels for frame in frames], [frame.time for frame in frames], recording.frame_period_s)
        noise = None if is_block else stack.noise(np.ones(recording.size[::-1], bool))
        noise_counts = math.sqrt(noise.variance) if noise else 0.0
        if is_block:
            block = mean, highest = _extremes(self._read({}), frames[0])
            noise_counts = float(np.median(highest - mean)) / BLOCK_MAXIMUM_SIGMAS
        conditions = SampleConditions(
            found.zero_point_mag,
            found.reason or "too few stars are seen",
            max(0.45, found.psf_sigma_px or self.settings.detection.psf_half_width_px / HALF_WIDTH_PER_SIGMA),
            max(noise_counts, _MIN_NOISE_COUNTS),
            noise.variance_per_count if noise else 0.0,
        )
        flat = found.flat.response if found.flat else np.ones(recording.size[::-1])
        return conditions, np.maximum(flat, 1e-3).astype(np.float32), block

    def _meteors(self, population: InjectedPopulation, rng: np.random.Generator) -> list[Meteor]:
        lead_in, room = _room(self.frames, population.sky)
        longest = min(population.sky.max_duration_frames, self.frames // 2)
        shortest = min(population.sky.min_duration_frames, longest)
        sky = population.sky.model_copy(update={"min_duration_frames": shortest, "max_duration_frames": longest})
        starts = lead_in + (np.arange(self.meteors) + rng.random()) * (room / self.meteors)
        mags = rng.uniform(population.brightest_mag, population.faintest_mag, self.meteors)
        return [
            replace(meteor_in_view(sky, rng, int(start)), peak_db=None, peak_mag=float(mag))
            for start, mag in zip(starts, mags, strict=True)
        ]

    def _row(self, meteor: Meteor, number: int, first_time: float) -> MeteorRow:
        x, y = meteor.position(meteor.start_frame + meteor.duration_frames / 2)
        return MeteorRow(
            sample=number,
            time=first_time + meteor.start_frame * self.recording.frame_period_s,
            x=float(x),
            y=float(y),
            light_curve=meteor.light_curve,
            peak_mag=meteor.peak_mag or 0,
            speed_px_per_frame=meteor.speed_px_per_frame,
            duration_frames=meteor.duration_frames,
        )


def spread_samples(
    recordings: Sequence[Recording], settings: Sequence[Settings], sky: SimulationSettings, meteors: int
) -> list[RecordingSample]:
    """Samples evenly spaced through the recordings, with room for the meteors. In a short night they overlap."""
    ends = np.cumsum([recording.frames for recording in recordings])
    lengths = [each.frames if each.kind == "ff" else min(each.frames, _SAMPLE_FRAMES) for each in recordings]
    room = [max(1, _room(length, sky)[1] // spacing_frames(sky.width, sky.height)) for length in lengths]
    count = math.ceil(meteors / np.average(room, weights=[recording.frames for recording in recordings]))
    samples = []
    for number in range(count):
        middle = (number + 0.5) / count * ends[-1]
        which = int(np.searchsorted(ends, middle, side="right"))
        recording, length = recordings[which], lengths[which]
        start = round((1 - (ends[which] - middle) / recording.frames) * (recording.frames - length))
        share = (number + 1) * meteors // count - number * meteors // count
        samples.append(RecordingSample(recording, settings[which], start, length, share))
    return samples


def _room(frames: int, sky: SimulationSettings) -> tuple[int, int]:
    """The first frame in which a meteor may start, and the number of such frames."""
    lead_in = min(_LEAD_IN_FRAMES, frames // 3)
    return lead_in, max(1, frames - lead_in - math.ceil(min(sky.max_duration_frames, frames // 2)) - 1)


def _extremes(frames: Iterator[Frame], first: Frame) -> tuple[Image, Image]:
    lowest, highest = first.pixels.copy(), first.pixels.copy()
    for frame in frames:
        np.minimum(lowest, frame.pixels, out=lowest)
        np.maximum(highest, frame.pixels, out=highest)
    return lowest.astype(np.float32), highest.astype(np.float32)
