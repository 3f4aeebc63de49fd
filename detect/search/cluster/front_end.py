"""Runs the paper's front end on the newest frame, at each scale."""

from functools import partial

import numpy as np

from detect.model.history import History
from detect.model.motion import Cue
from detect.model.settings import DetectionSettings
from detect.search.cluster.blobs import CELL_PX, blob_centres
from detect.search.cluster.centroids import CentroidLimits, centroids
from detect.search.cluster.exceedances import downscale, exceed_maxpixel, find_tuplets, halve, sigma_thresholds
from detect.search.cluster.tracker import Tracker
from kernels.crew import ALONE, Crew
from kernels.decorators import Array

_MAX_TUPLETS = 16_384
_MIN_BLOCK_FRAMES = 8
_BLOCK_PARTS = 4
_NOWHERE = np.zeros(0, complex)
_BLOB_SCALE = 2  # their centres are as rough as centroids at this downscaling
_FIRST_THRESHOLD_SIGMA = 2.4  # stands in for the maxpixel of frames that have not been seen


class _Downscaling:
    """One downscaling's block. It takes in each frame as it comes, and lets the old ones go a quarter at a time."""

    def __init__(self, settings: DetectionSettings, history: History, factor: int) -> None:
        self._settings, self.factor = settings, factor
        shape = history.height // factor, history.width // factor
        self._shrunk, self._exceeds = np.zeros(shape, np.uint16), np.zeros(shape, np.uint8)
        # For mean + k sigma the block keeps every frame; else only the maxpixel of each of its parts.
        kept = settings.background.block_frames if settings.cluster.threshold_sigma else _BLOCK_PARTS
        self._block = np.full((kept, self._shrunk.size), 0, np.uint16)
        self._limit = np.zeros(self._shrunk.size, np.uint16)
        self._frames_seen, self.tuplets = 0, np.zeros((_MAX_TUPLETS, 2), np.int64)
        self.tracker = Tracker(settings, factor)

    def restart(self, first_threshold: Array) -> None:
        self._block[:] = self._limit[:] = self._shrink(first_threshold)
        self._frames_seen = 0
        self.tracker = Tracker(self._settings, self.factor)

    def exceedances(self, counts: Array) -> Array:
        frame, k = self._shrink(counts), self._settings.cluster.threshold_sigma
        if k:
            self._exceed_sigma(frame, k)
        else:
            self._exceed_maxpixel(frame)
        self._frames_seen += 1
        return self._exceeds

    def _exceed_maxpixel(self, frame: Array) -> None:
        frames = self._settings.background.block_frames
        part, share = divmod(self._frames_seen % frames * _BLOCK_PARTS, frames)
        if share < _BLOCK_PARTS:
            self._block[part] = 0
            np.max(self._block, axis=0, out=self._limit)
        exceed_maxpixel(frame, self._limit, self._block[part], self._exceeds.ravel())

    def _exceed_sigma(self, frame: Array, k: float) -> None:
        np.greater(frame, self._limit, out=self._exceeds.ravel().view(bool))
        self._block[self._frames_seen % len(self._block)] = frame
        if self._frames_seen >= len(self._block):  # each frame renews some of the thresholds
            size, turn = -(-len(frame) // _BLOCK_PARTS), self._frames_seen % _BLOCK_PARTS
            pixels = turn * size, min((turn + 1) * size, len(frame))
            min_sigma = self._settings.background.min_variance**0.5
            sigma_thresholds(self._block, float(k), min_sigma, self._limit, pixels)

    def _shrink(self, image: Array) -> Array:
        if self.factor == 1:
            return image.ravel()
        if self.factor == 2:
            halve(image, self._shrunk)
        else:
            downscale(image, self.factor, self._shrunk)
        return self._shrunk.ravel()


class ClusterFrontEnd:
    def __init__(self, settings: DetectionSettings, history: History, crew: Crew = ALONE) -> None:
        self._settings, self._history, cluster = settings, history, settings.cluster
        largest = min(cluster.max_downscaling, min(history.width, history.height) // 4)
        self._scales = [_Downscaling(settings, history, factor) for factor in (1, 2, 4, 8, 16) if factor <= largest]
        self._crew = crew.for_light_work(history.mask.size)
        self._cells = np.zeros((history.height // CELL_PX + 3, history.width // CELL_PX + 3, 4))
        self._blobs = Tracker(settings, _BLOB_SCALE)
        min_sigma = settings.background.min_variance**0.5
        self._limits = CentroidLimits(
            cluster.cell_px, cluster.max_clusters, float(cluster.centroid_sigma), float(cluster.min_snr_db), min_sigma
        )

    def restart(self, mean: Array, variance: Array) -> None:
        k = self._settings.cluster.threshold_sigma or _FIRST_THRESHOLD_SIGMA
        threshold = np.clip(mean + k * np.sqrt(variance), 0, 65535).astype(np.uint16)
        for scale in self._scales:
            scale.restart(threshold)
        self._blobs = Tracker(self._settings, _BLOB_SCALE)

    def cues(self) -> list[Cue]:
        """Call it for each frame that came."""
        history, most = self._history, self._settings.cluster.max_clusters
        jobs = [partial(self._centroids, scale) for scale in self._scales]
        jobs.append(partial(blob_centres, history.newest_white, history.newest_owner, self._cells, most))
        found = zip([*(scale.tracker for scale in self._scales), self._blobs], self._crew.run(jobs), strict=True)
        return [cue for tracker, places in found for cue in tracker.push(history.newest, places)]

    def _centroids(self, scale: _Downscaling) -> Array:
        history, settings = self._history, self._settings
        exceeds, needed = scale.exceedances(history.newest_counts), settings.cluster.tuplet_pixels
        found = find_tuplets(exceeds, history.newest_owner, scale.factor, needed, scale.tuplets)
        if found and len(slots := history.slots(settings.background.block_frames)) >= _MIN_BLOCK_FRAMES:
            return centroids(scale.tuplets[:found], scale.factor, history.counts, slots, self._limits)
        return _NOWHERE
