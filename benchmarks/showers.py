"""How often one camera's shower agrees with the orbit's: python benchmarks/showers.py FOLDER

The folder holds FTPdetectinfo files and CameraSites.txt, or ev or ECSV files. The orbits are those of `meteord orbit`.
A night may have no shower, so each orbit's radiant and speed also stand in for one: its own observations should fit
that, and those of other meteors only as often as their stated chance says.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from calibration.sky import Place, Sky
from daemon.formats import read_observations
from daemon.tools.orbit.solving import solve_files
from flux.association import SkyPath, align, name_shower
from flux.radiants import radiant_of
from orbits.showers import Shower

SAME_S = 2.0


def main(folder: Path) -> None:
    files = [path for pattern in ("FTPdetectinfo*", "ev_*.txt", "*.ecsv") for path in sorted(folder.glob(pattern))]
    observations = [seen for path in files for seen in read_observations(path)]
    pairs = Counter[tuple[str | None, str | None]]()
    orbits, own, others = list(solve_files(files, None, None, None, None)), [], []
    for orbit in orbits:
        cameras = {seen.camera for seen in orbit.observations}
        for seen in observations:
            if seen.site and seen.camera in cameras and abs(seen.time[0] - orbit.time) < SAME_S:
                place = Place(seen.site.latitude_deg, seen.site.longitude_deg, seen.site.height_m)
                known = np.isfinite(seen.ra)
                directions = Sky(place, seen.time[known]).directions(seen.ra[known], seen.dec[known])
                path = SkyPath.through(directions, seen.time[known], 0.02)
                pairs[orbit.shower, path and name_shower(path, place).shower] += 1
                for other in orbits:
                    if path and other.ra_g and other.dec_g and other.v_g_km_s:
                        shower = Shower(0, "", "", 0, 0, 360, other.ra_g, other.dec_g, 0, 0, other.v_g_km_s)
                        fit = align(path, radiant_of(shower, place, path.time), place)
                        (own if other is orbit else others).append((fit.is_member, fit.chance, fit.chance_members))
    print(f"{np.mean(own, axis=0)[0]:.1%} of {len(own)} observations fit their own orbit's radiant and speed")
    print("{:.2%} fit another's, for a stated {:.2%}; a flux would take off {:.2%}".format(*np.mean(others, axis=0)))
    agreeing = sum(count for (of_orbit, of_camera), count in pairs.items() if of_orbit == of_camera)
    print(f"{agreeing} of {pairs.total()} observations agree")
    for (of_orbit, of_camera), count in pairs.most_common():
        print(f"{count:5}  orbit: {of_orbit or 'sporadic':8}  one camera: {of_camera or 'sporadic'}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
