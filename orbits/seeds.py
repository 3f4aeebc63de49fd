"""First guesses for the fit: intersecting planes, least squares on the lines of sight, and a search over clocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares

from orbits.earth import dot, geodetic, unit
from orbits.motion import OFFSETS, POSITION, VELOCITY, Flight, closest_lengths_km
from orbits.observation import Floats, OrbitError
from orbits.track import CameraTrack

_MIN_PLANES_DEG = 0.5  # below it, the planes' line is noise
_SURE_PLANES_DEG = 10  # above it, the cost has one minimum
_CLOCK_STEPS = 101
_SEARCH_PICKS = 30
_HEIGHTS_KM = (10, 250)


@dataclass(frozen=True)
class Line:
    """A straight path, directed as the meteor flies."""

    point_km: Floats
    direction: Floats

    def lengths_km(self, track: CameraTrack) -> Floats:
        """Where along the line each line of sight passes closest."""
        return closest_lengths_km(self.point_km, self.direction, track.site_km, track.sight)

    def at(self, length_km: float) -> Floats:
        return self.point_km + length_km * self.direction


def best_pair(tracks: Sequence[CameraTrack]) -> tuple[CameraTrack, CameraTrack]:
    """The two tracks, from different sites, whose planes cross most steeply."""
    pairs = [(first, second) for first, second in combinations(tracks, 2) if first.is_apart_from(second)]
    if not pairs:
        raise OrbitError("one site only: a trajectory needs cameras at two sites, 1 km apart at least")
    return max(pairs, key=lambda pair: pair[0].convergence_deg(pair[1]))


def candidate_lines(tracks: Sequence[CameraTrack], window_s: float) -> list[Line]:
    """Paths worth fitting from. Each lies in the upper air, ahead of every camera, and runs the way that all saw."""
    first, second = best_pair(tracks)
    convergence_deg = first.convergence_deg(second)
    lines = []
    if convergence_deg > _MIN_PLANES_DEG:
        line = _intersect_planes(first, second)
        if _is_possible(line, (first, second)):
            # Two planes fit their own lines of sight already, so the second rung has work only with more.
            lines.append(_fit_lines_of_sight(line, tracks) if len(tracks) > 2 else line)
    if convergence_deg < _SURE_PLANES_DEG:
        lines += _search_clock_offsets(first, second, window_s)
    return [line for line in lines if _is_possible(line, tracks)]


def start_on(line: Line, tracks: Sequence[CameraTrack]) -> tuple[Flight, Floats]:
    """A flight along the line at a steady speed, with the clock offsets that this implies."""
    lengths_km = [line.lengths_km(track) for track in tracks]
    offsets_s = _offsets_s(tracks, lengths_km)
    # The most trusted clock is the reference, and among equals the one that most others agree with.
    spread_s = np.abs(offsets_s[:, None] - offsets_s).sum(axis=1).round(6)
    order = sorted(range(len(tracks)), key=lambda k: (tracks[k].observation.clock_error_s, spread_s[k]))
    offsets_s -= offsets_s[order[0]]

    times = np.concatenate([track.time + offset_s for track, offset_s in zip(tracks, offsets_s, strict=True)])
    epoch = float(times.min())
    speed_km_s, start_km = np.polyfit(times - epoch, np.concatenate(lengths_km), 1)
    by_clock = {tracks[k].clock: offsets_s[k] for k in order}
    start = np.zeros(OFFSETS.start + len(by_clock) - 1)
    start[POSITION], start[VELOCITY] = line.at(start_km), speed_km_s * line.direction
    start[OFFSETS] = list(by_clock.values())[1:]
    return Flight([tracks[k] for k in order], epoch, float(np.ptp(times)), start), start


def _intersect_planes(first: CameraTrack, second: CameraTrack) -> Line:
    direction = unit(np.cross(first.pole, second.pole))
    direction *= np.sign(direction @ first.axes[len(first.time) // 2, 0]) or 1
    distances_km = [first.pole @ first.site_km, second.pole @ second.site_km, direction @ first.site_km]
    return Line(np.linalg.solve(np.array([first.pole, second.pole, direction]), distances_km), direction)


def _fit_lines_of_sight(line: Line, tracks: Sequence[CameraTrack]) -> Line:
    """The line that the lines of sight miss least, whatever their times (Borovicka 1990)."""
    sideways = np.linalg.svd(line.direction[None])[2][1:]
    sites_km = np.array([track.site_km for track in tracks])
    owner = np.repeat(np.arange(len(tracks)), [len(track.time) for track in tracks])
    weighted = np.concatenate([track.sight / track.error_rad[:, 1:] for track in tracks])

    def moved(steps: Floats) -> Line:
        return Line(line.point_km + steps[:2] @ sideways, unit(line.direction + steps[2:] @ sideways))

    def misses(steps: Floats) -> Floats:
        trial = moved(steps)
        return dot(weighted, unit(np.cross(trial.point_km - sites_km, trial.direction))[owner])

    return moved(least_squares(misses, np.zeros(4), loss="soft_l1", x_scale="jac", ftol=1e-3, max_nfev=20).x)


def _search_clock_offsets(first: CameraTrack, second: CameraTrack, window_s: float) -> list[Line]:
    """The steady flights that fit with the clocks as they are, and with the best offset in the whole window.

    Where the planes nearly coincide, distance trades against the clock offset, and a local fit sticks. For a given
    offset, though, position and velocity follow from linear least squares, so every offset can be tried.
    """
    # Finest around zero, where clocks usually are.
    offsets_s = window_s * np.linspace(-1, 1, _CLOCK_STEPS) * np.abs(np.linspace(-1, 1, _CLOCK_STEPS))
    chosen = [(track, slice(None, None, -(-len(track.time) // _SEARCH_PICKS))) for track in (first, second)]
    is_second = np.concatenate([np.full(len(track.time[rows]), track is second) for track, rows in chosen])
    time_s = np.concatenate([track.time[rows] for track, rows in chosen]) - first.time[0]
    time_s = time_s + offsets_s[:, None] * is_second
    axes = np.concatenate([track.axes[rows] / track.error_rad[rows, :, None] for track, rows in chosen])
    site_km = is_second[:, None] * (second.site_km - first.site_km)

    timed = axes * time_s[..., None, None]
    design = np.concatenate([np.broadcast_to(axes, timed.shape), timed], axis=-1).reshape(_CLOCK_STEPS, -1, 6)
    states = np.linalg.pinv(design) @ dot(axes, site_km[:, None]).ravel()
    seen_km = states[:, None, POSITION] + states[:, None, VELOCITY] * time_s[..., None] - site_km
    distances_km = np.maximum(np.linalg.norm(seen_km, axis=-1, keepdims=True), 1e-6)
    costs = np.square(dot(axes, (seen_km / distances_km)[..., None, :])).sum(axis=(1, 2))
    heights_km = geodetic(states[:, POSITION] + first.site_km)[2]
    costs[(heights_km < _HEIGHTS_KM[0]) | (heights_km > _HEIGHTS_KM[1])] = np.inf
    return [
        Line(states[k, POSITION] + first.site_km, unit(states[k, VELOCITY]))
        for k in sorted({_CLOCK_STEPS // 2, int(costs.argmin())})
        if np.isfinite(costs[k])
    ]


def _is_possible(line: Line, tracks: Sequence[CameraTrack]) -> bool:
    sites_km = np.array([track.site_km for track in tracks])
    sights = unit(np.array([track.halves_sight for track in tracks]))
    lengths_km = closest_lengths_km(line.point_km, line.direction, sites_km[:, None], sights)
    middles_km = line.point_km + lengths_km.mean(axis=1, keepdims=True) * line.direction
    heights_km = geodetic(middles_km)[2]
    is_ahead = dot(middles_km - sites_km, sights.sum(axis=1)) > 0
    is_in_air = (heights_km > _HEIGHTS_KM[0]) & (heights_km < _HEIGHTS_KM[1])
    return bool(((lengths_km[:, 0] < lengths_km[:, 1]) & is_ahead & is_in_air).all())


def _offsets_s(tracks: Sequence[CameraTrack], lengths_km: Sequence[Floats]) -> Floats:
    """What to add to each track's times so that all lie on one curve of time against length."""
    lengths = np.concatenate(lengths_km)
    lengths = (lengths - lengths.mean()) / lengths.std()
    clocks = list(dict.fromkeys(track.clock for track in tracks))
    clock_index = np.array([clocks.index(track.clock) for track in tracks])
    own_clock = np.eye(len(clocks))[np.repeat(clock_index, [len(track.time) for track in tracks])]
    times_s = np.concatenate([track.time for track in tracks]) - tracks[0].time[0]
    solution = np.linalg.lstsq(np.column_stack([own_clock, lengths, lengths**2]), times_s)[0]
    return -solution[clock_index]
