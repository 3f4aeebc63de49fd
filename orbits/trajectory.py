"""From the tracks of one meteor to its path through the air."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from orbits.earth import dot, geodetic
from orbits.motion import LOG_RATE, SLOWING, VELOCITY, Flight
from orbits.observation import Floats, OrbitError
from orbits.seeds import candidate_lines, start_on
from orbits.track import SIGMA_PER_MEDIAN, CameraTrack

_SLOWING_EVIDENCE = 7  # the fall in chi-square that drag must bring: one chance in 250 without any
_WELL_KNOWN_EVIDENCE = 100  # drag known to a tenth; less may be a steep light curve that shifts the picks
# A body that drag has slowed is a string of fragments and wake, and each camera measures another part of it.
_SPREAD_SHARE = 0.1  # a guess: of the distance by which it lags
_OUTLIER_SIGMAS = 4
_OUTVOTING_EVIDENCE = 25  # the fall in chi-square when a plate is set free: one chance in 20,000 for a sound one
_CLEAR_LEAD = 4  # over the next suspect, or else there is no telling which is wrong
_SUSPECTS, _FREE_PLATE = 3, 100.0
_NEIGHBOURS = 9
_BORROWED_PICKS = (
    8  # from the other tracks' scatter, or of two short tracks that disagree, one would take all the weight
)
_WEIGHTING_ROUNDS = 3
_MAX_BATCH_PICKS = 100_000


@dataclass(frozen=True)
class Picks:
    """Every pick of a flight, placed on its path. Times count from the flight's epoch."""

    time_s: Floats
    position_km: Floats
    height_km: Floats
    range_km: Floats
    miss_rad: Floats  # [pick, 2]: along and across


@dataclass(frozen=True)
class Trajectory:
    """`parameters` is the solution. `free_parameters` is the fit with drag, whether or not the data support it."""

    flight: Flight
    parameters: Floats
    free_parameters: Floats
    is_outlier: np.ndarray
    is_drag_well_known: bool
    slows: bool
    is_outvoted: np.ndarray  # for each track


def fit_trajectory(tracks: Sequence[CameraTrack], window_s: float) -> Trajectory:
    flight, free = rough_fit(tracks, window_s)
    stated_rad = flight.error_rad
    _reweigh(flight, free, stated_rad)
    free = flight.fit(free, slows=True)
    if is_drag_well_known := _against_steady(flight, free)[0] > _WELL_KNOWN_EVIDENCE:
        # Then the law of drag is less sure than the picks. Held to it, the fit would bend plates and the initial speed.
        flight.allow_surges(free)
        stated_rad = np.hypot(stated_rad, _SPREAD_SHARE * flight.lags_rad(free)[:, None] * (1, 0))
        flight.weigh(stated_rad)
        free = flight.fit(free, slows=True)
    _reweigh(flight, free, stated_rad)
    free, is_outvoted = _outvote(flight, flight.fit(free, slows=True))
    is_outlier = _reweigh(flight, free, stated_rad)
    # Drag's rate of growth can have a minimum on either side of the expected one.
    starts = [free + shift * np.eye(len(free))[LOG_RATE] for shift in (0, -1, 1)]
    free = min((flight.fit(start, slows=True) for start in starts), key=lambda fit: float(flight.cost(fit)))
    evidence, steady = (math.inf, free) if is_drag_well_known else _against_steady(flight, free)
    chosen = free if evidence > 0 else steady
    return Trajectory(flight, chosen, free, is_outlier, is_drag_well_known, evidence > _SLOWING_EVIDENCE, is_outvoted)


def _against_steady(flight: Flight, free: Floats) -> tuple[float, Floats]:
    """The fall in chi-square that drag brings, and the fit without it."""
    steady = flight.fit(free, slows=False)
    return float(flight.cost(steady) - flight.cost(free)) if free[SLOWING] > 0 else 0, steady


