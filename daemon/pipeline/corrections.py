"""Another site, plate, zero point or clock offset for what is stored. It needs no frames.

RA and Dec come from the stars in the same frames, so a wrong site or clock spoils only azimuth and altitude.
"""

import math
import time
from dataclasses import dataclass, fields, replace

import numpy as np

from acquisition import Site
from acquisition.night.sky import sun_and_moon
from calibration.calibrator import Calibration
from calibration.measure import measure, rounded
from calibration.picks import MeasuredPick
from calibration.plate import Plate, tangent_axes
from calibration.sky import Array, Place, Sky, from_horizontal, horizontal
from daemon.formats.flux_input import with_shower
from daemon.records import Event, EventCalibration, Pick, StationSite
from daemon.storage.sky_log import StoredSpell

_OF_THE_PLATE = ("plate", "plate_time", "plate_rms_deg", "plate_stars", "field_width_deg", "field_height_deg")
_POINTING = ("centre_az", "centre_alt", "rotation_deg")
_BELOW = "no azimuth or altitude: these stars were below the horizon, so the site or the clock is wrong"


@dataclass(frozen=True)
class RecordCorrection:
    """Each part that is given says how things were, and not what to add, so applying it twice does no harm."""

    site: Site | None = None
    plate: Plate | None = None
    plate_name: str | None = None
    zero_point_mag: float | None = None
    clock_offset_s: float | None = None

    def of_event(self, event: Event) -> Event:
        old_place, used = _place_of(event.site), event.calibration or EventCalibration()
        shift_s = 0 if self.clock_offset_s is None else self.clock_offset_s - event.clock_offset_s
        if shift_s:
            event = event.changed(clock_offset_s=self.clock_offset_s, picks=[_later(p, shift_s) for p in event.picks])
            times = {name: getattr(used, name) for name in ("plate_time", "zero_point_time")}
            used = used.changed(**{name: old and old + shift_s for name, old in times.items()})
        event = event.changed(site=StationSite.of(self.site)) if self.site else event
        place, picks = _place_of(event.site), event.picks
        if self.plate:
            picks, used = self._on_the_plate(picks, used, place)
        elif place and (shift_s or place != old_place):
            picks, used = _over_the_horizon(picks, used, place, Sky(old_place, picks[0].time - shift_s))
        if (zero_point_mag := self.zero_point_mag) is not None and zero_point_mag != used.zero_point_mag:
            picks = [pick.changed(mag=_magnitude(pick.sum, zero_point_mag)) for pick in picks]
            reason = None if "zero point" in (used.reason or "") else used.reason
            used = used.changed(zero_point_mag=zero_point_mag, zero_point_error_mag=None, reason=reason)
        return with_shower(event.changed(picks=picks, calibration=used))

    def of_spell(self, stored: StoredSpell) -> StoredSpell:
        spell, offset_s = stored.to_spell(), stored.clock_offset_s
        shift_s = 0 if self.clock_offset_s is None else self.clock_offset_s - offset_s
        place = Place(self.site.latitude_deg, self.site.longitude_deg, self.site.height_m) if self.site else spell.place
        plate = self.plate or spell.plate
        plate = moved(plate, place, plate.time and plate.time + shift_s * (self.plate is None))
        zero_points_mag = spell.zero_points_mag
        if self.zero_point_mag is not None:
            zero_points_mag = zero_points_mag + self.zero_point_mag - np.median(zero_points_mag)
        times = {"begin_time": spell.begin_time + shift_s, "end_time": spell.end_time + shift_s}
        _, altitude_deg, lit_share = map(float, sun_and_moon(Site("", *place), times["begin_time"]))
        new = StoredSpell.of_spell(replace(spell, plate=plate, zero_points_mag=zero_points_mag)).changed(**times)
        moon = {"moon_altitude_deg": altitude_deg, "moon_lit_share": lit_share}
        return (stored | new).changed(**moon, clock_offset_s=offset_s + shift_s, corrected_time=time.time())

    def _on_the_plate(
        self, picks: list[Pick], used: EventCalibration, place: Place | None
    ) -> tuple[list[Pick], EventCalibration]:
        assert self.plate
        plain = [MeasuredPick(**{each.name: getattr(pick, each.name) for each in fields(pick)}) for pick in picks]
        calibration = Calibration(plate=moved(self.plate, place, self.plate.time), plate_name=self.plate_name)
        placed, anew = measure(plain, calibration, flattened=True)
        reason = anew.reason if used.zero_point_mag is None or anew.centre_az is None else None
        used = used.changed(**{name: getattr(anew, name) for name in (*_OF_THE_PLATE, *_POINTING)}, reason=reason)
        doubt = used.warning if "zero point" in (used.warning or "") else None  # any other was of the old plate
        return [old | Pick.of(new) for old, new in zip(picks, placed, strict=True)], used.changed(warning=doubt)


