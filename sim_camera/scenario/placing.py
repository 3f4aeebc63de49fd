"""Turns a scripted meteor into the simulator's, through the lens if it is placed on the sky."""

import cmath
import math

import numpy as np

from acquisition import CameraError
from sim_camera.astrometry import LocalSky
from sim_camera.meteors import Meteor
from sim_camera.optics import Lens
from sim_camera.scenario.settings import MAX_SPEED_PX_PER_FRAME, ScriptedMeteor
from sim_camera.settings import SimulationSettings

_USUAL_PEAK_DB = 12


def placed(script: tuple[ScriptedMeteor, ...], settings: SimulationSettings, start_time: float) -> list[Meteor]:
    """Raises CameraError for a meteor on the sky that the camera would not see, since no score would miss it."""
    lens = Lens(settings)
    return [_placed(each, lens, settings, start_time + each.at_s) for each in script]


def _placed(script: ScriptedMeteor, lens: Lens, settings: SimulationSettings, time: float) -> Meteor:
    def pixel(ra_deg: float | None, dec_deg: float | None, time: float) -> complex:
        sky = LocalSky(settings.site, time, settings.refraction)
        direction = sky.to_directions(*np.radians(np.array([ra_deg, dec_deg], float)))
        return complex(*lens.to_pixels(direction)) if direction @ lens.axis > 0 else complex(math.nan)

    period_s, frames = settings.frame_period_s, script.duration_frames
    mean_frames = frames * (1 - script.slowing / 2)  # that its way would take at its first speed
    begin = complex(script.x or 0, script.y or 0)
    direction_deg, speed = script.direction_deg, script.speed_px_per_frame
    if script.ra_deg is not None:
        begin = pixel(script.ra_deg, script.dec_deg, time)
        if script.end_ra_deg is not None:
            way = pixel(script.end_ra_deg, script.end_dec_deg, time + frames * period_s) - begin
            direction_deg, speed = math.degrees(cmath.phase(way)), abs(way) / mean_frames
        if not _crosses_frame(begin, begin + cmath.rect(speed * mean_frames, math.radians(direction_deg)), settings):
            sky = LocalSky(settings.site, time, settings.refraction)
            ra_deg, dec_deg = np.degrees(sky.to_j2000(lens.axis))
            raise CameraError(
                f"the scenario's meteor at {script.at_s:g} s does not cross the frame, whose centre is then at "
                f"RA {ra_deg % 360:.2f} and Dec {dec_deg:.2f}. Move it, or the camera, or scenario.start."
            )
        if speed > MAX_SPEED_PX_PER_FRAME:
            raise CameraError(
                f"the scenario's meteor at {script.at_s:g} s flies over {MAX_SPEED_PX_PER_FRAME} pixels a frame. "
                "Give it more duration_frames."
            )
    peak_db = _USUAL_PEAK_DB if script.peak_db is None and script.peak_mag is None else script.peak_db
    return Meteor(
        *(script.at_s / period_s, frames, begin.real, begin.imag, direction_deg, speed, peak_db, script.light_curve),
        slowing=script.slowing,
        peak_mag=script.peak_mag,
    )


def _crosses_frame(begin: complex, end: complex, settings: SimulationSettings) -> bool:
    path = begin + np.linspace(0, 1, 2000) * (end - begin)
    is_inside = (path.real >= 0) & (path.real <= settings.width - 1) & (path.imag >= 0)
    return bool((is_inside & (path.imag <= settings.height - 1)).any())
