"""The error of the initial speed on short, noisy tracks through imperfect plates: python benchmarks/speed_bias.py

The simulator's meteors, which slow and waste away, are seen from two or three sites for 5 to 15 frames. Each camera has
its own noise, plate error and clock error. The solver is told none of them.
"""

import argparse

import numpy as np

import orbits
from acquisition import SITES, Site
from orbits.earth import to_angles, unit
from sim_camera.network import shared_meteoroid
from sim_camera.network_flight import fly

PLACES = [SITES[1], SITES[2], Site("North", 43.9, -81.0, 350)]
MINUTE = 29_855_940
PERIOD_S, CLOCK_ERROR_S = 0.04, 0.03


def observations(path, rng, noise_deg, plate_deg):
    """The brightest frames, as a camera at its limit sees them."""
    frames = int(rng.integers(5, 16))
    grid = np.arange(path.time[0], path.time[-1] - PERIOD_S, PERIOD_S)
    light = np.convolve(10 ** (-0.4 * np.interp(grid, path.time, path.abs_mag)), np.ones(frames), "valid")
    first_time = grid[light.argmax()]
    for number, site in enumerate(PLACES[: rng.integers(2, 4)]):
        times = first_time + PERIOD_S * (np.arange(min(frames, len(grid))) + rng.random())
        sight = np.column_stack([np.interp(times, path.time, path.seen_from(site)[0][:, axis]) for axis in (1, 0, 2)])
        sight += np.radians(rng.normal(0, noise_deg, sight.shape) + rng.normal(0, plate_deg, 3))
        azimuth_deg, altitude_deg = to_angles(unit(sight))
        yield orbits.Observation(
            name=str(number),
            camera=str(number),
            site=orbits.Site(site.latitude_deg, site.longitude_deg, site.height_m),
            time=times + (rng.normal(0, CLOCK_ERROR_S) if number else 0),
            azimuth_deg=azimuth_deg,
            altitude_deg=altitude_deg,
        )


def errors(count, seed, noise_deg, plate_deg):
    """For each meteor with a convergence of over 10 degrees: the relative error of its speed, and that in sigmas."""
    rng, minute, found = np.random.default_rng(seed), MINUTE, []
    while len(found) < count:
        path = fly(shared_meteoroid(seed, 1, minute := minute + 1))
        seen = list(observations(path, rng, noise_deg, plate_deg))
        solution = orbits.solve(seen)
        if solution["convergence_deg"] > 10:
            true_km_s = np.interp(seen[0].begin_time, path.time, path.speed_km_s)
            error_km_s = solution["v_init_km_s"] - true_km_s
            found.append((error_km_s / true_km_s, error_km_s / solution["errors"]["v_init_km_s"]))
    return np.array(found).T


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--meteors", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--noise", type=float, default=0.01, help="degrees along each axis")
    parser.add_argument("--plate", type=float, default=0.03, help="degrees along each axis")
    options = parser.parse_args()
    shares, sigmas = errors(options.meteors, options.seed, options.noise, options.plate)
    print(f"mean error {shares.mean():+.2%} +- {shares.std() / len(shares) ** 0.5:.2%}, scatter {shares.std():.2%}")
    print(f"{np.mean(abs(sigmas) < 2):.1%} lie within two stated sigma, and the median at {np.median(abs(sigmas)):.2f}")


if __name__ == "__main__":
    main()
