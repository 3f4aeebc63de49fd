"""A solution in words, and as a row of a table."""

from daemon.base.wording import exact_moment, spreadsheet_text, utc
from daemon.errors import printable
from daemon.records import Orbit

WARNINGS = {
    "poor_convergence": "Poor convergence: the sites saw it in nearly one plane, which weakens the solution.",
    "hyperbolic": "The orbit is hyperbolic. That is nearly always an error in the speed: compare e with its sigma.",
    "below_escape_speed": "It was slower than the Earth's escape speed, so it has no orbit about the Sun.",
    "clock_offset": "The cameras' clocks disagree. The fit has allowed for that; check the stations' time.",
    "camera_outvoted": "The other cameras contradict one, which so has almost no weight. Check its plate.",
    "station_warning": "A station doubts its own measurement.",
    "cued": "A camera found it only where another site's track said to look. The errors rest on the light alone.",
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


def origin(orbit: Orbit) -> str:
    return f"{orbit.shower_name} ({orbit.shower})" if orbit.shower else "sporadic"


def facts(orbit: Orbit) -> dict[str, list[tuple[str, str]]]:
    """Labels and their values, by section."""
    sections = {
        title: [(label, _figure(orbit, name, decimals, unit)) for label, name, decimals, unit in rows]
        for title, rows in SECTIONS.items()
    }
    sections["Trajectory"].insert(3, ("Deceleration", "fitted" if orbit.decelerates else "not significant"))
    mass_kg, spread = orbit.mass_kg, f" +/- {sigma:.0e}" if (sigma := orbit.errors.get("mass_kg")) else ""
    sections["Light"] = [
        ("Peak absolute magnitude", _figure(orbit, "peak_abs_mag", 1, "")),
        ("Photometric mass", "unknown" if mass_kg is None else f"{mass_kg:.1e}{spread} kg"),
    ]
    return sections


def doubts(orbit: Orbit) -> list[str]:
    """A line for each thing that is wrong with a camera."""
    return [
        f"Camera {seen.camera}: {doubt}."
        for seen in orbit.observations
        for doubt in [*seen.warnings, *["it is outvoted by the others"] * seen.outvoted]
    ]


def readable_report(orbit: Orbit) -> str:
    lines = [f"Meteor of {exact_moment(orbit.time)}: {origin(orbit)}"]
    lines += [f"  ! {WARNINGS.get(flag, flag)}" for flag in orbit.flags]
    lines += [f"  ! {line}" for line in doubts(orbit)]
    for title, rows in facts(orbit).items():
        lines += [f"  {title}", *(f"    {label:25}{value}" for label, value in rows)]
    lines.append(f"  {'Camera':13}Picks  Outliers  Scatter  Clock correction  From")
    for seen in orbit.observations:
        outliers = seen.picks.outlier
        scatter = "" if seen.rms_arcsec is None else f'{seen.rms_arcsec:.0f}"'
        lines.append(
            f"    {seen.camera:11}{len(outliers):5}{sum(outliers):10}{scatter:>9}"
            f"{seen.clock_offset_s:+16.3f} s  {seen.name}{f', cued by {seen.cued_by}' if seen.cued_by else ''}"
        )
    return "\n".join(map(printable, lines)) + "\n"


def table_row(orbit: Orbit) -> dict[str, str | float | None]:
    """Every single figure, each followed by its sigma."""
    row: dict[str, str | float | None] = {"utc": f"{utc(orbit.time):%Y-%m-%dT%H:%M:%S.%f}"}
    for name, value in orbit.to_map().items():
        if name not in ("id", "number", "revision") and not isinstance(value, dict | list):
            row[name] = printable(spreadsheet_text(value)) if isinstance(value, str) else value
            if name in orbit.errors and name != "mass_kg":  # later columns go last, for readers that count them
                row[f"{name}_sigma"] = orbit.errors[name]
    return row | {
        "radiant_deg_sigma": orbit.errors["radiant_deg"],
        "flags": " ".join(orbit.flags),
        "cameras": printable(spreadsheet_text(" ".join(seen.camera for seen in orbit.observations))),
        "mass_kg_sigma": orbit.errors.get("mass_kg"),
        "orbit_id": orbit.id,
        "event_ids": printable(spreadsheet_text(" ".join(seen.event_id or seen.name for seen in orbit.observations))),
        "cued_cameras": printable(
            spreadsheet_text(" ".join(seen.camera for seen in orbit.observations if seen.cued_by))
        ),
    }


def _figure(orbit: Orbit, name: str, decimals: int, unit: str) -> str:
    value, sigma = getattr(orbit, name), orbit.errors.get(name)
    if value is None:
        return "unknown"
    spread = "" if sigma is None else f" +/- {max(sigma, 10**-decimals):.{decimals}f}"
    return f"{value:.{decimals}f}{spread} {unit}".rstrip()
