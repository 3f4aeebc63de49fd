"""Runs the blind search, a share of it on every frame, and hands on the tracks that keep growing."""

from collections import deque
from enum import IntEnum
from functools import partial
from itertools import chain

import numpy as np

from detect.model.history import RECENT_FRAMES, History, aligned_zeros, round_up
from detect.model.motion import ZIGZAG_PX, Cue, Motion
from detect.model.settings import DetectionSettings
from detect.search.blind.grow import Grid, SearchImages, grow
from detect.search.blind.plan import WINDOW_FRAMES, SearchPlan, make_plan
from detect.search.blind.search import FIRST, SCORE, STOP, TIME, VX, VY, SearchWindow, X, Y, double, search
from detect.search.blind.smooth import SearchFrame, correlations, psf_taps, smooth
from kernels.crew import ALONE, Band, Crew
from kernels.decorators import Array
from kernels.lanes import LANES

# Each stage waits for the frames that it may grow into, and drops what falls behind.
_GRIDS = (Grid(4, 6.0, 0.2, 5.55), Grid(9, 8.0, 0.06, 6.8))
_HURRY_SIGMA = (6.0, 7.5)  # a seed this strong also takes its next stage at once, so that its alert is early
_THRIFT_SIGMA = 0.5  # leaves a tenth of the seeds
_SURVIVORS = 0.2  # the largest share of the seeds of a frame that passes each stage
_MAX_HURRIED = 4
_MIN_SEEDS_FOR_A_THREAD = 40  # waking it takes as long as growing half of them


class Sought(IntEnum):
    """Meteors, or one of the two kinds of track that only noise makes."""

    BRIGHT = 0
    ZIGZAG = 1  # decoys, which jump aside in every frame
    DARK = 2  # straight tracks in the frames mirrored about the sky


class _Axis:
    """The search for tracks that run mostly down the rows of one image."""

    def __init__(self, images: Array, pad: int, transposed: bool, plan: SearchPlan) -> None:
        self.images, self.pad, self.transposed = images, pad, transposed
        _, rows, stride = images.shape
        self.levels = [images.reshape(RECENT_FRAMES, 1, rows, stride)]
        for level, (joins, _) in enumerate(plan.levels, 1):
            self.levels.append(aligned_zeros((WINDOW_FRAMES, len(joins.parts), rows >> level, stride)))

    def transform(self, seq: int, plan: SearchPlan, band: Band) -> None:
        for level, (joins, halved) in enumerate(plan.levels, 1):
            fine, coarse = (ring[seq % len(ring)] for ring in self.levels[level - 1 : level + 1])
            double(fine, joins, halved, self.pad, coarse, (band[0] >> level, band[1] >> level))


class _Seeds:
    """The seeds of one axis that wait to be grown."""

    def __init__(self, axis: _Axis, sought: Sought) -> None:
        self.axis, self.sought, self.sign = axis, sought, -1 if sought == Sought.DARK else 1
        self.jogs = np.array(ZIGZAG_PX if sought == Sought.ZIGZAG else [0])
        self.origins = axis.pad + self.jogs
        self.waiting: list[deque[tuple[int, Array]]] = [deque() for _ in _GRIDS]  # (frame when due, seeds)

    def cue(self, seed: Array) -> Cue:
        place, velocity = complex(seed[X], seed[Y]), complex(seed[VX], seed[VY])
        zigzag = complex(self.sought == Sought.ZIGZAG)
        if self.axis.transposed:
            place, velocity, zigzag = (complex(each.imag, each.real) for each in (place, velocity, zigzag))
        motion = Motion.linear(place, velocity, seed[TIME])._replace(zigzag=zigzag)
        return Cue(motion, int(seed[FIRST]), int(seed[STOP]), "blind")


