"""Where cameras stand. FTPdetectinfo does not say, so files beside it do."""

import json
from collections.abc import Mapping
from fnmatch import fnmatch
from pathlib import Path

from acquisition import Site
from daemon.errors import UserError
from daemon.formats.text import TextLine, read_lines, site_at

CAMERA_SITES = "CameraSites.txt"
_SITE_FILES = ("camerasites.txt", "camerasites.txt.txt", "camerasites.csv")
_PLATE_FILES = ("platepar*.cal", "platepars*.json")


def camera_sites_text(sites: Mapping[str, Site]) -> str:
    rows = [
        f"{camera} {site.latitude_deg:.6f} {-site.longitude_deg:.6f} {site.height_m / 1000:.4f}"
        for camera, site in sorted(sites.items())
    ]
    return "\n".join(["# Camera  Latitude(deg north)  Longitude(deg west)  Height(km)", "# " + "-" * 60, *rows, ""])


def sites_beside(path: Path) -> dict[str, Site]:
    """By camera, from the plate files of RMS and from CameraSites.txt, which overrules them."""
    sites: dict[str, Site] = {}
    beside = sorted(path.parent.glob("[CcPp]*"))
    for pattern in _PLATE_FILES:
        for plates in (each for each in beside if fnmatch(each.name.lower(), pattern)):
            sites |= _sites_of_plates(plates)
    # Windows hides a suffix, so people add a second one.
    for table in (each for each in beside if each.name.lower() in _SITE_FILES):
        sites |= read_camera_sites(table)
    return sites


def read_camera_sites(path: Path) -> dict[str, Site]:
    sites = {}
    for line in read_lines(path):
        # A comma comes last, since it may be a decimal one.
        separator = next((each for each in ";\t|" if each in line.text.strip("\t")), None)
        splits = (line.cells(each) for each in (separator, None, ","))
        cells = next(
            (
                cells
                for cells in splits
                if len(cells) >= 4 and all(cells[:4]) and "," not in (cells[0][-1], cells[1][0])
            ),
            [],
        )
        if cells and not cells[0].startswith("#") and cells[1].lstrip("+-'")[:1].isdigit():
            west, height_km = line.value(cells[2], "the longitude"), line.value(cells[3], "the height in km", -0.5, 20)
            if site := site_at(line, cells[0], cells[1], str(-west), str(height_km * 1000)):
                sites[cells[0]] = site
    return sites


def _sites_of_plates(path: Path) -> dict[str, Site]:
    """The file holds one plate, or one for each FF block."""
    try:
        content = json.loads(" ".join(line.text for line in read_lines(path)))
        sites = {}
        for plate in [content] if "lat" in content else content.values():
            camera = str(plate["station_code"])
            if site := site_at(TextLine(path, 1, ""), camera, *(str(plate[key]) for key in ("lat", "lon", "elev"))):
                sites[camera] = site
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise UserError(
            f"{path}: these plates do not give station_code, lat, lon and elev as JSON. Restore or remove the file."
        ) from error
    return sites
