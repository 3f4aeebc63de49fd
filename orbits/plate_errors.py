"""Errors that all the picks of one camera share, because its plate is a little off.

A plate shifts a track, and it stretches or turns it. These are nuisances with known sigmas, so they need no parameters:
the misses are whitened against them, which weighs each camera as one witness however many picks it has.
"""

from collections.abc import Sequence

import numpy as np

from orbits.observation import Floats
from orbits.track import CameraTrack

_WRINKLE_SHARE = 0.5  # a guess: over this much of its field, a plate's error changes by its own size


class PlateErrors:
    """Arrays within are [mode, axis, track or pick]. The modes are shift and slope; the axes are along and across."""

    def __init__(self, tracks: Sequence[CameraTrack], error_rad: Floats, widening: Floats) -> None:
        self._counts = np.array([len(track.time) for track in tracks])
        self._starts = np.cumsum(self._counts) - self._counts
        travelled_rad, inverse = np.concatenate([track.travelled_rad for track in tracks]), 1 / error_rad.T
        middle_rad = self._sums(inverse**2 * travelled_rad) / self._sums(inverse**2)
        wrinkle_rad = _WRINKLE_SHARE * np.radians([track.observation.field_deg for track in tracks])
        slope = (travelled_rad - self._spread(middle_rad)) / self._spread(wrinkle_rad)
        shapes = np.array([inverse, slope * inverse])
        powers = self._sums(shapes**2)
        self._shapes = shapes / self._spread(np.sqrt(powers))
        sigmas_rad = np.radians([track.observation.plate_error_deg for track in tracks]) * widening
        self._ratios = powers * sigmas_rad**2  # the plate's variance over the picks', in each mode
        self._whitening = 1 - (1 + self._ratios) ** -0.5

    def whitened(self, sigmas: Floats) -> Floats:
        """Misses [..., pick, 2] in units of the picks' own errors, made independent."""
        return self._less(sigmas, self._whitening)

    def without(self, sigmas: Floats) -> Floats:
        """The same misses, less what the plates most likely did."""
        return self._less(sigmas, self._ratios / (1 + self._ratios))

    def chi_squares(self, sigmas: Floats) -> Floats:
        """For each track, how unusual a plate it takes to explain its misses."""
        return (self._amounts(sigmas) ** 2 * self._ratios / (1 + self._ratios) ** 2).sum(axis=(0, 1))

    def _less(self, sigmas: Floats, shares: Floats) -> Floats:
        return sigmas - (self._spread(self._amounts(sigmas) * shares) * self._shapes).sum(axis=-3).swapaxes(-1, -2)

    def _amounts(self, sigmas: Floats) -> Floats:
        return self._sums(sigmas.swapaxes(-1, -2)[..., None, :, :] * self._shapes)

    def _sums(self, of_picks: Floats) -> Floats:
        return np.add.reduceat(of_picks, self._starts, axis=-1)

    def _spread(self, of_tracks: Floats) -> Floats:
        return of_tracks.repeat(self._counts, axis=-1)