def rough_fit(tracks: Sequence[CameraTrack], window_s: float, slack: float = 0) -> tuple[Flight, Floats]:
    """The best fit, with drag, from all first guesses. `slack` widens errors by that share of each track's length."""
    fits = []
    for line in candidate_lines(tracks, window_s):
        flight, start = start_on(line, tracks)
        flight.weigh(np.concatenate([np.hypot(one.error_rad, slack * one.length_rad) for one in flight.tracks]))
        parameters = _fit_without_wild_picks(flight, flight.fit(start, slows=False))
        if math.isfinite(cost := float(np.log1p(flight.residuals(parameters) ** 2 / _OUTLIER_SIGMAS**2).sum())):
            fits.append((cost, flight, parameters))
    if not fits:
        raise OrbitError("the lines of sight do not meet at the height of a meteor")
    return min(fits, key=lambda fit: fit[0])[1:]


def place_picks(flight: Flight, parameters: Floats) -> Picks:
    time_s, position_km = flight.place(parameters)
    range_km = dot(position_km - flight.site_km, flight.sight)
    return Picks(time_s, position_km, geodetic(position_km)[2], range_km, flight.misses_rad(parameters))


def monte_carlo(trajectory: Trajectory, runs: int) -> Floats:
    """Parameters [run, parameter], refitted to picks with fresh noise.

    Drag is always free here. A steady solution's uncertainty so includes the drag that the data cannot rule out.
    Each run also regains a random part of the speed that may have been lost before the first pick.
    """
    flight, best = trajectory.flight, trajectory.free_parameters
    residuals, jacobian = flight.linearised(best)
    inverse = np.linalg.pinv(jacobian, rcond=1e-12)
    rng = np.random.default_rng(0)  # the same files give the same figures
    batch = max(1, _MAX_BATCH_PICKS // len(residuals))
    refits = []
    for done in range(0, runs, batch):
        targets = residuals + rng.standard_normal((min(batch, runs - done), len(residuals)))
        parameters = best + (targets - residuals) @ inverse.T
        # Gauss-Newton steps for all runs at once, on the solution's own Jacobian. A step that does harm is dropped.
        misses = targets - flight.residuals(parameters)
        for _ in range(2):
            trial = parameters + misses @ inverse.T
            trial_misses = targets - flight.residuals(trial)
            better = dot(trial_misses, trial_misses) < dot(misses, misses)
            parameters[better], misses[better] = trial[better], trial_misses[better]
        refits.append(parameters)
    varied = np.concatenate(refits)
    # Drag grows at least as fast as the air thickens, which bounds what it can have done already.
    varied[:, VELOCITY] *= 1 + (flight.unseen_loss(varied, flight.air_log_rate) * rng.random(runs))[:, None]
    return varied


def end_errors_rad(flight: Flight, ends: np.ndarray, runs: int) -> Floats:
    """[run, end]: draws of how far along their tracks these picks are off, by their own errors and their plates'."""
    rng, owners = np.random.default_rng(1), flight.track_index[ends]
    own_rad = np.concatenate([track.error_rad[:, 0] for track in flight.tracks])[ends]
    plates_rad = np.radians([track.observation.plate_error_deg for track in flight.tracks]) * flight.widening
    shifts_rad = plates_rad * rng.standard_normal((runs, len(plates_rad)))
    return own_rad * rng.standard_normal((runs, len(ends))) + shifts_rad[:, owners]


def _outvote(flight: Flight, parameters: Floats) -> tuple[Floats, np.ndarray]:
    """Sets free the plate of each camera that the others contradict, and widens all if the rest still disagree."""
    is_outvoted = np.zeros(len(flight.tracks), bool)
    while is_outvoted.sum() + 1 < len(is_outvoted) / 2:
        suspicion, cost = flight.plate_chi_squares(parameters), float(flight.cost(parameters))
        if suspicion.sum() < _OUTVOTING_EVIDENCE / 2:
            break
        trials = []
        for suspect in np.argsort(-suspicion)[:_SUSPECTS]:
            freed = is_outvoted | (np.arange(len(is_outvoted)) == suspect)
            flight.weigh(flight.error_rad, _FREE_PLATE**freed)
            trial = flight.fit(parameters, slows=True)
            trials.append((float(flight.cost(trial)), freed, trial))
        best, runner_up = sorted(trials, key=lambda trial: trial[0])[:2]
        is_clear = len(is_outvoted) > _SUSPECTS or runner_up[0] - best[0] > _CLEAR_LEAD
        if is_found := (cost - best[0] > _OUTVOTING_EVIDENCE and is_clear):
            _, is_outvoted, parameters = best
        flight.weigh(flight.error_rad, _FREE_PLATE**is_outvoted)
        if not is_found:
            break
    # Each camera brings three facts beyond its clock, and a steady flight takes five.
    facts = max(3 * int((~is_outvoted).sum()) - 5, 2)
    excess = math.sqrt(max(flight.plate_chi_squares(parameters)[~is_outvoted].sum() / facts, 1))
    flight.weigh(flight.error_rad, np.where(is_outvoted, _FREE_PLATE, excess))
    return flight.fit(parameters, slows=True) if excess > 1 else parameters, is_outvoted


def _fit_without_wild_picks(flight: Flight, start: Floats) -> Floats:
    stated_rad, parameters = flight.error_rad, start
    for round_number in range(_WEIGHTING_ROUNDS + 1):
        sigmas = flight.scatter_rad(parameters) / stated_rad
        excess = np.maximum(np.abs(sigmas) / _typical(sigmas) / _OUTLIER_SIGMAS, 1)
        if round_number and excess.max() == 1:
            break
        flight.weigh(stated_rad * excess**2)
        parameters = flight.fit(parameters, slows=True)
    flight.weigh(stated_rad)
    return parameters


def _reweigh(flight: Flight, parameters: Floats, stated_rad: Floats) -> np.ndarray:
    """Widens each track's errors to its actual misses, and takes the weight from outliers. Returns which those are."""
    sigmas = flight.scatter_rad(parameters) / stated_rad
    pooled = _typical(sigmas) ** 2
    scale, excess = np.ones_like(sigmas), np.ones_like(sigmas)
    for index, track in enumerate(flight.tracks):
        own = flight.track_index == index
        typical = _typical(sigmas[own])
        excess[own] = np.abs(sigmas[own]) / typical
        if own.sum() > 2 * _NEIGHBOURS:
            # Where a plate's fault moves a whole stretch, a wild pick shows only against its neighbours.
            local = sigmas[own] - median_filter(sigmas[own], size=(_NEIGHBOURS, 1), mode="mirror")
            excess[own] = np.maximum(excess[own], np.abs(local) / _typical(local))
        clipped = np.clip(sigmas[own], -3 * typical, 3 * typical)
        squares = np.square(clipped).sum(axis=0) + _BORROWED_PICKS * pooled
        scatter = np.maximum(np.sqrt(squares / (own.sum() - 2 + _BORROWED_PICKS)), 1)
        scale[own] = scatter * np.sqrt(_picks_per_fact(clipped, track))
    excess = np.maximum(excess / _OUTLIER_SIGMAS, 1)
    flight.weigh(stated_rad * scale * excess**2)
    return excess.max(axis=1) > 1


def _typical(sigmas: Floats) -> Floats:
    return np.maximum(SIGMA_PER_MEDIAN * np.median(np.abs(sigmas), axis=0), 1)


def _picks_per_fact(sigmas: Floats, track: CameraTrack) -> Floats:
    """How many picks say as much as one independent measurement, along and across: misses may run together."""
    count = len(sigmas)
    if track.observation.smoothed:
        return np.array([count / 3, count / 2])  # position, speed and acceleration; position and heading
    correlation = (sigmas[1:] * sigmas[:-1]).sum(axis=0) / np.maximum(np.square(sigmas).sum(axis=0), count)
    beyond_chance = np.maximum(correlation - 2 / math.sqrt(count), 0)
    return (1 + beyond_chance) / (1 - beyond_chance)
