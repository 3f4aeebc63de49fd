"""Sights what is bright, and too slow or too broad for the matched filter's controls: by its spots."""

import math
from statistics import fmean, median

import numpy as np

from detect.model.motion import Cue, Motion
from detect.model.optics import Optics
from detect.model.settings import DetectionSettings
from detect.tracks.matched_filter import Sighting
from detect.tracks.spots import Spot, SpotLocator, line_through
from detect.tracks.tools import TrackTools

BROAD_PSFS = 1.5  # the controls beside a track lie 4 PSFs away, and begin to see a streak this wide
SLOW_PX_PER_FRAME = 1.5  # one frame's streak then overlaps the next
_MAX_FRAMES, _MAX_MISSES, _LINE_SPOTS = 48, 2, 16  # guesses: traced back, missed in a row, and near enough straight
_MIN_FOUND_SHARE = 0.8  # of its frames; blotches that happen to line up leave gaps
_TRAIN_SHARE = 0.35  # a guess: of a spot's height, that its train may keep
_MIN_HALF_SPEED, _MAX_SCATTER_SHARE = 0.4, 0.1  # guesses: each half's share of the speed, and the scatter's of the path


def needs_spots(motion: Motion, sigma_px: float, optics: Optics) -> bool:
    return motion.speed < SLOW_PX_PER_FRAME or sigma_px > BROAD_PSFS * optics.psf.sigma_px(motion.place)


def sight_by_spots(cue: Cue, tools: TrackTools, settings: DetectionSettings) -> Sighting | None:
    history, _, optics, matcher, locator, _ = tools
    last = locator.locate(cue.motion, cue.stop - 1, optics.psf.sigma_px(cue.motion.place))
    if last is None or not needs_spots(cue.motion, last.sigma_px, optics):
        return None
    spots = _trace_back(cue, last, locator, max(cue.stop - _MAX_FRAMES, history.oldest_recent))
    if len(spots) < max(settings.min_frames, 4) or median(spot.snr for spot in spots) < locator.sure_snr:
        return None
    if len(spots) < _MIN_FOUND_SHARE * (cue.stop - spots[0].seq):
        return None
    motion, sigma_px = line_through(spots[-_LINE_SPOTS:]), median(spot.sigma_px for spot in spots)
    if not (matcher.moves(line_through(spots), spots[-1].seq - spots[0].seq, sigma_px) and _lie_evenly(spots)):
        return None
    if any(_stays_lit(*ends, motion, locator) for ends in ((spots[0], spots[-1]), (spots[-1], spots[0]))):
        return None
    snr, heights = np.zeros((2, cue.stop - spots[0].seq))
    for spot in spots:
        snr[spot.seq - spots[0].seq] = spot.snr
    return Sighting(motion, spots[0].seq, cue.stop, cue.detector, float(np.linalg.norm(snr)), snr, heights, spots)


def is_for_spots(sighting: Sighting, locator: SpotLocator, optics: Optics) -> bool:
    """Whether a track of the matched filter is so bright and slow for its width that only spots tell its motion."""
    if median(sighting.snr) <= locator.sure_snr:
        return False
    motion, psf_px = sighting.motion, optics.psf.sigma_px(sighting.motion.place)
    spot = locator.locate(motion, (sighting.first + sighting.stop) // 2, psf_px)
    width_px = spot.sigma_px if spot and spot.sigma_px > BROAD_PSFS * psf_px else 1.0
    return motion.speed < SLOW_PX_PER_FRAME * width_px


def _stays_lit(end: Spot, other_end: Spot, motion: Motion, locator: SpotLocator) -> bool:
    """A patch of light that grows or shrinks seems to move, but one of its ends shines all the time."""
    overlap = math.exp(-(abs(end.place - other_end.place) ** 2) / (2 * end.sigma_px**2 + 2 * other_end.sigma_px**2))
    allowed = _TRAIN_SHARE * max(end.height, other_end.height) + overlap * other_end.height
    return locator.height_at(end, motion.heading * motion.speed, other_end.seq) > allowed


def _trace_back(cue: Cue, last: Spot, locator: SpotLocator, oldest: int) -> list[Spot]:
    spots, motion = [last], cue.motion
    for seq in range(last.seq - 1, oldest - 1, -1):
        if spots[0].seq - seq > _MAX_MISSES + 1:
            break
        if len(spots) >= 4 and seq < cue.first:
            motion = line_through(spots[: max(min(round(30 / max(motion.speed, 1)), _LINE_SPOTS), 4)])
        motion = motion.about(spots[0].seq + 0.5)._replace(place=spots[0].place)
        if spot := locator.locate(motion, seq, spots[0].sigma_px):
            spots.insert(0, spot)
    return spots


def _lie_evenly(spots: list[Spot]) -> bool:
    """Two lamps that flash in turn, or the digits of a clock, make a jump and no flight."""
    line, half = line_through(spots), len(spots) // 2
    path_px = line.speed * (spots[-1].seq - spots[0].seq)
    scatter_px = math.sqrt(fmean(abs(spot.place - line.at(spot.seq + 0.5)) ** 2 for spot in spots))
    halves = (line_through(part) for part in (spots[:half], spots[half:]))
    onwards = all((part.heading / line.heading).real * part.speed > _MIN_HALF_SPEED * line.speed for part in halves)
    return onwards and scatter_px < _MAX_SCATTER_SHARE * path_px
