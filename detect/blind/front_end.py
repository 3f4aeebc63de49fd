"""Runs the blind search, a share of it on every frame, and hands on the tracks that keep growing."""

from collections import deque

import numpy as np

from detect.blind.grow import Grid, SearchImages, grow
from detect.blind.plan import WINDOW_FRAMES, make_plan
from detect.blind.search import CELL_PX, FIRST, SCORE, STOP, TIME, VX, VY, SearchRoom, X, Y, double, search, take_seeds
from detect.blind.smooth import correlations, psf_taps, smooth, transpose
from detect.compiled import Array
from detect.history import RECENT_FRAMES, History, aligned_zeros
from detect.settings import DetectionSettings
from detect.tracks.motion import ZIGZAG_PX, Cue, Motion

# Each stage waits for the frames that it may grow into, and drops what falls behind.
_GRIDS = (Grid(4, 6.0, 0.2, 5.55), Grid(9, 8.0, 0.06, 6.8))
_HURRY_SIGMA = (6.0, 7.5)  # a seed this strong also takes its next stage at once, so that its alert is early
_THRIFT_SIGMA = 0.5  # leaves a tenth of the seeds
_SURVIVORS = 0.2  # the largest share of the seeds of a frame that passes each stage
_MAX_HURRIED = 4


