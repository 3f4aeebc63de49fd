"""A sensor at its worst: flaring pixels, particle tracks, banding, steps of gain and bias, and dropped frames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels.cache import cached_kernel
from sim_camera.hostile.episodes import Episode, Episodes, Standing
from sim_camera.randomness import Stream, generator, log_uniform
from sim_camera.settings import SimulationSettings

_UNSTABLE_PIXEL_FRACTION = 0.0004
_LONGEST_FLARE_FRAMES = 60
_FLARE_ELECTRONS = (30, 3000)
_TRACK_LENGTH_PX = (6, 150)
_TRACK_ELECTRONS_PER_PX = (40, 1500)  # A muon frees about 80 electrons in a micrometre of silicon.
_TRACK_STEP_PX = 0.25


@dataclass(frozen=True)
class PixelFlare(Episode):
    kind = "hot_pixel"
    x: int
    y: int
    electrons: float


@dataclass(frozen=True)
class CosmicTrack(Episode):
    """Straight, as a muon's is, or bent through `bend_deg` in all, as an electron's is."""

    kind = "cosmic_track"
    x: float
    y: float
    direction_deg: float
    length_px: float
    bend_deg: float
    electrons_per_px: float


@dataclass(frozen=True)
class Drop(Episode):
    kind = "dropped_frames"


class SensorFaults:
    def __init__(self, settings: SimulationSettings, seed: int) -> None:
        self._settings, self._hostile, self._seed = settings, settings.hostile, seed
        hostile, period_s, pixels = settings.hostile, settings.frame_period_s, settings.width * settings.height
        count = math.ceil(_UNSTABLE_PIXEL_FRACTION * pixels)
        self._unstable = generator(seed, Stream.UNSTABLE_PIXELS).integers(pixels, size=count)
        self._flares = Episodes(
            seed, Stream.PIXEL_FLARES, hostile.pixel_flares_per_s, period_s, _LONGEST_FLARE_FRAMES, self._draw_flare
        )
        self._tracks = Episodes(seed, Stream.COSMIC_TRACKS, hostile.cosmic_tracks_per_s, period_s, 1, self._draw_track)
        self._drops = Episodes(
            seed, Stream.DROPS, hostile.drops_per_minute / 60, period_s, hostile.max_dropped_frames, self._draw_drop
        )
        self._gain_seq = math.ceil(hostile.gain_change_at_s / period_s)
        self._bias_seq = math.ceil(hostile.bias_change_at_s / period_s)

    def gain_factor(self, seq: int) -> float:
        return self._hostile.gain_change if seq >= self._gain_seq else 1

    def bias_offset_counts(self, seq: int) -> float:
        return self._hostile.bias_change_counts if seq >= self._bias_seq else 0

    def is_dropped(self, seq: int) -> bool:
        return any(self._drops.in_frame(seq))

    def add_charge(self, seq: int, electrons: NDArray[np.float32]) -> None:
        for flare in self._flares.in_frame(seq):
            electrons[flare.y, flare.x] += flare.electrons
        for track in self._tracks.in_frame(seq):
            _add_track(track, electrons)

    def add_banding(self, seq: int, counts: NDArray[np.uint16]) -> None:
        hostile = self._hostile
        if hostile.row_noise_counts or hostile.column_noise_counts:
            rng = generator(self._seed, Stream.BANDING, seq)
            rows = np.asarray(rng.normal(0, hostile.row_noise_counts, counts.shape[0]), np.float32)
            columns = np.asarray(rng.normal(0, hostile.column_noise_counts, counts.shape[1]), np.float32)
            _add_offsets(counts, rows, columns, np.float32(self._settings.saturation_counts))

    def nuisances(self, frames: int) -> Iterator[Episode]:
        hostile = self._hostile
        for kind, present, first_seq in (
            ("banding", hostile.row_noise_counts or hostile.column_noise_counts, 0),
            ("gain_change", hostile.gain_change != 1, self._gain_seq),
            ("bias_change", hostile.bias_change_counts, self._bias_seq),
        ):
            if present and first_seq < frames:
                yield Standing(first_seq, frames - first_seq, kind)
        for episodes in (self._flares, self._tracks, self._drops):
            yield from episodes.during(0, frames)

    def _draw_flare(self, rng: np.random.Generator, start: float) -> PixelFlare:
        y, x = divmod(int(rng.choice(self._unstable)), self._settings.width)
        frames = math.floor(log_uniform(rng, 1, _LONGEST_FLARE_FRAMES))
        return PixelFlare(math.floor(start), frames, x, y, log_uniform(rng, *_FLARE_ELECTRONS))

    def _draw_track(self, rng: np.random.Generator, start: float) -> CosmicTrack:
        return CosmicTrack(
            start_frame=math.floor(start),
            duration_frames=1,
            x=rng.uniform(0, self._settings.width - 1),
            y=rng.uniform(0, self._settings.height - 1),
            direction_deg=rng.uniform(0, 360),
            length_px=log_uniform(rng, *_TRACK_LENGTH_PX),
            bend_deg=rng.normal(0, 90) if rng.random() < 0.3 else 0,
            electrons_per_px=log_uniform(rng, *_TRACK_ELECTRONS_PER_PX),
        )

    def _draw_drop(self, rng: np.random.Generator, start: float) -> Drop:
        frames = int(rng.integers(1, self._hostile.max_dropped_frames + 1))
        # Frame 0 always arrives, so that no recording is empty.
        return Drop(math.floor(start), frames) if start >= 1 else Drop(-1, 0)


def _add_track(track: CosmicTrack, electrons: NDArray[np.float32]) -> None:
    """The charge is freed in the silicon, so the lens does not blur it."""
    headings = np.radians(
        track.direction_deg + np.linspace(0, track.bend_deg, math.ceil(track.length_px / _TRACK_STEP_PX))
    )
    columns = np.rint(track.x + _TRACK_STEP_PX * np.cumsum(np.cos(headings))).astype(int)
    rows = np.rint(track.y + _TRACK_STEP_PX * np.cumsum(np.sin(headings))).astype(int)
    inside = (columns >= 0) & (columns < electrons.shape[1]) & (rows >= 0) & (rows < electrons.shape[0])
    np.add.at(electrons, (rows[inside], columns[inside]), track.electrons_per_px * _TRACK_STEP_PX)


@cached_kernel(fastmath=True)
def _add_offsets(
    counts: NDArray[np.uint16], rows: NDArray[np.float32], columns: NDArray[np.float32], top: np.float32
) -> None:
    for j in range(len(rows)):
        for i in range(len(columns)):
            level = np.float32(counts[j, i])
            shifted = min(max(level + rows[j] + columns[i] + np.float32(0.5), np.float32(0)), top)
            counts[j, i] = np.int32(shifted if level < top else top)
