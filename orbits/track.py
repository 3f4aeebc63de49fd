"""An observation as lines of sight on Earth-fixed axes, with their errors."""

import math

import numpy as np

from orbits.earth import dot, from_angles, horizon_axes, site_position_km, unit
from orbits.observation import Floats, Observation, OrbitError

MIN_BASELINE_KM = 1  # cameras closer than this are one site
SIGMA_PER_MEDIAN = 1.4826  # of the absolute values of a normal variable

_MIN_LENGTH_RAD = math.radians(0.02)
# Floors, since a few picks can agree by chance: a tenth of a pixel of the paper's camera.
_MIN_SCATTER_RAD = math.radians(0.003)
# A fitted motion shows no scatter. Real ev files differ from measurements of the same frames by up to a pixel along
# the track, and less across it.
_SMOOTHED_ERROR_RAD = np.radians([0.03, 0.005])
_OUTLIER_SIGMAS = 5


class CameraTrack:
    """`sight` is [pick, 3]. `axes` is [pick, 2, 3]: along and across the motion. `error_rad` is [pick, 2].

    `halves_time` and `halves_sight` are the medians of its first half and of its second, which no wild pick moves far.
    """

    def __init__(self, observation: Observation) -> None:
        site, rows = observation.site, observation.usable
        self.observation = observation
        self.clock = (observation.camera, site)
        self.time = observation.time[rows]
        self.site_km = site_position_km(site)
        local = from_angles(observation.azimuth_deg[rows], observation.altitude_deg[rows])
        self.sight = local @ horizon_axes(site.latitude_deg, site.longitude_deg)
        self.mag = np.full(len(rows), np.nan) if observation.mag is None else observation.mag[rows]

        middle = len(rows) // 2
        self.halves_time = np.array([np.median(half) for half in np.split(self.time, [middle])])
        self.halves_sight = np.array([np.median(half, axis=0) for half in np.split(self.sight, [middle])])
        self.pole = _pole(self.sight, np.cross(*self.halves_sight))
        along = unit(np.cross(self.pole, self.sight))
        self.axes = np.stack([along, np.cross(self.sight, along)], axis=1)
        self.travelled_rad = travelled_rad = np.arctan2(self.sight @ along[middle], self.sight @ self.sight[middle])
        self.length_rad = float(np.ptp(travelled_rad))
        scatter_rad = np.array([_scatter(self.time, travelled_rad, 3), _scatter(self.time, self.sight @ self.pole, 1)])
        self.error_rad = _errors(observation, scatter_rad)
        self.usual_error_rad = float(np.median(self.error_rad.max(axis=1)))

    def is_apart_from(self, other: "CameraTrack") -> bool:
        return math.dist(self.site_km, other.site_km) >= MIN_BASELINE_KM

    def convergence_deg(self, other: "CameraTrack") -> float:
        """The angle between the two planes that hold the meteor and a site."""
        return math.degrees(math.acos(min(1.0, abs(float(self.pole @ other.pole)))))

    def gap_s(self, other: "CameraTrack") -> float:
        """From the end of one to the start of the other; negative if they overlap."""
        return float(max(self.time[0] - other.time[-1], other.time[0] - self.time[-1]))


def _pole(sight: Floats, turn: Floats) -> Floats:
    """The normal of the plane that holds the lines of sight, about which the meteor turns anticlockwise."""
    if np.linalg.norm(turn) < _MIN_LENGTH_RAD / 2:
        raise OrbitError("it hardly moves across the sky, so it defines no plane")
    # Starting from medians, so that one wild pick cannot turn the plane towards itself.
    pole = unit(turn)
    for _ in range(3):
        miss = np.abs(sight @ pole)
        near = sight[miss <= _OUTLIER_SIGMAS * max(SIGMA_PER_MEDIAN * np.median(miss), _MIN_SCATTER_RAD)]
        pole = np.linalg.eigh(near.T @ near)[1][:, 0]
    return pole * math.copysign(1, dot(pole, turn))


def _scatter(time: Floats, angle_rad: Floats, degree: int) -> float:
    """The sigma of angles about a smooth curve."""
    degree = min(degree, len(time) - 3)
    powers = np.vander((time - time.mean()) / (time[-1] - time[0]), degree + 1)
    miss = np.abs(angle_rad - powers @ np.linalg.lstsq(powers, angle_rad)[0])
    return float(SIGMA_PER_MEDIAN * np.median(miss) * math.sqrt(len(time) / (len(time) - degree - 1)))


def _errors(observation: Observation, scatter_rad: Floats) -> Floats:
    floor_rad = _SMOOTHED_ERROR_RAD if observation.smoothed else _MIN_SCATTER_RAD
    errors = np.tile(np.maximum(np.maximum(scatter_rad, scatter_rad[1]), floor_rad), (len(observation.usable), 1))
    for axis, stated_deg in enumerate((observation.along_error_deg, observation.across_error_deg)):
        if stated_deg is not None:
            stated = np.radians(stated_deg[observation.usable])
            known = (stated > 1e-8) & (stated < 1)
            if known.any():
                errors[:, axis] = np.where(known, stated, stated[known].max())
    return errors