def moved(plate: Plate, place: Place | None, time: float | None) -> Plate:
    """The plate that the same stars would have given at that place and time."""
    if place is None or (place, time) == (plate.place, plate.time):
        return plate
    pixels = plate.centre_px + (plate.grid(13) - plate.centre_px) * min(170 / plate.field_deg[0], 1)
    true = Sky(place, time).directions(*Sky(plate.place, plate.time).j2000(plate.directions(pixels)))
    new = type(plate).through(pixels, true, (plate.width, plate.height), place, time)
    return replace(new, stars=plate.stars, terms=plate.terms, rms_deg=plate.rms_deg, coverage=plate.coverage)


def _over_the_horizon(
    picks: list[Pick], used: EventCalibration, place: Place, old_sky: Sky
) -> tuple[list[Pick], EventCalibration]:
    sky, columns = Sky(place, np.array([pick.time for pick in picks])), {}
    for prefix in ("measured_", ""):
        ra, dec = (np.array([getattr(pick, prefix + name) for pick in picks], float) for name in ("ra", "dec"))
        with np.errstate(invalid="ignore"):
            columns[f"{prefix}az"], columns[f"{prefix}alt"] = horizontal(sky.directions(ra, dec))
    if not np.isfinite(columns["alt"]).any():
        return picks, used
    is_up = bool(np.nanmax(columns["alt"]) > 0)
    picks = [
        pick.changed(**{name: rounded(values[row], 6) if is_up else None for name, values in columns.items()})
        for row, pick in enumerate(picks)
    ]
    reason = _BELOW if not is_up else None if "azimuth" in (used.reason or "") else used.reason
    return picks, used.changed(reason=reason, **_pointing(used, old_sky, Sky(place, picks[0].time), is_up))


def _pointing(used: EventCalibration, old_sky: Sky, sky: Sky, is_up: bool) -> dict[str, float | None]:
    if not is_up or used.centre_az is None or used.centre_alt is None or used.rotation_deg is None:
        return dict.fromkeys(_POINTING)
    turn = math.radians(used.rotation_deg)
    axes = tangent_axes(from_horizontal(np.array(used.centre_az), np.array(used.centre_alt)))
    points: Array = np.array([[0, 0, 1], [1e-3 * math.cos(turn), 1e-3 * math.sin(turn), 1]]) @ axes
    middle, beside = sky.directions(*old_sky.j2000(points))
    right, down, _ = tangent_axes(middle) @ beside
    angles_deg = (*map(float, horizontal(middle)), math.degrees(math.atan2(down, right)))
    return {name: round(angle_deg, 4) for name, angle_deg in zip(_POINTING, angles_deg, strict=True)}


def _later(pick: Pick, shift_s: float) -> Pick:
    return pick.changed(time=pick.time + shift_s)


def _magnitude(sum_counts: float | None, zero_point_mag: float) -> float | None:
    return round(zero_point_mag - 2.5 * math.log10(sum_counts), 3) if sum_counts and sum_counts > 0 else None


def _place_of(site: StationSite | None) -> Place | None:
    return Place(site.latitude_deg, site.longitude_deg, site.height_m) if site else None