class _Axis:
    """The search for tracks that run mostly down the rows of one image."""

    def __init__(self, images: Array, pad: int, transposed: bool) -> None:
        self.images, self.pad, self.transposed = images, pad, transposed
        _, rows, stride = images.shape
        self.levels = [images.reshape(RECENT_FRAMES, rows, 1, stride)]
        self.cells = np.zeros((2, rows // CELL_PX, (stride - 2 * pad) // CELL_PX, 4), np.float32)
        self.streaks = aligned_zeros((0,))


class _Seeds:
    """The seeds of one axis that wait to be grown: those of straight tracks, or those of decoys."""

    def __init__(self, axis: _Axis, decoys: bool) -> None:
        self.axis, self.decoys = axis, decoys
        self.jogs = np.array(ZIGZAG_PX if decoys else [0])
        self.origins = axis.pad + self.jogs
        self.waiting: list[deque[tuple[int, Array]]] = [deque() for _ in _GRIDS]  # (frame when due, seeds)

    def cue(self, seed: Array) -> Cue:
        place, velocity, zigzag = complex(seed[X], seed[Y]), complex(seed[VX], seed[VY]), complex(self.decoys)
        if self.axis.transposed:
            place, velocity, zigzag = (complex(each.imag, each.real) for each in (place, velocity, zigzag))
        motion = Motion.linear(place, velocity, seed[TIME])._replace(zigzag=zigzag)
        return Cue(motion, int(seed[FIRST]), int(seed[STOP]), "blind")


class BlindFrontEnd:
    def __init__(self, settings: DetectionSettings, history: History, psf_sigma_px: float) -> None:
        self._settings, self._history = settings, history
        self._axes = [_Axis(images, history.pad, bool(axis)) for axis, images in enumerate(history.search)]
        self._queues = [[_Seeds(axis, decoys) for axis in self._axes] for decoys in (False, True)]
        self.searches_slow = True  # at about one pixel a frame
        self._lingering = np.zeros((history.height, history.width), np.int16)
        self._max_seeds = max(16, round(settings.blind.max_seeds * history.width * history.height / 512**2))
        self._window_step_frames, self._seed_sigma = settings.blind.window_step_frames, settings.blind.seed_sigma
        self.seeds_dropped = self._first = 0
        self.set_psf(psf_sigma_px)
        speeds = self._plan.speeds
        slabs = max(WINDOW_FRAMES**2 * speed.streaks.shifts.size for speed in speeds)
        for axis in self._axes:
            _, rows, stride = axis.images.shape
            axis.streaks = aligned_zeros((slabs, stride))
            for level, (joins, _) in enumerate(self._plan.levels, 1):
                axis.levels.append(aligned_zeros((WINDOW_FRAMES, rows >> level, len(joins.parts), stride)))
        self._seeds = np.zeros((max(axis.cells.size for axis in self._axes) // 4 * len(speeds), STOP + 1))

    def set_psf(self, psf_sigma_px: float) -> None:
        self.psf_sigma_px, self._taps = psf_sigma_px, psf_taps(psf_sigma_px)
        self._correlations = correlations(self._taps)
        speeds = self._settings.slowest_searched_px_per_frame, self._settings.max_speed_px_per_frame
        self._plan = make_plan(self._correlations, *speeds)
        self._limits = [speed.limits(self._seed_sigma) for speed in self._plan.speeds]

    def economise(self, fewer_seeds: bool, fewer_windows: bool) -> None:
        settings = self._settings.blind
        self._seed_sigma = settings.seed_sigma + _THRIFT_SIGMA * fewer_seeds
        self._window_step_frames = 2 * WINDOW_FRAMES if fewer_windows else settings.window_step_frames
        self._limits = [speed.limits(self._seed_sigma) for speed in self._plan.speeds]

    def restart(self) -> None:
        """Forget the frames so far."""
        self._lingering[:] = 0
        self._first = self._history.newest + 1
        for queue in (*self._queues[0], *self._queues[1]):
            for waiting in queue.waiting:
                waiting.clear()

    def transform(self) -> None:
        """Smooth and transform the newest frame, without the pixels claimed so far."""
        history, pad = self._history, self._history.pad
        slot = history.newest % RECENT_FRAMES
        upright, transposed = (images[slot] for images in history.search)
        smooth(history.white[slot], history.owner[slot], self._taps, self._lingering, pad, upright)
        rows, columns = -(-history.height // 8), -(-history.width // 8)
        transpose(upright.view(np.uint64), rows, columns, pad // 8, transposed.view(np.uint64))
        for axis in self._axes:
            for level, (joins, factors) in enumerate(self._plan.levels):
                double(axis.levels[level], history.newest, joins, factors, pad, axis.levels[level + 1])

    def search(self, decoys: bool = False) -> list[Array]:
        """Each axis's seeds in the window that ends with the newest frame, at the speeds whose turn it is."""
        history, step, found = self._history, self._window_step_frames, []
        first = history.newest - WINDOW_FRAMES + 1
        for number, queue in enumerate(self._queues[decoys]):
            count, axis = 0, queue.axis
            for index, speed in enumerate(self._plan.speeds if first >= self._first else []):
                # Neighbouring speeds take different windows, so a meteor between them is seen in both.
                due = (history.newest + number * (step // 2) + index) % step == 0
                if due and (speed.rows_per_frame > 1 or self.searches_slow):
                    segments, limits = axis.levels[speed.segment_rows.bit_length() - 1], self._limits[index]
                    search(segments, first, queue.jogs, speed, limits, SearchRoom(axis.pad, axis.streaks, axis.cells))
                    count = take_seeds(axis.cells, speed.rows_per_frame, history.newest + 1, self._seeds, count)
            found.append(self._strongest(queue, self._seeds[:count], 1).copy())
        return found

    def cues(self, fresh: list[Array] | None, flush: bool = False, decoys: bool = False) -> list[Cue]:
        """Take in new seeds and grow those that are due, or all. The strongest come first, as fits are rationed."""
        grown: list[tuple[_Seeds, Array]] = []
        for number, queue in enumerate(self._queues[decoys]):
            if fresh:
                grown += ((queue, seed) for seed in self._admit(queue, 0, fresh[number]))
            for stage, waiting in enumerate(queue.waiting):
                while waiting and (flush or waiting[0][0] <= self._history.newest):
                    seeds = self._grow(queue, stage, waiting.popleft()[1])
                    grown += ((queue, seed) for seed in self._admit(queue, stage + 1, seeds))
        return [queue.cue(seed) for queue, seed in sorted(grown, key=lambda pair: -pair[1][SCORE])]

    def _admit(self, queue: _Seeds, stage: int, seeds: Array) -> Array:
        """Lets seeds wait for a stage, and returns those that are through all stages."""
        if not len(seeds) or stage == len(_GRIDS):
            return seeds
        queue.waiting[stage].append((self._history.newest + _GRIDS[stage].reach_frames, seeds))
        if max(seeds[:, SCORE].tolist()) < _HURRY_SIGMA[stage]:
            return seeds[:0]
        hurried = seeds[np.argsort(-seeds[:, SCORE], kind="stable")[:_MAX_HURRIED]]
        hurried = hurried[hurried[:, SCORE] >= _HURRY_SIGMA[stage]]
        for later in range(stage, len(_GRIDS)):
            hurried = self._grow(queue, later, hurried) if len(hurried) else hurried
        return hurried[hurried[:, SCORE] >= _HURRY_SIGMA[-1]]

    def _grow(self, queue: _Seeds, stage: int, seeds: Array) -> Array:
        history = self._history
        span = max(history.oldest_recent, self._first), history.newest
        kept = grow(SearchImages(queue.axis.images, queue.origins, self._correlations), seeds, _GRIDS[stage], *span)
        return self._strongest(queue, seeds[:kept], _SURVIVORS)

    def _strongest(self, queue: _Seeds, seeds: Array, share: float) -> Array:
        """No more than one axis may have: this is what bounds the work under any sky."""
        room = max(int(share * self._max_seeds / 2), 8)
        if len(seeds) <= room:
            return seeds
        self.seeds_dropped += 0 if queue.decoys else len(seeds) - room
        return seeds[np.argpartition(-seeds[:, SCORE], room)[:room]]
