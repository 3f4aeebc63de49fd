"""Runs the blind search, a share of it on every frame, and hands on the tracks that keep growing."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, product

import numpy as np

from detect.model.history import History, aligned_zeros, round_up
from detect.model.motion import ZIGZAG_PX, Cue
from detect.model.settings import DetectionSettings
from detect.search.blind.grow import SearchImages, grow
from detect.search.blind.plan import WINDOW_FRAMES, make_plan
from detect.search.blind.search import CELL_PX, SCORE, STOP, Sought, Workspace, search_band
from detect.search.blind.seeds import GRIDS, SeedQueue, likeliest, strongest
from detect.search.blind.smooth import SearchFrame, correlations, psf_taps, smooth
from detect.search.blind.transform import SearchWindow
from kernels.crew import ALONE, LIGHT_WORK_PIXELS, Band, Crew, bands
from kernels.decorators import Array
from kernels.lanes import LANES

_HURRY_SIGMA = (6.0, 7.5)  # a seed this strong also takes its next stage at once, so that its alert is early
_THRIFT_SIGMA = 0.5  # leaves a tenth of the seeds
_SURVIVORS = 0.2  # the largest share of the seeds of a frame that passes each stage
_MAX_HURRIED = 4
# Between these thresholds, what a seed and each stage need rises by so many sigma, which is less than in proportion.
_PLAIN_THRESHOLD_SIGMA, _HIGH_THRESHOLD_SIGMA, _SEED_RISE, _GRID_RISES = 8.5, 11.5, 1.0, (1.0, 0.6)
_SEEDS_IN_A_JOB = 64  # of a thread, which takes as long to wake as a dozen do to grow

_Batch = tuple[SeedQueue, int, Array]  # seeds, with the stage that is their next
_Search = tuple[SearchWindow, Array, list[SeedQueue], Band]  # with its speeds
_Job = Callable[[], list[_Batch]]


class BlindFrontEnd:
    """Each frame searches one family of speeds along one axis. The families' windows overlap by half.

    With large frames it `lags`: another thread may search one frame while the next is whitened, and the cues are
    taken only then. That costs an alert one frame, and does not depend on the threads, so neither do the results.
    """

    def __init__(self, settings: DetectionSettings, history: History, psf_sigma_px: float, crew: Crew = ALONE) -> None:
        self._settings, self._history, self._crew = settings, history, crew
        self.set_psf(psf_sigma_px)
        self._queues = [
            [SeedQueue(images, history.pad, bool(axis), sought) for sought in Sought]
            for axis, images in enumerate(history.search)
        ]
        self._workspaces = [self._workspace() for _ in range(crew.most_threads)]
        self.threshold_sigma = 0.0  # that a track needs
        self.searches_slow = True  # at about one pixel a frame
        self._lingering = np.zeros((history.height, round_up(history.width, LANES)), np.int16)
        self._max_seeds = max(16, round(settings.blind.max_seeds * history.width * history.height / 512**2))
        self._window_step_frames, self._seed_sigma = settings.blind.window_step_frames, settings.blind.seed_sigma
        self.seeds_dropped = self._first = self._newest = 0
        self.lags = history.mask.size >= LIGHT_WORK_PIXELS
        self._result: _Job = list
        self._batches: list[_Batch] = []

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
        self.wait()
        self._lingering[:], self._batches = 0, []
        self._first = self._history.newest + 1
        for queue in chain(*self._queues):
            for waiting in queue.waiting:
                waiting.clear()

    def start(self, sought: Sequence[Sought] = (Sought.BRIGHT,)) -> None:
        """Smooths the newest frame, seeks seeds of those kinds in its window, and grows those that are due."""
        history, self._newest = self._history, self._history.newest
        threads = max(self._crew.threads - self.lags, 1)  # bands overlap, and one thread has the next frame to whiten
        upright, transposed = (ring[self._newest % len(ring)] for ring in history.search)
        out = SearchFrame(upright, transposed, history.pad, self._lingering)
        smoothing = partial(smooth, history.newest_white, history.newest_owner, self._taps, out)
        jobs = self._window_jobs(sought, threads) + self._growing_jobs(self._newest, threads)

        def work() -> list[_Batch]:
            self._crew.for_light_work(history.mask.size).in_bands(smoothing, history.height)
            return [*chain(*self._crew.run(jobs))]

        self._result = self._crew.start(work) if self.lags else work

    def wait(self) -> None:
        """For what was started. No pixel may be claimed in between."""
        result, self._result = self._result, list
        self._batches += result()

    def cues(self, flush: bool = False) -> list[list[Cue]]:
        """For each `Sought`, the strongest first, as fits are rationed. With `flush`, all seeds are grown now."""
        self.wait()
        grown = self._admit_batches()
        while flush and (jobs := self._growing_jobs(math.inf, self._crew.threads)):
            self._batches += chain(*self._crew.run(jobs))
            grown += self._admit_batches()
        cues: list[list[Cue]] = [[] for _ in Sought]
        for seed, queue in sorted(grown, key=lambda pair: pair[0], reverse=True):
            cues[queue.sought].append(queue.cue(seed))
        return cues

    def _admit_batches(self) -> list[tuple[list[float], SeedQueue]]:
        parts: dict[tuple[SeedQueue, int], list[Array]] = {}
        for queue, stage, seeds in self._batches:
            if len(seeds):
                parts.setdefault((queue, stage), []).append(seeds)
        self._batches = []
        through = ((queue, self._admit(queue, stage, np.concatenate(seeds))) for (queue, stage), seeds in parts.items())
        return [(seed, queue) for queue, seeds in through for seed in seeds.tolist()]

    def _workspace(self) -> Workspace:
        """Large enough for a whole frame. Only what a band uses of it takes memory."""
        size = max(images[0].size for images in self._history.search)
        seeds = np.empty((len(Sought), 2 * size // CELL_PX**2 * max(map(len, self._plan.families)), STOP + 1))
        return Workspace(aligned_zeros((WINDOW_FRAMES * size,)), seeds)

    def _window_jobs(self, sought: Sequence[Sought], threads: int) -> list[_Job]:
        history, step = self._history, self._window_step_frames
        first, shares = history.newest - WINDOW_FRAMES + 1, dict[int, list[_Search]]()
        for axis, (family, speeds) in product(range(2), enumerate(self._plan.families)):
            if first < self._first or (history.newest - axis + family * max(step // 2, 1)) % step:
                continue
            queues, images = self._queues[axis], history.search[axis]
            sigmas = [(self._seed_sigma + self._raised(each, _SEED_RISE)) * (each.sought in sought) for each in queues]
            jogs = [ZIGZAG_PX[frame % len(ZIGZAG_PX)] for frame in range(first, first + WINDOW_FRAMES)]
            window = SearchWindow(images, first, history.pad, np.array(sigmas), np.array(jogs))
            speeds = speeds if self.searches_slow or speeds[0]["rows_per_frame"] > 1 else speeds[1:]
            for number, band in enumerate(bands(images.shape[1], threads) if len(speeds) else ()):
                shares.setdefault(number, []).append((window, speeds, queues, band))
        return [
            partial(_search, searches, self._plan.levels, self._workspaces[number])
            for number, searches in shares.items()
        ]

    def _raised(self, queue: SeedQueue, most_sigma: float) -> float:
        """Where the noise asks more of a track, a weak seed leads to none. Decoys measure that noise, and stay."""
        share = (self.threshold_sigma - _PLAIN_THRESHOLD_SIGMA) / (_HIGH_THRESHOLD_SIGMA - _PLAIN_THRESHOLD_SIGMA)
        return most_sigma * min(max(share, 0.0), 1.0) * (queue.sought != Sought.ZIGZAG)

    def _growing_jobs(self, until: float, threads: int) -> list[_Job]:
        jobs: list[_Job] = []
        for queue in chain(*self._queues):
            for stage, waiting in enumerate(queue.waiting):
                while waiting and waiting[0][0] <= until:
                    seeds = waiting.popleft()[1]
                    step = _SEEDS_IN_A_JOB if threads > 1 else len(seeds)
                    jobs += (self._growing(queue, stage, seeds[at:][:step]) for at in range(0, len(seeds), step))
        return jobs

    def _admit(self, queue: SeedQueue, stage: int, seeds: Array) -> Array:
        """Lets seeds wait for a stage, and returns those that are through all stages."""
        room = max(int(self._max_seeds * (_SURVIVORS if stage else 1)), 8)
        self.seeds_dropped += max(len(seeds) - room, 0) * (queue.sought == Sought.BRIGHT)
        seeds = likeliest(seeds, room)
        if stage == len(GRIDS):
            return seeds
        queue.waiting[stage].append((self._newest + GRIDS[stage].reach_frames, seeds))
        if not len(hurried := seeds[seeds[:, SCORE] >= _HURRY_SIGMA[stage]]):
            return hurried
        hurried = strongest(hurried, _MAX_HURRIED)
        for later in range(stage, len(GRIDS)):
            hurried = self._growing(queue, later, hurried)()[0][2] if len(hurried) else hurried
        return hurried[hurried[:, SCORE] >= _HURRY_SIGMA[-1]]

    def _growing(self, queue: SeedQueue, stage: int, seeds: Array) -> _Job:
        newest = self._newest
        oldest = max(newest + 1 - len(queue.images), self._history.first, self._first)
        source = SearchImages(queue.images, queue.origins, self._correlations, queue.sign)
        grid = GRIDS[stage]._replace(min_score=GRIDS[stage].min_score + self._raised(queue, _GRID_RISES[stage]))
        return lambda: [(queue, stage + 1, seeds[: grow(source, seeds, grid, oldest, newest)])]


def _search(searches: list[_Search], levels: Array, out: Workspace) -> list[_Batch]:
    batches: list[_Batch] = []
    for window, speeds, queues, band in searches:
        counts = search_band(window, levels, speeds, band, out).tolist()
        batches += ((queues[kind], 0, out.seeds[kind, :count].copy()) for kind, count in enumerate(counts))
    return batches
