"""Finds the plate that each meteor of a night was measured with, and makes its platepar."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import erfa
import numpy as np

from calibration.plate import Plate
from calibration.sky import Place, Sky, angle_deg
from daemon.config.calibration import CalibrationSettings
from daemon.errors import UserError
from daemon.formats.calstars import identified, stars_time
from daemon.formats.images import read_plate
from daemon.formats.platepar_file import ListedStars, MagnitudeScale, platepar_fields
from daemon.formats.platepar_fit import AGREEING_PX, FittedPlatepar, Viewpoint, fit_platepar
from daemon.formats.rms_blocks import stored_period_s
from daemon.records import Event, EventCalibration
from daemon.storage.calibrations import CalibrationStore, calibration_folder
from daemon.storage.folder import StationFolder
from daemon.storage.listing import Span
from daemon.storage.sky_log import SPELL_S, SkyView, spells_between

_SAME_PLATE_PX = 0.02
_STARS_REACH_S = 600
_REFIT_S = 3600  # as the hours pass, aberration also bends a wide field, by up to a tenth of a pixel


class EventPlate(NamedTuple):
    plate: Plate
    offset_s: float  # of the event's times from the clock that the plate was fitted by


class NightPlates:
    """Of one camera. `views` are those with matched stars, and `given` may name a plate that the folder lacks."""

    def __init__(
        self, station: StationFolder, camera: str, span: Span, views: Sequence[SkyView], given: CalibrationSettings
    ) -> None:
        self._station, self._camera, self._span, self._views, self._given = station, camera, span, views, given
        self._fitted: dict[tuple[bytes, float, float], FittedPlatepar] = {}

    @property
    def worst_miss_px(self) -> float:
        return max((fitted.miss_px for fitted in self._fitted.values()), default=0.0)

    def plate_of(self, event: Event) -> EventPlate | None:
        """Names do not settle it, since plates age out and events are corrected. It must give the event's picks."""
        best, best_px = None, AGREEING_PX
        for plate in self._candidates(event):
            for offset_s in dict.fromkeys((0.0, event.clock_offset_s)):
                if (miss_px := _miss_px(event, plate, offset_s)) < best_px:
                    best, best_px = EventPlate(plate, offset_s), miss_px
            if best_px < _SAME_PLATE_PX:
                break
        return best

    def platepar_of(self, event: Event, found: EventPlate, code: str) -> dict[str, Any]:
        (plate, offset_s), used = found, event.calibration or EventCalibration()
        viewpoint = Viewpoint(_place_of(event), event.picks[0].time, event.picks[0].time - offset_s)
        key = plate.axes.tobytes() + plate.coefficients.tobytes(), offset_s, viewpoint.time // _REFIT_S
        if key not in self._fitted:
            self._fitted[key] = fit_platepar(plate, viewpoint)
        scale = MagnitudeScale(used.zero_point_mag, used.zero_point_error_mag, used.gamma)
        return platepar_fields(self._fitted[key], viewpoint, code, scale, self._stars_near(event, found))

    def _stars_near(self, event: Event, found: EventPlate) -> ListedStars | None:
        views = (view for view in self._views if (view.width, view.height) == (event.width, event.height))
        view = min(views, key=lambda view: abs(view.time - event.recorded_time), default=None)
        if view is None or abs(view.time - event.recorded_time) > _STARS_REACH_S:
            return None
        time = stars_time(view, stored_period_s(event)) + event.clock_offset_s
        return identified(view.stars.unpacked(), found.plate, time - found.offset_s)._replace(time=time)

    def _candidates(self, event: Event) -> Iterator[Plate]:
        size = event.width or 0, event.height or 0
        store = CalibrationStore([calibration_folder(self._station)], self._camera, size)
        if event.calibration and (named := store.plate_named(event.calibration.plate or "")):
            yield named
        yield from (plate for time, plate in self._spell_plates if abs(time - event.picks[0].time) < 2 * SPELL_S)
        if self._given.plate:
            with suppress(UserError):
                plate = read_plate(self._given.plate, *size).to_plate(_place_of(event))
                yield from (plate, plate.scaled(np.array(self._given.flip_steps)))

    @cached_property
    def _spell_plates(self) -> list[tuple[float, Plate]]:
        plates = []
        for spell in spells_between(self._station, self._span[0] - SPELL_S, self._span[1] + SPELL_S):
            if spell.camera == self._camera:
                with suppress(ValueError):
                    plates.append((spell.begin_time, spell.plate.to_plate()))
        return plates


def _place_of(event: Event) -> Place:
    assert event.site
    return Place(event.site.latitude_deg, event.site.longitude_deg, event.site.height_m)


def _miss_px(event: Event, plate: Plate, offset_s: float) -> float:
    if (plate.width, plate.height) != (event.width, event.height):
        return np.inf
    x, y, time, ra, dec = np.array([(p.x, p.y, p.time, p.ra, p.dec) for p in event.picks], float).T
    placed = Sky(plate.place, time - offset_s).j2000(plate.directions(np.stack([x, y], -1)))
    apart_deg = angle_deg(erfa.s2c(*np.radians(placed)), erfa.s2c(*np.radians([ra, dec])))
    return float(apart_deg.max() * plate.width / plate.field_deg[0])
