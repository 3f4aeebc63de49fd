"""Reads RMS's files by their published rules, in spherical trigonometry, with none of the product's code."""

import json
import re
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
from numpy import arcsin, arctan2, cos, degrees, radians, sin


def sidereal_deg(time):
    days = time / 86_400 - 10_957.5
    return 280.46061837 + 360.98564736629 * days + 0.000387933 * (days / 36_525) ** 2


def precessed(ra, dec, time, to_2000):
    t = (time / 86_400 - 10_957.5) / 36_525
    zeta, z, theta = radians(
        np.array([2306.2181 + 0.30188 * t, 2306.2181 + 1.09468 * t, 2004.3109 - 0.42665 * t]) * t / 3600
    )
    if to_2000:
        zeta, z, theta = -z, -zeta, -theta
    a = cos(dec) * sin(ra + zeta)
    b = cos(theta) * cos(dec) * cos(ra + zeta) - sin(theta) * sin(dec)
    return arctan2(a, b) + z, arcsin(sin(theta) * cos(dec) * cos(ra + zeta) + cos(theta) * sin(dec))


def swapped(angle, height, latitude):
    """Hour angle and declination to azimuth and altitude, or back."""
    x = sin(height) * cos(latitude) - cos(height) * cos(angle) * sin(latitude)
    up = sin(height) * sin(latitude) + cos(height) * cos(angle) * cos(latitude)
    return arctan2(-sin(angle) * cos(height), x), arcsin(np.clip(up, -1, 1))


def refracted(p, ra, dec, time, sign):
    if not p["refraction"]:
        return ra, dec
    local, latitude = radians(sidereal_deg(time) + p["lon"]), radians(p["lat"])
    azimuth, altitude = swapped(local - ra, dec, latitude)
    h = np.maximum(degrees(altitude), -0.5)
    arcmin = 1.02 / np.tan(radians(h + 10.3 / (h + 5.11))) if sign > 0 else -1 / np.tan(radians(h + 7.31 / (h + 4.4)))
    hour_angle, dec = swapped(azimuth, altitude + radians(arcmin / 60), latitude)
    return local - hour_angle, dec


def away_from(ra, dec, distance, westward):
    new_dec = arcsin(sin(dec) * cos(distance) + cos(dec) * sin(distance) * cos(westward))
    ahead = cos(dec) * cos(distance) - sin(dec) * sin(distance) * cos(westward)
    return ra - arctan2(sin(distance) * sin(westward), ahead), new_dec


def poly_shift(a, b, x, y):
    a, b = (np.pad(each, (0, 14))[:14] for each in (a, b))
    r = np.hypot(x - a[0], y - b[0])
    cubic = [1, x, y, x**2, x * y, y**2, x**3, x**2 * y, x * y**2, y**3]
    dx = sum(k * term for k, term in zip(a, [*cubic, x * r, y * r, x * r**3, x * r**5], strict=True))
    return dx, sum(k * term for k, term in zip(b, [*cubic, y * r, x * r, y * r**3, y * r**5], strict=True))


def radial_terms(p, key):
    values = list(p[key])
    x0, y0 = 0.5, 0.5
    if not p["force_distortion_centre"]:
        x0, y0 = values.pop(0) * p["X_res"] / 2, values.pop(0) * p["Y_res"] / 2
        assert abs(x0) < p["X_res"] / 2 and abs(y0) < p["Y_res"] / 2
    aspect = 0 if p["equal_aspect"] else values.pop(0)
    lean, phi = (values.pop(0), 2 * np.pi * values.pop(0)) if p["asymmetry_corr"] else (0, 0)
    step = 2 if p["distortion_type"].endswith("odd") else 1

    def stretch(u, v):
        r = (np.hypot(u, v) + lean * v * cos(phi) - lean * u * sin(phi)) / (p["X_res"] / 2)
        return sum(k * r ** (step * n) for n, k in enumerate(values, 1))

    return x0, y0, aspect, stretch


def undistorted(p, column, row):
    x, y = column - p["X_res"] / 2, row - p["Y_res"] / 2
    if p["distortion_type"].startswith("poly"):
        dx, dy = poly_shift(p["x_poly_fwd"], p["y_poly_fwd"], x, y)
        return x + dx, y + dy
    x0, y0, aspect, stretch = radial_terms(p, "x_poly_fwd")
    u, v = x - x0, (1 + aspect) * (y - y0)
    return u * (1 + stretch(u, v)), v * (1 + stretch(u, v))


def distorted(p, x, y):
    """The way back, to columns and rows."""
    if p["distortion_type"].startswith("poly"):
        dx, dy = poly_shift(p["x_poly_rev"], p["y_poly_rev"], x, y)
        return x - dx + p["X_res"] / 2, y - dy + p["Y_res"] / 2
    x0, y0, aspect, stretch = radial_terms(p, "x_poly_rev")
    shrink = 1 - stretch(x, y)
    return x0 + x * shrink + p["X_res"] / 2, y0 + y * shrink / (1 + aspect) + p["Y_res"] / 2


def on_sky(p, column, row, time):
    """RA and Dec of J2000, in degrees."""
    x, y = undistorted(p, np.asarray(column, float), np.asarray(row, float))
    centre = refracted(p, radians(p["RA_d"] + sidereal_deg(time) - p["Ho"]), radians(p["dec_d"]), time, 1)
    seen = away_from(*centre, radians(np.hypot(x, y) / p["F_scale"]), radians(90 - p["pos_angle_ref"]) + arctan2(y, x))
    ra, dec = precessed(*refracted(p, *seen, time, -1), time, to_2000=True)
    return degrees(ra) % 360, degrees(dec)


def block_time(name):
    _, _, day, clock, milliseconds, _ = name.split("_")
    return datetime.strptime(day + clock, "%Y%m%d%H%M%S").replace(tzinfo=UTC).timestamp() + int(milliseconds) / 1000


def correlator_input(root):
    """The meteors that a correlator loads from a folder of stations. Rows begin with frame, x, y, RA and Dec."""
    meteors = []
    for night in sorted(root.glob("*/*")):
        names = [
            path
            for path in night.glob("FTPdetectinfo*.txt")
            if not re.search("backup|uncalibrated|unfiltered", path.name)
        ]
        if not (re.fullmatch("[A-Z]{2}[A-Z0-9]{4}", night.parent.name) and names):
            continue
        platepars = json.loads((night / "platepars_all_recalibrated.json").read_text())
        (lines,) = (path.read_text().splitlines(keepends=True) for path in names)
        for entry in "".join(lines[11:]).split("-" * 55 + "\n")[1:]:
            name, note, head, *rows = entry.splitlines()
            camera, _, count, fps = head.split()[:4]
            assert camera == night.parent.name and int(count) == len(rows) and len(head.split()) == 10
            if platepars.get(name, {}).get("auto_recalibrated"):
                rows = np.array([row.split() for row in rows], float)
                times = block_time(name) + rows[:, 0] / float(fps)
                fields = {"night": night, "name": name, "note": note, "fps": float(fps), "rows": rows, "times": times}
                meteors.append(SimpleNamespace(**fields, platepar=platepars[name]))
    return meteors
