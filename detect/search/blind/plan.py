"""Which sums the search makes. All is in terms of the major axis, along which a path takes one pixel a row.

A segment of 2^level rows is two shorter ones; a streak is up to three segments; a track is four streaks.
"""

import math
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np

from detect.model.history import SEARCH_UNIT
from kernels.decorators import Array

WINDOW_FRAMES = 4
_MAX_SEGMENT_SIGMA = 6.6  # counts; a sum that would be noisier is halved, so that no track saturates below 5 sigma
_STREAK_CAP_SIGMA = 3.6  # no single frame can carry a track
_PAIRS_PER_ROW = 0.7  # of a streak; half as many again gain 0.5% at an equal number of seeds
_ROOM = 100  # for the slopes or pairs of the highest speed that can be set

# The plan is records, so that one call of a kernel can follow it all.
# A level of the transform. For each slope: that of the two shorter paths in it, their shifts, and whether it is halved.
_LEVEL = np.dtype([("slopes", int), ("parts", int, _ROOM), ("shifts", int, (_ROOM, 2)), ("halved", int, _ROOM)])
# The search at one speed. Slopes are columns a row; a track's centre lies `centres` right of its sum.
_SPEED = np.dtype(
    [
        *((name, int) for name in ("rows_per_frame", "level", "segments", "slopes")),
        # Tracks start on every `step`th block, or `upwards` blocks on, so that both directions use the same streaks.
        ("step", int),
        ("upwards", int),
        # For each slope of streak: that of its segments, their shifts, its cap, and the first pair that is made of it.
        ("parts", int, _ROOM),
        ("shifts", int, (_ROOM, 3)),
        ("caps", int, _ROOM),
        ("first_pairs", int, _ROOM),
        # Tracks come in twins of nearly one slope, which share their two middle streaks. The shifts of a pair are those
        # of these two, and then each twin's first and last.
        ("track_shifts", int, (_ROOM, 6)),
        ("track_slopes", float, (_ROOM, 2)),
        ("centres", float, (_ROOM, 2)),
        ("sigmas", float, _ROOM),
    ]
)
LEVELS = Annotated[Array, numba.from_dtype(_LEVEL)[::1]]
SPEEDS = Annotated[Array, numba.from_dtype(_SPEED)[::1]]


class Joins(NamedTuple):
    """For each slope: the slope of the shorter paths that it is made of, and the shift of each in columns."""

    parts: Array
    shifts: Array


class SearchPlan(NamedTuple):
    levels: Array  # from level 1 on
    families: list[Array]  # of speeds. Neighbouring ones take different windows, so a meteor between them is in both.


def _record(kind: Any, **values: Any) -> Array:
    record = np.zeros(1, kind)
    for name, value in values.items():
        where: Any = 0, *map(slice, np.shape(value))
        record[name][where] = value
    return record


def _join(paths: Array, count: int, slopes: Array) -> tuple[Joins, Array]:
    """The best way to lay `count` copies of one of `paths` [slope, row] along each slope, and the new paths."""
    rows = paths.shape[1]
    ideal = slopes[:, None] * (np.arange(count * rows) - (count * rows - 1) / 2)
    wanted = ideal.reshape(len(slopes), 1, count, rows) - paths[None, :, None, :]
    # A common fraction of a pixel only moves the centre, so take the one that rounds best.
    nudges = np.array([0, 0.25, -0.25, 0.499])[:, None, None, None]
    shifts = np.rint(wanted.mean(axis=3) + nudges)
    errors = (wanted - shifts[..., None]).var(axis=(3, 4)).round(9)
    nudge, parts = np.unravel_index(errors.transpose(1, 0, 2).reshape(len(slopes), -1).argmin(1), (4, len(paths)))
    best = shifts[nudge, np.arange(len(slopes)), parts].astype(np.int64)
    joined = (paths[parts][:, None, :] + best[:, :, None]).reshape(len(slopes), -1)
    return Joins(np.ascontiguousarray(parts), best), joined


