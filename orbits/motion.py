"""The model of a flight, and its weighted fit to every camera's lines of sight.

The axes are Earth-fixed, since the cameras and the air are. The Earth's rotation enters as the Coriolis and
centrifugal accelerations, beside gravity. Drag follows a logistic curve: it grows exponentially as the air thickens,
as in Jacchia's law, and eases once a fireball has lost most of its speed. A body that breaks up keeps to no such law,
so the speed may be allowed to surge about it.

Functions take parameters of shape [..., parameter], so that one call serves a Jacobian or a Monte Carlo batch.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq
from scipy.special import ndtr

from orbits.earth import GM_KM3_S2, SPIN_RAD_S, dot, unit
from orbits.observation import Floats
from orbits.plate_errors import PlateErrors
from orbits.track import CameraTrack

POSITION = slice(0, 3)  # km, at the epoch
VELOCITY = slice(3, 6)  # km/s, at the epoch
SLOWING = 6  # speed before the atmosphere / speed at the end - 1
LOG_RATE = 7  # log of the rate, per second, at which drag grows
SURGES = slice(8, 14)  # departures from the law of drag, evenly spread in time, in units of their usual size
OFFSETS = slice(SURGES.stop, None)  # seconds to add to each clock but the first

_SCALE_HEIGHT_KM = 6.5
_LOG_RATE_SIGMA = 0.7  # a guess: crumbling steepens the growth of drag, and a tough body's is slower
_USUAL_SLOWING, _SLOWING_SIGMA = 0.15, 0.1  # faint meteors lose about so much of their speed while they shine
_EARLY_LOSS_SIGMA = 0.025  # and little of it in the first half, so it takes strong evidence to raise the initial speed
# Those hold at this speed. By the theory of ablation, the share that is lost falls with the square of the speed.
_USUAL_SPEED_KM_S, _MAX_DRAG_SCALE = 40, 2
# Drag grows by at least so many e-folds along a track, since the body is also wasting away. A slower growth would have
# the fit carry whatever bends the picks back to the first one.
_MIN_GROWTH = 2.5
_MAX_UNSEEN_LOSS = 0.02  # beyond this, an extrapolation is not to be trusted
_SURGE_SHARE = 0.5  # a guess: of the speed that the law has taken, or of what it has left if that is less
_STEP = 1e-6
_MAX_EVALUATIONS = 60
_SETTLED_SHARE = 1e-4  # of the cost; a step that gains less moves nothing by more than a tenth of its error
_SPIN_MATRIX = np.cross(SPIN_RAD_S, np.eye(3))  # vectors @ this = spin x vectors


class Flight:
    """The picks of one meteor, ready to be fitted. The first track's clock is the reference.

    `epoch` and `duration_s` span the picks on that clock, and `guess` is a state at the epoch.
    """

    def __init__(self, tracks: Sequence[CameraTrack], epoch: float, duration_s: float, guess: Floats) -> None:
        self.tracks, self.epoch, self.duration_s = tracks, epoch, duration_s
        clock_errors_s = {track.clock: track.observation.clock_error_s for track in tracks}
        self.clocks = list(clock_errors_s)
        reference_s, *others_s = clock_errors_s.values()
        self._offset_sigma_s = np.hypot(reference_s, others_s)

        self.track_index = np.repeat(np.arange(len(tracks)), [len(track.time) for track in tracks])
        self._clock_index = np.array([self.clocks.index(track.clock) for track in tracks])[self.track_index]
        # The clock, other than the reference, on which each of the misses depends.
        self._is_timed_by = np.tile(self._clock_index, 2)[:, None] == np.arange(1, len(self.clocks))
        self._time_s = np.concatenate([track.time for track in tracks]) - epoch
        self.site_km = np.array([track.site_km for track in tracks])[self.track_index]
        self.sight = np.concatenate([track.sight for track in tracks])
        self._axes = np.concatenate([track.axes for track in tracks])
        frames = np.concatenate([self._axes, self.sight[:, None]], axis=1)  # along, across and away
        self._frames, self._framed_site_km = frames.T.reshape(3, -1), dot(frames, self.site_km[:, None]).T.copy()
        self.weigh(np.concatenate([track.error_rad for track in tracks]), np.ones(len(tracks)))

        sinking_km_s = -float(guess[VELOCITY] @ unit(guess[POSITION]))
        self._drag_scale = min((_USUAL_SPEED_KM_S / float(np.linalg.norm(guess[VELOCITY]))) ** 2, _MAX_DRAG_SCALE)
        self.air_log_rate = float(np.log(max(sinking_km_s / _SCALE_HEIGHT_KM, 0.1)))
        self.expected_log_rate = max(self.air_log_rate, float(np.log(_MIN_GROWTH / duration_s)))
        self._surge_times_s = np.linspace(0, duration_s, SURGES.stop - SURGES.start)
        self._surge_width_s = 0.6 * self._surge_times_s[1]  # so that together they cover the flight evenly
        self._surge_sizes_s: Floats | None = None

    def allow_surges(self, parameters: Floats) -> None:
        """From now on the speed may depart from the law, by a share of what this flight has lost by then."""
        kept = 1 / self._drag(parameters, self._rate(parameters), self._surge_times_s)
        self._surge_sizes_s = _SURGE_SHARE * np.abs(1 - kept) * kept * self._surge_width_s * np.sqrt(2 * np.pi)

    def weigh(self, error_rad: Floats, widening: Floats | None = None) -> None:
        """Sets the picks' own errors, and the factor on each track's plate error."""
        self.error_rad = error_rad = np.asfortranarray(error_rad)  # as the misses lie in memory
        self.widening: Floats = self.widening if widening is None else widening
        self.plates = PlateErrors(self.tracks, error_rad, self.widening)

    def offsets_s(self, parameters: Floats) -> Floats:
        """One for each of `clocks`."""
        return np.concatenate([np.zeros_like(parameters[..., :1]), parameters[..., OFFSETS]], axis=-1)

    def times_s(self, parameters: Floats) -> Floats:
        """Of each pick, from the epoch, with its clock corrected."""
        return self._time_s + self.offsets_s(parameters).take(self._clock_index, axis=-1)

    def positions_km(self, parameters: Floats, time_s: Floats) -> Floats:
        """[..., time, 3]"""
        position, velocity, acceleration = np.moveaxis(_state(parameters)[..., None, :], -3, 0)
        coasting_s = self._coasting_s(parameters, time_s)[..., None]
        return position + (velocity + acceleration * coasting_s / 2) * coasting_s

    def velocities_km_s(self, parameters: Floats, time_s: Floats) -> Floats:
        step_s = 1e-3
        ahead, behind = (self.positions_km(parameters, time_s + shift_s) for shift_s in (step_s, -step_s))
        return (ahead - behind) / (2 * step_s)

    def unseen_loss(self, parameters: Floats, log_rate: Floats | float) -> Floats:
        """The share of its speed that it lost before the epoch, if drag grew at this rate all the way down."""
        return np.clip(parameters[..., SLOWING] * np.exp(-np.exp(log_rate) * self.duration_s), 0, _MAX_UNSEEN_LOSS)

    def place(
        self, parameters: Floats, picks: np.ndarray | slice = slice(None), ahead_rad: Floats | float = 0
    ) -> tuple[Floats, Floats]:
        """Times of picks, and where their lines of sight pass the path, which need not be where the model then is.

        `ahead_rad` moves the picks along their tracks first.
        """
        sight = unit(self.sight[picks] + np.expand_dims(ahead_rad, -1) * self._axes[picks, 0])
        time_s = self.times_s(parameters)[..., picks]
        modelled_km = self.positions_km(parameters, time_s)
        heading = unit(self.velocities_km_s(parameters, time_s))
        ahead_km = closest_lengths_km(modelled_km, heading, self.site_km[picks], sight)
        return time_s, modelled_km + heading * ahead_km[..., None]

    def lags_rad(self, parameters: Floats) -> Floats:
        """For each pick, how far drag has set the meteor back on that camera's sky."""
        undragged = parameters.copy()
        undragged[SLOWING] = undragged[SURGES] = 0
        misses_rad = self.misses_rad(np.array([parameters, undragged]))[..., 0]
        return np.abs(misses_rad[1] - misses_rad[0])

    def misses_rad(self, parameters: Floats) -> Floats:
        """Measured less modelled direction, as [..., pick, 2]: along and across the track."""
        # As `positions_km` less `site_km`, but on each pick's own axes, which is several times as quick.
        state = (_state(parameters).reshape(-1, 3) @ self._frames).reshape(*parameters.shape[:-1], 3, 3, -1)
        coasting_s = self._coasting_s(parameters, self.times_s(parameters))[..., None, :]
        seen_km = (state[..., 2, :, :] * (coasting_s / 2) + state[..., 1, :, :]) * coasting_s
        seen_km += state[..., 0, :, :] - self._framed_site_km
        return (seen_km[..., :2, :] / -np.sqrt(np.square(seen_km).sum(axis=-2, keepdims=True))).swapaxes(-1, -2)

    def scatter_rad(self, parameters: Floats) -> Floats:
        """The misses that are the picks' own, and not their plates'."""
        return self.plates.without(self.misses_rad(parameters) / self.error_rad) * self.error_rad

    def plate_chi_squares(self, parameters: Floats) -> Floats:
        return self.plates.chi_squares(self.misses_rad(parameters) / self.error_rad)

    def residuals(self, parameters: Floats) -> Floats:
        """The misses in units of their errors, then the priors."""
        misses = self.plates.whitened(self.misses_rad(parameters) / self.error_rad)
        slowing = _heavy_tailed((parameters[..., SLOWING, None] / self._drag_scale - _USUAL_SLOWING) / _SLOWING_SIGMA)
        drags = self._drag(parameters, self._rate(parameters), np.array([0, self.duration_s / 2]))
        early = (drags[..., 1:] / drags[..., :1] - 1) / (_EARLY_LOSS_SIGMA * min(self._drag_scale, 1))
        rate = (parameters[..., LOG_RATE, None] - self.expected_log_rate) / _LOG_RATE_SIGMA
        # A clock is nearly always as good as it claims, and otherwise wrong by any amount.
        clocks = _heavy_tailed(parameters[..., OFFSETS] / self._offset_sigma_s)
        return np.concatenate(
            [misses[..., 0], misses[..., 1], slowing, early, rate, parameters[..., SURGES], clocks], axis=-1
        )

    def cost(self, parameters: Floats) -> Floats:
        return np.square(self.residuals(parameters)).sum(axis=-1)

    def linearised(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The residuals, and their Jacobian as [residual, parameter].

        No residual depends on two clocks, so one step of all the clocks together serves for each of them.
        """
        stepped = SURGES.start if self._surge_sizes_s is None else SURGES.stop
        steps = _STEP * np.eye(stepped + 2, len(parameters), -1)
        steps[-1] = _STEP * (np.arange(len(parameters)) >= OFFSETS.start)
        residuals = self.residuals(parameters + steps)
        slopes = (residuals[1:] - residuals[0]).T / _STEP
        jacobian = np.zeros((len(slopes), len(parameters)))
        jacobian[:, :stepped] = slopes[:, :-1]
        misses, clocks = self._is_timed_by.shape
        jacobian[:misses, OFFSETS] = slopes[:misses, -1:] * self._is_timed_by
        jacobian[-clocks:, OFFSETS] = np.diag(slopes[-clocks:, -1])
        return residuals[0], jacobian

    def fit(self, start: Floats, slows: bool) -> Floats:
        """The nearest minimum of the cost. Unless it `slows`, the meteor feels no drag."""
        free = np.ones(len(start), bool)
        start = start.copy()
        free[SURGES] = self._surge_sizes_s is not None
        if not slows:
            free[SLOWING : OFFSETS.start] = False
            start[~free], start[LOG_RATE] = 0, self.expected_log_rate

        def moved(steps: Floats) -> Floats:
            parameters = start.copy()
            parameters[free] += steps - 1  # from 1, since the solver sizes its first step by the start
            return parameters

        # The solver asks for the residuals and then for their Jacobian, and both together cost little more than one.
        both = lru_cache(1)(lambda steps: self.linearised(moved(np.frombuffer(steps))))
        if not np.isfinite(both(np.ones(free.sum()).tobytes())[0]).all():
            raise ValueError("the first guess has no finite cost")
        result = leastsq(
            lambda steps: both(steps.tobytes())[0].copy(),  # it writes into what it is given
            np.ones(free.sum()),
            Dfun=lambda steps: both(steps.tobytes())[1][:, free],
            full_output=True,  # and so no warning at the limit of evaluations
            ftol=_SETTLED_SHARE,
            maxfev=_MAX_EVALUATIONS,
        )
        return moved(result[0])

    def _coasting_s(self, parameters: Floats, time_s: Floats) -> Floats:
        """How long it would have taken without drag to fly as far. Drag shortens what gravity adds in the same way."""
        rate = self._rate(parameters)
        first, then = self._drag(parameters, rate, 0.0), self._drag(parameters, rate, time_s)
        coasting_s = first * (time_s - np.log(then / first) / rate)
        if self._surge_sizes_s is None:
            return coasting_s
        passed = ndtr((time_s[..., None, :] - self._surge_times_s[:, None]) / self._surge_width_s)
        return coasting_s + ((parameters[..., None, SURGES] * self._surge_sizes_s) @ passed)[..., 0, :]

    def _rate(self, parameters: Floats) -> Floats:
        return np.exp(np.minimum(np.maximum(parameters[..., LOG_RATE, None], -5), 5))

    def _drag(self, parameters: Floats, rate: Floats, time_s: Floats | float) -> Floats:
        """Speed before the atmosphere / speed at that time."""
        growth = np.exp(np.minimum(rate * (time_s - self.duration_s), 50))
        return np.maximum(1 + parameters[..., SLOWING, None] * growth, 0.1)


def _state(parameters: Floats) -> Floats:
    """[..., 3, 3]: the position, the velocity and the acceleration without drag, at the epoch."""
    position, velocity = parameters[..., None, POSITION], parameters[..., None, VELOCITY]
    gravity = -GM_KM3_S2 * position / np.square(position).sum(axis=-1, keepdims=True) ** 1.5
    acceleration = gravity - (2 * velocity + position @ _SPIN_MATRIX) @ _SPIN_MATRIX
    return np.concatenate([position, velocity, acceleration], axis=-2)


def _heavy_tailed(sigmas: Floats) -> Floats:
    """A prior's residual, for what is usually small and may be anything."""
    return np.sign(sigmas) * np.sqrt(2 * np.log1p(sigmas**2 / 2))


def closest_lengths_km(point_km: Floats, direction: Floats, site_km: Floats, sight: Floats) -> Floats:
    """How far from a point, along a direction, each line of sight passes closest."""
    cosine, from_point_km = dot(sight, direction), site_km - point_km
    sine_squared = np.maximum(1 - cosine**2, 1e-12)
    return (dot(from_point_km, direction) - cosine * dot(from_point_km, sight)) / sine_squared
