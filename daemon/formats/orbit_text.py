"""A solution in words, and as a row of a table."""

import math

from daemon.base.wording import utc
from daemon.errors import printable
from daemon.records.maps import Body

WARNINGS = {
    "poor_convergence": "Poor convergence: the sites saw it in nearly one plane, which weakens the solution.",
    "hyperbolic": "The orbit is hyperbolic. That is nearly always an error in the speed: compare e with its sigma.",
    "below_escape_speed": "It was slower than the Earth's escape speed, so it has no orbit about the Sun.",
    "clock_offset": "The cameras' clocks disagree. The fit has allowed for that; check the stations' time.",
}

# Label, field, decimals and unit.
SECTIONS = {
    "Trajectory": (
        ("Initial speed", "v_init_km_s", 2, "km/s"),
        ("Speed above the air", "v_inf_km_s", 2, "km/s"),
        ("Final speed", "v_end_km_s", 2, "km/s"),
        ("Begin height", "begin_height_km", 2, "km"),
        ("End height", "end_height_km", 2, "km"),
        ("Begin latitude", "begin_latitude_deg", 4, "deg"),
        ("Begin longitude", "begin_longitude_deg", 4, "deg"),
        ("End latitude", "end_latitude_deg", 4, "deg"),
        ("End longitude", "end_longitude_deg", 4, "deg"),
        ("From azimuth", "azimuth_deg", 2, "deg"),
        ("From altitude", "altitude_deg", 2, "deg"),
        ("Duration", "duration_s", 2, "s"),
        ("Convergence angle", "convergence_deg", 1, "deg"),
    ),
    "Geocentric radiant (J2000)": (
        ("Right ascension", "ra_g", 2, "deg"),
        ("Declination", "dec_g", 2, "deg"),
        ("Speed", "v_g_km_s", 2, "km/s"),
        ("Solar longitude", "solar_longitude_deg", 3, "deg"),
    ),
    "Orbit (J2000)": (
        ("Semi-major axis", "a_au", 3, "au"),
        ("Eccentricity", "e", 4, ""),
        ("Perihelion distance", "q_au", 4, "au"),
        ("Inclination", "i_deg", 2, "deg"),
        ("Argument of perihelion", "peri_deg", 2, "deg"),
        ("Ascending node", "node_deg", 3, "deg"),
        ("Tisserand parameter", "tisserand", 2, ""),
    ),
}


def when(solution: Body) -> str:
    return f"{utc(solution['time']):%Y-%m-%d %H:%M:%S.%f}"[:-3] + " UTC"


def origin(solution: Body) -> str:
    return f"{solution['shower_name']} ({solution['shower']})" if solution["shower"] else "sporadic"


def facts(solution: Body) -> dict[str, list[tuple[str, str]]]:
    """Labels and their values, by section."""
    sections = {
        title: [(label, _figure(solution, *rest)) for label, *rest in rows]  # type: ignore[arg-type]
        for title, rows in SECTIONS.items()
    }
    sections["Trajectory"].insert(3, ("Deceleration", "fitted" if solution["decelerates"] else "not significant"))
    mass_kg = solution["mass_kg"]
    sections["Light"] = [
        ("Peak absolute magnitude", _figure(solution, "peak_abs_mag", 1, "")),
        ("Photometric mass", "unknown" if mass_kg is None else f"{mass_kg:.1e} kg"),
    ]
    return sections


def readable_report(solution: Body) -> str:
    lines = [f"Meteor of {when(solution)}: {origin(solution)}"]
    lines += [f"  ! {WARNINGS.get(flag, flag)}" for flag in solution["flags"]]
    for title, rows in facts(solution).items():
        lines += [f"  {title}", *(f"    {label:25}{value}" for label, value in rows)]
    lines.append(f"  {'Camera':13}Picks  Outliers  Scatter  Clock correction  From")
    for seen in solution["observations"]:
        outliers = seen["picks"]["outlier"]
        scatter = "" if seen["rms_arcsec"] is None else f'{seen["rms_arcsec"]:.0f}"'
        lines.append(
            f"    {seen['camera']:11}{len(outliers):5}{sum(outliers):10}{scatter:>9}"
            f"{seen['clock_offset_s']:+16.3f} s  {seen['name']}"
        )
    return "\n".join(map(printable, lines)) + "\n"


def message_line(topic: str, body: Body) -> str:
    """One line for a hub's `orbit` or `retract`."""
    if topic == "retract":
        return printable(f"{'':27}  retract {body['id']}  {body['reason']}")
    known = {name: math.nan if value is None else value for name, value in body.items()}
    figures = (
        "{v_init_km_s:4.1f} km/s  {begin_height_km:3.0f} to {end_height_km:3.0f} km  "
        "radiant {ra_g:5.1f} {dec_g:+5.1f}  q {q_au:.2f} au  e {e:.2f}  i {i_deg:5.1f}"
    ).format_map(known)
    cameras = "+".join(seen["camera"] for seen in body["observations"])
    notes = [flag.replace("_", " ") for flag in body["flags"]]
    notes += [f"revision {body['revision']}"] if body["revision"] > 1 else []
    return printable(f"{when(body)}  orbit  {cameras}  {figures}  {', '.join([body['shower'] or 'sporadic', *notes])}")


def table_row(solution: Body) -> dict[str, object]:
    """Every single figure, each followed by its sigma."""
    row: dict[str, object] = {"utc": f"{utc(solution['time']):%Y-%m-%dT%H:%M:%S.%f}"}
    for name, value in solution.items():
        if name not in ("id", "number", "revision") and not isinstance(value, dict | list):
            row[name] = _as_text(value) if isinstance(value, str) else value
            if name in solution["errors"]:
                row[f"{name}_sigma"] = solution["errors"][name]
    return row | {
        "radiant_deg_sigma": solution["errors"]["radiant_deg"],
        "flags": " ".join(solution["flags"]),
        "cameras": _as_text(" ".join(seen["camera"] for seen in solution["observations"])),
    }


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that begins as a formula does."""
    return printable(f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text)


def _figure(solution: Body, name: str, decimals: int, unit: str) -> str:
    value, sigma = solution[name], solution["errors"].get(name)
    if value is None:
        return "unknown"
    spread = "" if sigma is None else f" +/- {max(sigma, 10**-decimals):.{decimals}f}"
    return f"{value:.{decimals}f}{spread} {unit}".rstrip()
