"""What a subscriber needs to point: a meteor in flight on the sky, the places ahead of it, and the station's view."""

import numpy as np

from calibration.calibrator import Calibration
from calibration.measure import rounded, why_no_horizon, with_magnitudes
from calibration.picks import MeasuredPick
from calibration.plate import Plate
from calibration.sky import Array, Sky, horizontal
from daemon.pipeline.wiring import FrameSource
from daemon.records import Alert, CameraView, StationSite
from daemon.records.station import PlateView
from detect.model.reports import TrackProgress
from detect.refine import foretelling

AHEAD_S = np.array([0.1, 0.2, 0.5])
_GRID_POINTS = 17
_UNKNOWN_ANGLES = dict.fromkeys(("ra", "dec", "az", "alt"))

Columns = dict[str, list[float | None]]


class Pointer:
    """`flattened` says that the detector's sums have had the flat."""

    def __init__(self, source: FrameSource, site: StationSite | None, flattened: bool) -> None:
        self._source, self._site, self._flattened = source, site, flattened
        self._before: dict[int, tuple[MeasuredPick, float | None]] = {}  # each track's last pick and zero point

    def in_flight(self, progress: TrackProgress, calibration: Calibration) -> Alert:
        """Without its id."""
        picks, plate, probability = progress.picks, calibration.plate, progress.meteor_probability
        rows = [
            {"seq": pick.seq, "time": pick.time, "x": pick.x, "y": pick.y, "mag": mag}
            | {"saturation_loss_mag": pick.saturation_loss_mag}
            for pick, mag in zip(picks, self._magnitudes(progress, calibration), strict=True)
        ]
        times = picks[-1].time + AHEAD_S
        if plate:
            angles, ahead = _on_sky(progress, times, plate)
        else:
            angles, ahead = [_UNKNOWN_ANGLES] * len(picks), _in_pixels(progress, times)
        return Alert.from_map(
            {
                "id": "",
                "camera": str(self._source.camera),
                "picks": [row | more for row, more in zip(rows, angles, strict=True)],
                "meteor_probability": None if probability is None else round(probability, 3),
                "ahead": ahead,
            }
        )

    def forget(self, track: int) -> None:
        self._before.pop(track, None)

    def forget_all(self) -> None:
        self._before.clear()

    def view(self, calibration: Calibration) -> CameraView:
        """Any thread may call it."""
        (width, height), plate = self._source.size, calibration.plate
        shown = _plate_view(plate, calibration.plate_name) if plate else None
        return CameraView(camera=str(self._source.camera), site=self._site, width=width, height=height, plate=shown)

    def _magnitudes(self, progress: TrackProgress, calibration: Calibration) -> list[float | None]:
        """The pick before gives the length of the first streak."""
        picks, (before, zero_point_mag) = [*progress.picks], self._before.get(progress.track, (None, None))
        if zero_point_mag is None and calibration.plate:
            zero_point_mag, near = calibration.zero_point_mag, np.array([picks[-1].x, picks[-1].y])
            if calibration.photometry:
                zero_point_mag, _ = calibration.photometry.zero_point(calibration.flat, near)
        self._before[progress.track] = picks[-1], zero_point_mag
        if zero_point_mag is None:
            return [None] * len(picks)
        measured = with_magnitudes([*filter(None, [before]), *picks], calibration, zero_point_mag, 0, self._flattened)
        return [pick.mag for pick in measured[-len(picks) :]]


def _on_sky(progress: TrackProgress, times: Array, plate: Plate) -> tuple[list[dict], list[dict]]:
    """The picks' angles and the places ahead. A plate's calls cost the same for one place as for many."""
    picks, waypoints, count = progress.picks, progress.waypoints, len(progress.picks)
    places = [(pick.x, pick.y) for pick in picks] + [(each.x, each.y) for each in waypoints]
    directions = plate.directions(np.array(places))
    pick_times = np.array([pick.time for pick in picks])
    forecast = foretelling.on_sky(waypoints, directions[count:], times, plate) if len(waypoints) > 1 else None
    if forecast is None:
        return _rows(_angles(directions[:count], pick_times, plate)), []
    everywhere = np.concatenate([directions[:count], forecast.places])
    angles = _rows(_angles(everywhere, np.concatenate([pick_times, times]), plate))
    pixels = plate.pixels(forecast.places)
    if np.isnan(pixels).any() and (line := foretelling.in_pixels(waypoints, times)):  # far beyond the frame
        pixels = np.where(np.isnan(pixels), line.places, pixels)
    ahead = _rows(_listed(time=times, x=pixels[:, 0], y=pixels[:, 1], error_deg=forecast.errors))
    return angles[:count], [row | more for row, more in zip(ahead, angles[count:], strict=True)]


def _in_pixels(progress: TrackProgress, times: Array) -> list[dict]:
    if len(progress.waypoints) < 2 or not (line := foretelling.in_pixels(progress.waypoints, times)):
        return []
    rows = _rows(_listed(time=times, x=line.places[:, 0], y=line.places[:, 1]))
    return [row | _UNKNOWN_ANGLES | {"error_deg": None} for row in rows]


def _plate_view(plate: Plate, name: str | None) -> PlateView:
    pixels, (width_deg, height_deg) = plate.grid(_GRID_POINTS), plate.field_deg
    centre = _rows(_angles(plate.directions(plate.centre_px[None]), plate.time, plate))[0]
    return PlateView(
        name=name,
        time=plate.time,
        stars=plate.stars,
        rms_deg=plate.rms_deg,
        centre_az=centre["az"],
        centre_alt=centre["alt"],
        field_width_deg=round(width_deg, 4),
        field_height_deg=round(height_deg, 4),
        grid=_listed(x=pixels[:, 0], y=pixels[:, 1]) | _angles(plate.directions(pixels), plate.time, plate),
    )


def _angles(directions: Array, times: Array | float | None, plate: Plate) -> Columns:
    ra, dec = Sky(plate.place, times).j2000(directions)
    has_horizon = times is not None and not why_no_horizon(plate, float(np.min(times)))
    az, alt = horizontal(directions) if has_horizon else np.full((2, len(ra)), np.nan)
    return _listed(ra=ra, dec=dec, az=az, alt=alt)


def _listed(**columns: Array) -> Columns:
    return {name: [rounded(value, 6) for value in values.tolist()] for name, values in columns.items()}


def _rows(columns: Columns) -> list[dict]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
