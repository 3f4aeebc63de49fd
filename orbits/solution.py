"""One meteor, solved: trajectory, orbit, shower and mass, as plain data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from orbits import earth
from orbits.heliocentric import orbit_from_state
from orbits.motion import LOG_RATE
from orbits.observation import Floats, Observation, OrbitError
from orbits.photometry import absolute_magnitudes, light_error_share, photometric_mass_kg
from orbits.seeds import best_pair
from orbits.settings import OrbitSettings
from orbits.shower_tables import established_showers
from orbits.showers import Shower, shower_of
from orbits.track import CameraTrack
from orbits.trajectory import Picks, Trajectory, end_errors_rad, fit_trajectory, monte_carlo, place_picks

VERSION = 1

_CIRCULAR = ("ra_g", "peri_deg", "node_deg", "ra_apparent", "azimuth_deg", "begin_longitude_deg", "end_longitude_deg")
_CLOCK_FLAG_S = 0.25  # beyond any difference between conventions for a frame's time
_ONE_SIGMA = 0.6827


def solve(
    observations: Sequence[Observation], settings: OrbitSettings | None = None, showers: Sequence[Shower] | None = None
) -> dict[str, Any]:
    """The solution of one meteor, whose fields docs/orbits.md lists. What is not known is None.

    Raises OrbitError if there is none.
    """
    settings = settings or OrbitSettings()
    tracks = [CameraTrack(observation) for observation in observations]
    first, second = best_pair(tracks)
    # A wild trial may overflow on the way; what matters is checked at the end.
    with np.errstate(all="ignore"):
        try:
            solution = _describe(fit_trajectory(tracks, settings.window_s), first.convergence_deg(second), settings)
        except OrbitError:
            raise
        except ValueError as error:  # from NumPy and SciPy, LinAlgError included
            raise OrbitError("the fit of the trajectory does not converge") from error
    if not (0 < solution["v_init_km_s"] < 200 and 0 < solution["begin_height_km"] < 400):
        raise OrbitError("the lines of sight fit no flight that a meteor could make")
    radiant = earth.from_angles(solution["ra_g"], solution["dec_g"])
    table = established_showers() if showers is None else showers
    shower = shower_of(solution["solar_longitude_deg"], radiant, solution["v_g_km_s"], table, settings)
    solution |= {"shower": shower and shower.code, "shower_name": shower and shower.name}
    solution["flags"] = _flags(solution, settings)
    return _plain(solution)


def _describe(trajectory: Trajectory, convergence_deg: float, settings: OrbitSettings) -> dict[str, Any]:
    flight, parameters = trajectory.flight, trajectory.parameters
    picks = place_picks(flight, parameters)
    good = np.flatnonzero(~trajectory.is_outlier & ~trajectory.is_outvoted[flight.track_index])
    ends = good[[picks.time_s[good].argmin(), picks.time_s[good].argmax()]]
    begin_s, end_s = picks.time_s[ends]
    time = flight.epoch + begin_s

    figures = _figures(trajectory, parameters, ends, time)
    runs = monte_carlo(trajectory, settings.monte_carlo_runs)
    varied = _figures(trajectory, runs, ends, time, end_errors_rad(flight, ends, len(runs)))
    errors = {name: _sigma(varied[name] - value, name in _CIRCULAR) for name, value in figures.items()}
    radiants = (earth.from_angles(these["ra_g"], these["dec_g"]) for these in (figures, varied))
    errors["radiant_deg"] = math.sqrt(np.nanmean(earth.angle_deg(*radiants) ** 2)) if errors["ra_g"] > 0 else math.nan

    absolute_mag = absolute_magnitudes(np.concatenate([track.mag for track in flight.tracks]), picks.range_km)
    rows = [flight.track_index == index for index in range(len(flight.tracks))]
    lit = np.flatnonzero(np.isfinite(absolute_mag))
    curves = [(picks.time_s[own], absolute_mag[own]) for own in rows]
    speed_km_s = float(figures["v_avg_km_s"])
    mass_kg = photometric_mass_kg(curves, speed_km_s, settings)
    errors["mass_kg"] = mass_kg * math.hypot(2 * errors["v_avg_km_s"] / speed_km_s, light_error_share(curves))
    return {
        "version": VERSION,
        "time": time,
        "duration_s": end_s - begin_s,
        "solar_longitude_deg": earth.solar_longitude_deg(time),
        **figures,
        "convergence_deg": convergence_deg,
        "decelerates": trajectory.slows,
        "begin_abs_mag": absolute_mag[lit[picks.time_s[lit].argmin()]] if len(lit) else math.nan,
        "peak_abs_mag": absolute_mag[lit].min() if len(lit) else math.nan,
        "mass_kg": mass_kg,
        "errors": errors,
        "observations": _observations(trajectory, picks, runs, absolute_mag, ends[0]),
    }


def _figures(
    trajectory: Trajectory, parameters: Floats, ends: np.ndarray, time: float, ahead_rad: Floats | float = 0
) -> dict[str, Floats]:
    """Everything that has an uncertainty, for one set of parameters or a batch."""
    flight = trajectory.flight
    time_s, place_km = flight.place(parameters, ends, ahead_rad)
    over_ground_km_s = flight.velocities_km_s(parameters, time_s)
    begin_km, begin_km_s = place_km[..., 0, :], over_ground_km_s[..., 0, :]
    spin_km_s = np.cross(earth.SPIN_RAD_S, begin_km)
    rotation = earth.to_j2000(time).T
    velocity_km_s = (begin_km_s + spin_km_s) @ rotation
    lost = flight.unseen_loss(parameters, np.maximum(parameters[..., LOG_RATE], flight.expected_log_rate))
    entry_km_s = (begin_km_s * (1 + trajectory.is_drag_well_known * lost[..., None]) + spin_km_s) @ rotation

    latitude_deg, longitude_deg, height_km = earth.geodetic(place_km)
    horizon = earth.horizon_axes(float(np.median(latitude_deg[..., 0])), float(np.median(longitude_deg[..., 0])))
    azimuth_deg, altitude_deg = earth.to_angles(-begin_km_s @ horizon.T)
    ra_deg, dec_deg = earth.to_angles(-velocity_km_s)
    length_km = np.linalg.norm(place_km[..., 1, :] - begin_km, axis=-1)
    figures = {
        "v_init_km_s": np.linalg.norm(velocity_km_s, axis=-1),
        "v_inf_km_s": np.linalg.norm(entry_km_s, axis=-1),
        "v_avg_km_s": length_km / (time_s[..., 1] - time_s[..., 0]),
        "v_end_km_s": np.linalg.norm(over_ground_km_s[..., 1, :] + spin_km_s, axis=-1),
        "length_km": length_km,
    }
    for index, end in enumerate(("begin", "end")):
        figures[f"{end}_height_km"] = height_km[..., index]
        figures[f"{end}_latitude_deg"] = latitude_deg[..., index]
        figures[f"{end}_longitude_deg"] = longitude_deg[..., index]
    figures |= {"azimuth_deg": azimuth_deg, "altitude_deg": altitude_deg, "ra_apparent": ra_deg}
    return figures | {"dec_apparent": dec_deg} | vars(orbit_from_state(time, begin_km @ rotation, entry_km_s))


def _sigma(differences: Floats, circular: bool = False) -> float:
    """From percentiles, since some figures have no variance: a semi-major axis near the parabola, for one."""
    known = differences[np.isfinite(differences)]
    sizes = np.abs((known + 180) % 360 - 180 if circular else known)
    return float(np.quantile(sizes, _ONE_SIGMA)) if len(sizes) else math.nan


def _observations(
    trajectory: Trajectory, picks: Picks, runs: Floats, absolute_mag: Floats, first: int
) -> list[dict[str, Any]]:
    flight, parameters = trajectory.flight, trajectory.parameters
    time_s = picks.time_s - picks.time_s[first]
    begin_km = flight.positions_km(parameters, picks.time_s[[first]])[0]
    velocity_km_s = flight.velocities_km_s(parameters, picks.time_s[[first]])[0]
    lag_km = np.linalg.norm(velocity_km_s) * time_s - (picks.position_km - begin_km) @ earth.unit(velocity_km_s)
    miss_arcsec = np.degrees(picks.miss_rad) * 3600
    columns = {
        "time_s": time_s.round(4),
        "height_km": picks.height_km.round(3),
        "lag_m": (1e3 * lag_km).round(1),
        "along_arcsec": miss_arcsec[:, 0].round(1),
        "across_arcsec": miss_arcsec[:, 1].round(1),
        "abs_mag": absolute_mag.round(2),
        "outlier": trajectory.is_outlier,
    }
    offsets_s = flight.offsets_s(parameters)
    described = []
    for index, track in enumerate(flight.tracks):
        own, clock = flight.track_index == index, flight.clocks.index(track.clock)
        kept = own & ~trajectory.is_outlier
        described.append(
            {
                "name": track.observation.name,
                "event_id": track.observation.event_id,
                "camera": track.observation.camera,
                "site": vars(track.observation.site),
                "clock_offset_s": offsets_s[clock],
                "clock_offset_error_s": _sigma(flight.offsets_s(runs)[:, clock] - offsets_s[clock]),
                "rms_arcsec": np.sqrt(np.square(miss_arcsec[kept, 1]).sum() / kept.sum()),
                "outvoted": trajectory.is_outvoted[index],
                "warnings": list(track.observation.warnings),
                "cued_by": track.observation.cued_by,
                "picks": {name: column[own] for name, column in columns.items()},
            }
        )
    return sorted(described, key=lambda observation: (observation["camera"], observation["name"]))


def _flags(solution: dict[str, Any], settings: OrbitSettings) -> list[str]:
    raised = {
        "poor_convergence": solution["convergence_deg"] < settings.min_convergence_deg,
        "hyperbolic": solution["e"] >= 1,
        "below_escape_speed": math.isnan(solution["v_g_km_s"]),
        "clock_offset": any(abs(seen["clock_offset_s"]) > _CLOCK_FLAG_S for seen in solution["observations"]),
        "camera_outvoted": any(seen["outvoted"] for seen in solution["observations"]),
        "station_warning": any(seen["warnings"] for seen in solution["observations"]),
        "cued": any(seen["cued_by"] for seen in solution["observations"]),
    }
    return [flag for flag, is_raised in raised.items() if is_raised]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