class BlindFrontEnd:
    def __init__(self, settings: DetectionSettings, history: History, psf_sigma_px: float, crew: Crew = ALONE) -> None:
        self._settings, self._history, self._crew = settings, history, crew
        self.set_psf(psf_sigma_px)
        self._axes = [_Axis(images, history.pad, bool(axis), self._plan) for axis, images in enumerate(history.search)]
        self._queues = [[_Seeds(axis, sought) for axis in self._axes] for sought in Sought]
        self.searches_slow = True  # at about one pixel a frame
        self._lingering = np.zeros((history.height, round_up(history.width, LANES)), np.int16)
        self._max_seeds = max(16, round(settings.blind.max_seeds * history.width * history.height / 512**2))
        self._window_step_frames, self._seed_sigma = settings.blind.window_step_frames, settings.blind.seed_sigma
        self.seeds_dropped = self._first = 0

    def set_psf(self, psf_sigma_px: float) -> None:
        self.psf_sigma_px, self._taps = psf_sigma_px, psf_taps(psf_sigma_px)
        self._correlations = correlations(self._taps)
        speeds = self._settings.slowest_searched_px_per_frame, self._settings.max_speed_px_per_frame
        self._plan = make_plan(self._correlations, *speeds)

    def economise(self, fewer_seeds: bool, fewer_windows: bool) -> None:
        settings = self._settings.blind
        self._seed_sigma = settings.seed_sigma + _THRIFT_SIGMA * fewer_seeds
        self._window_step_frames = 2 * WINDOW_FRAMES if fewer_windows else settings.window_step_frames

    def restart(self) -> None:
        """Forget the frames so far."""
        self._lingering[:] = 0
        self._first = self._history.newest + 1
        for queue in chain(*self._queues):
            for waiting in queue.waiting:
                waiting.clear()

    def transform(self) -> None:
        """Smooth and transform the newest frame, without the pixels claimed so far."""
        history, crew = self._history, self._crew.for_light_work(self._history.mask.size)
        slot = history.newest % RECENT_FRAMES
        out = SearchFrame(history.search[0][slot], history.search[1][slot], history.pad, self._lingering)
        crew.in_bands(smooth, history.height, history.white[slot], history.owner[slot], self._taps, out)
        bands = ((axis, band) for axis in self._axes for band in crew.bands(axis.images.shape[1]))
        crew.run([partial(axis.transform, history.newest, self._plan, band) for axis, band in bands])

    def search(self, sought: Sought = Sought.BRIGHT) -> list[Array]:
        """Each axis's seeds in the window that ends with the newest frame, at the speeds whose turn it is."""
        newest, step, queues = self._history.newest, self._window_step_frames, self._queues[sought]
        first, jobs, numbers = newest - WINDOW_FRAMES + 1, [], []
        for number, queue in enumerate(queues if first >= self._first else []):
            for index, speed in enumerate(self._plan.speeds):
                # Neighbouring speeds take different windows, so a meteor between them is seen in both.
                due = (newest + number * (step // 2) + index) % step == 0
                if due and (speed.rows_per_frame > 1 or self.searches_slow):
                    segments = queue.axis.levels[speed.segment_rows.bit_length() - 1]
                    window = SearchWindow(segments, first, queue.axis.pad, queue.jogs, queue.sign)
                    jobs.append(partial(search, window, speed, float(self._seed_sigma)))
                    numbers.append(number)
        found = [[np.zeros((0, STOP + 1))] for _ in queues]
        for number, seeds in zip(numbers, self._crew.run(jobs), strict=True):
            found[number].append(seeds)
        return [self._strongest(queue, np.concatenate(seeds), 1) for queue, seeds in zip(queues, found, strict=True)]

    def cues(self, fresh: list[Array] | None, flush: bool = False, sought: Sought = Sought.BRIGHT) -> list[Cue]:
        """Take in new seeds and grow those that are due, or all. The strongest come first, as fits are rationed."""
        grown: list[tuple[_Seeds, Array]] = []
        for number, queue in enumerate(self._queues[sought]):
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
        source = SearchImages(queue.axis.images, queue.origins, self._correlations, queue.sign)
        threads = min(self._crew.threads, len(seeds) // _MIN_SEEDS_FOR_A_THREAD)
        if threads < 2:
            return self._strongest(queue, seeds[: grow(source, seeds, _GRIDS[stage], *span)], _SURVIVORS)
        shares = np.array_split(seeds, threads)
        counts = self._crew.run([partial(grow, source, share, _GRIDS[stage], *span) for share in shares])
        kept = np.concatenate([share[:count] for share, count in zip(shares, counts, strict=True)])
        return self._strongest(queue, kept, _SURVIVORS)

    def _strongest(self, queue: _Seeds, seeds: Array, share: float) -> Array:
        """No more than one axis may have: this is what bounds the work under any sky."""
        room = max(int(share * self._max_seeds / 2), 8)
        if len(seeds) <= room:
            return seeds
        self.seeds_dropped += len(seeds) - room if queue.sought == Sought.BRIGHT else 0
        return seeds[np.argpartition(-seeds[:, SCORE], room)[:room]]
