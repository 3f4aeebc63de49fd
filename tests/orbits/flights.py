"""The simulator's meteors as cameras would measure them, without the pixels."""

from dataclasses import replace
from functools import cache

import numpy as np

import orbits
from acquisition import SITES, Site
from orbits.earth import angle_deg, from_angles, to_angles, unit
from sim_camera.network import shared_meteoroid
from sim_camera.network_flight import fly

NIGHT = 1_791_356_400  # 2026-10-07 07:00 UTC
PERIOD_S = 0.031119
PLACES = {"01": SITES[1], "02": SITES[2], "03": Site("North", 43.9, -81.0, 350), "04": Site("West", 43.5, -82.1, 200)}
PLACES |= {"05": Site("East", 43.7, -80.3, 400), "06": Site("South", 42.9, -81.6, 220)}


@cache
def meteor(number, time=None):
    meteoroid = shared_meteoroid(7, 1, int(time or NIGHT) // 60 + number)
    meteoroid = replace(meteoroid, time=time or meteoroid.time)
    return meteoroid, fly(meteoroid)


def observe(number, camera, time=None, error_deg=0.004, clock_off_s=0, part=slice(None), **changes):
    """Named for the meteor's number and the camera."""
    path, site = meteor(number, time)[1], PLACES[camera[:2]]
    rng = np.random.default_rng([number, *camera.encode()])
    lit = path.time[path.abs_mag < path.abs_mag.min() + 2.5]
    times = np.arange(lit[0] + rng.uniform(0, PERIOD_S), lit[-1], PERIOD_S)[part]
    directions, mag = path.seen_from(site)
    north_east_up = np.column_stack([np.interp(times, path.time, directions[:, axis]) for axis in (1, 0, 2)])
    azimuth_deg, altitude_deg = to_angles(unit(north_east_up + rng.normal(0, np.radians(error_deg), (len(times), 3))))
    observation = orbits.Observation(
        name=f"{number}_{camera}",
        camera=camera,
        site=orbits.Site(site.latitude_deg, site.longitude_deg, site.height_m),
        time=times + clock_off_s,
        azimuth_deg=azimuth_deg,
        altitude_deg=altitude_deg,
        mag=np.interp(times, path.time, mag),
    )
    return replace(observation, **changes)


def radiant_error_deg(solution, truth):
    return angle_deg(from_angles(solution["ra_g"], solution["dec_g"]), from_angles(truth["ra_g"], truth["dec_g"]))


def as_event(seen):
    """The measurements of a station's event."""
    picks = [
        {"seq": seq, "time": time, "x": seq, "y": 0, "sum": 100, "mag": mag, "az": az, "alt": alt}
        | {"measured_x": seq, "measured_y": 0, "measured_az": az, "measured_alt": alt}
        for seq, (time, az, alt, mag) in enumerate(
            np.column_stack([seen.time, seen.azimuth_deg, seen.altitude_deg, seen.mag]).tolist()
        )
    ]
    return {"site": {"name": seen.camera, **vars(seen.site)}, "detector": "blind", "mle_db": 10.0, "picks": picks}


def through_a_plate(seen, azimuth_deg, altitude_deg):
    return replace(seen, azimuth_deg=seen.azimuth_deg + azimuth_deg, altitude_deg=seen.altitude_deg + altitude_deg)