def _twins(streak_paths: Array, steepest: float) -> tuple[Joins, Array, Array]:
    """The pairs of tracks of one speed, with their slopes and centres."""
    rows = streak_paths.shape[1]
    count = math.ceil(_PAIRS_PER_ROW * rows * steepest)
    # Neighbouring slopes lie equally far apart, measured across the track.
    slopes = np.sinh(math.asinh(steepest) * ((np.arange(2 * count) + 0.5) / count - 1)).reshape(count, 2)
    (parts, shifts), paths = _join(streak_paths, WINDOW_FRAMES, slopes.mean(axis=1))
    middles = paths[:, rows:-rows].mean(axis=1)
    ends = (middles - streak_paths[parts].mean(axis=1))[:, None, None] + slopes[..., None] * (-1.5 * rows, 1.5 * rows)
    ends = np.rint(ends).astype(np.int64)
    centres = streak_paths[parts].mean(axis=1)[:, None] + (shifts[:, 1:3].sum(axis=1)[:, None] + ends.sum(axis=2)) / 4
    return Joins(parts, np.c_[shifts[:, 1:3], ends.reshape(count, 4)]), slopes, centres


def _sigmas(paths: Array, correlations: Array) -> Array:
    """The sigma of each path's sum over smoothed noise of unit variance."""
    rows = paths.shape[1]
    variance = np.full(len(paths), float(rows))
    for lag in range(1, min(rows, 7)):
        variance += 2 * correlations[lag] * correlations[np.abs(paths[:, lag:] - paths[:, :-lag])].sum(axis=1)
    return np.sqrt(variance)


def _ladder(min_speed: float, max_speed: float) -> list[tuple[int, int]]:
    """(level, segments) for speeds of 1, 2, 3, 4, 6, 8, 12 ... rows a frame, each good for a fifth either way."""
    steps = [(0, 1)] * (min_speed < 1.8) + [(level, count) for level in range(6) for count in (2, 3)]
    return [(level, count) for level, count in steps if min_speed / 1.75 <= count << level <= max_speed * 1.22]


def make_plan(correlations: Array, min_speed: float, max_speed: float) -> SearchPlan:
    ladder = _ladder(min_speed, max_speed)
    paths, units, levels = [np.zeros((1, 1), np.int64)], [np.array([float(SEARCH_UNIT)])], [np.zeros(0, _LEVEL)]
    for level in range(1, ladder[-1][0] + 1):
        joins, joined = _join(paths[-1], 2, np.linspace(-1, 1, (1 << level) + 1))
        before = units[-1][joins.parts]  # counts for a unit of each pixel
        halved = before * _sigmas(joined, correlations) > _MAX_SEGMENT_SIGMA
        paths.append(joined)
        units.append(before / (1 + halved))
        levels.append(_record(_LEVEL, slopes=len(halved), parts=joins.parts, shifts=joins.shifts, halved=halved))
    families: dict[bool, list[Array]] = {}
    for level, count in ladder:
        rows = count << level
        steepest = min(1.0, np.sqrt(max((1.25 * max_speed / rows) ** 2 - 1, 0.05)))
        streaks, streak_paths = _join(paths[level], count, np.linspace(-1, 1, rows + 1 + rows % 2))
        streak_sigmas = units[level][streaks.parts] * _sigmas(streak_paths, correlations)
        tracks, slopes, centres = _twins(streak_paths, steepest)
        sigmas = streak_sigmas[tracks.parts] * np.sqrt(WINDOW_FRAMES)
        caps = np.minimum(np.rint(_STREAK_CAP_SIGMA * streak_sigmas), 127).astype(np.int64)
        order = np.argsort(tracks.parts, kind="stable")
        first_pairs = np.searchsorted(tracks.parts[order], np.arange(len(caps) + 1))
        # Smoothing has spread the light over more than a row, so slow tracks need start only on every second block.
        step = 2 if rows in (2, 3, 6) else 1
        pairs = {"track_shifts": tracks.shifts, "track_slopes": slopes, "centres": centres, "sigmas": sigmas}
        speed = _record(
            _SPEED,
            rows_per_frame=rows,
            level=level,
            segments=count,
            slopes=len(caps),
            step=step,
            upwards=(WINDOW_FRAMES - 1) * count % step,
            caps=caps,
            first_pairs=first_pairs,
            **streaks._asdict(),
            **{name: values[order] for name, values in pairs.items()},
        )
        families.setdefault(count == 2, []).append(speed)
    return SearchPlan(np.concatenate(levels), [np.concatenate(speeds) for speeds in families.values()])
