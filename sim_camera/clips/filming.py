"""Films one clip, with a camera, a sky and visitors of its own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sim_camera.clips.scenery import Scenery
from sim_camera.clips.video import Processing, as_ff_block, compressed_at_random, overlay, woven
from sim_camera.clips.visitors import Known, Theme, Visitors
from sim_camera.hostile.movers import Mover
from sim_camera.hostile_settings import typical
from sim_camera.meteors import Meteor
from sim_camera.randomness import log_uniform
from sim_camera.settings import SimulationSettings
from sim_camera.simulator import Simulator

_START_TIME = 1_659_074_400.0
_CAMERAS: dict[Theme, dict[str, float]] = {
    "usual": {"emccd": 0.2, "video": 0.62, "ff": 0.09, "slow": 0.09},
    "busy": {"emccd": 0.12, "video": 0.56, "ff": 0.14, "slow": 0.18},
    "traffic": {"emccd": 0.4, "video": 0.5, "ff": 0.1},
    "time-lapse": {"time-lapse": 1.0},
    "bright traffic": {"emccd": 0.6, "video": 0.4},
    "long meteors": {"emccd": 0.15, "raw": 0.45, "video": 0.4},
    "head-on meteors": {"emccd": 0.6, "raw": 0.15, "video": 0.25},
}
_SIZES = (224, 160), (256, 192), (320, 176), (384, 224)
_STRIP = 288, 96  # is quick to film, and long enough for traffic
_THEME_SIZES = {"traffic": _STRIP, "bright traffic": _STRIP, "long meteors": (224, 160), "head-on meteors": (160, 128)}
_USUAL_SCALES_ARCMIN, _WIDEST_PLATE_DEG = (2.2, 26.0), 70
_SCALES_ARCMIN: dict[str, tuple[float, float]] = {"slow": (6, 26), "time-lapse": (3, 12)}
_SKY_COUNTS, _BIAS_COUNTS = 250, 500  # of a video's sensor, which leaves room for a light 250 times the sky's
_EMCCD_PARTS = {"cloud": 0.3, "aurora": 0.06, "moon": 0.1, "flashes": 0.2, "twinkling": 0.4, "hot-pixels": 0.2}
_EMCCD_PARTS |= {"cosmic-tracks": 0.2, "banding": 0.1, "flaws": 0.25, "denoising": 0.05}


@dataclass(frozen=True)
class Clip:
    """`frames` are stored `period_s` apart, from time 0. The times of `known` are in the frames of `sky`."""

    kind: Literal["emccd", "video", "ff"]
    frames: NDArray[Any]
    period_s: float
    saturation_counts: int
    sky: SimulationSettings
    known: list[Known]
    has_plate: bool
    scenery: NDArray[np.bool_]  # where trees, lamps, captions or margins are
    flares: NDArray[np.float64]  # the light on the whole scene in each of the sky's frames, in units of the sky's


def film(rng: np.random.Generator, theme: Theme = "usual") -> Clip:
    camera = str(rng.choice(list(_CAMERAS[theme]), p=list(_CAMERAS[theme].values())))
    if camera == "emccd":
        return _raw_clip(rng, _emccd_sky(rng, theme), theme)
    if camera == "raw":  # a video's sensor and lens, whose counts are stored as they are
        period_s, noise = 1 / rng.uniform(17, 45), log_uniform(rng, 0.08, 0.5)
        return _raw_clip(rng, _video_sky(rng, theme, period_s, noise, _USUAL_SCALES_ARCMIN), theme)
    return _video_clip(rng, camera, theme)


def _emccd_sky(rng: np.random.Generator, theme: Theme) -> SimulationSettings:
    parts = [part for part, chance in _EMCCD_PARTS.items() if rng.random() < chance] if rng.random() < 0.75 else []
    hostile = {key: value * rng.uniform(0.5, 1.5) for key, value in typical(*parts).items() if key != "bright_stars"}
    sensor = {"sky_electrons": log_uniform(rng, 2, 80), "gain_counts_per_electron": log_uniform(rng, 3, 12)}
    lens = {"pixel_scale_arcmin": log_uniform(rng, 1, 4), "zero_point_mag": rng.uniform(16, 17.3)}
    hostile |= _cloud(rng) if "cloud" in parts else {}
    return _sky(rng, theme, 1 / rng.uniform(17, 45), hostile, **sensor, **lens, cosmic_rays_per_s=rng.uniform(0.5, 4))


def _raw_clip(rng: np.random.Generator, sky: SimulationSettings, theme: Theme) -> Clip:
    count, has_plate = 288, rng.random() < 0.6 and sky.width < _WIDEST_PLATE_DEG * sky.px_per_deg
    known = Visitors(rng, sky, count, -3, bends=False).drawn(theme)
    frames = np.array([frame.pixels for frame in _simulator(sky, known).frames(count)])
    nothing = np.zeros(frames.shape[1:], bool), np.zeros(count)
    return Clip("emccd", frames, sky.frame_period_s, sky.saturation_counts, sky, known, has_plate, *nothing)


def _video_clip(rng: np.random.Generator, camera: str, theme: Theme) -> Clip:
    period_s, count, stored_per_picture = 1 / float(rng.choice([25, 25, 25, 30, 30, 20, 15, 50, 60])), 200, 1.0
    if camera == "ff":
        period_s, count = 0.04, 256
    elif camera == "slow":
        period_s, count = log_uniform(rng, 0.1, 0.3 if rng.random() < 0.55 else 6), int(rng.integers(14, 70))
    elif camera == "time-lapse":
        period_s, count = log_uniform(rng, 0.25, 10), int(rng.integers(12, 30))
    elif (draw := rng.random()) < 0.15:
        period_s, count, stored_per_picture = 1 / float(rng.choice([50, 60])), 300, 0.5
    elif draw < 0.3:
        stored_per_picture = float(rng.choice([1.2, 2, 2, 2.4, 3, 3, 4.8]))
        period_s, count = stored_per_picture / float(rng.choice([25, 30, 60])), int(220 / stored_per_picture)
    level, gamma, noise_levels = log_uniform(rng, 12, 110), float(rng.choice([0.45, 0.45, 0.6, 1])), rng.uniform(1, 8)
    noise = min(noise_levels / (gamma * level), 0.6)
    sky = _video_sky(rng, theme, period_s, noise, _SCALES_ARCMIN.get(camera, _USUAL_SCALES_ARCMIN))
    has_plate = rng.random() < 0.5 and sky.width < _WIDEST_PLATE_DEG * sky.px_per_deg
    known = Visitors(rng, sky, count, 6 if camera == "ff" else 3, bends=not has_plate).drawn(theme)
    scenery, flares = Scenery(rng, (sky.width, sky.height), period_s, noise), _flares(rng, known, count)
    lights = (scenery.around(light, seq, flares[seq]) for seq, light in enumerate(_light_of(sky, known, count)))
    frames = np.array(list(Processing.drawn(rng, level, gamma, gamma * level * noise).levels(lights)))
    if stored_per_picture < 1:
        frames = woven(frames, int(rng.integers(2)))
    covered = scenery.covered | overlay(frames, rng, period_s)
    if stored_per_picture > 1:
        frames = frames[(np.arange(int(count * stored_per_picture)) / stored_per_picture + 1e-6).astype(int)]
    frames = compressed_at_random(frames, rng)
    if camera == "ff":
        return Clip("ff", as_ff_block(frames, rng), period_s, 255, sky, known, has_plate, covered, flares)
    return Clip("video", frames, period_s / stored_per_picture, 255, sky, known, has_plate, covered, flares)


def _video_sky(
    rng: np.random.Generator, theme: Theme, period_s: float, noise: float, scales_arcmin: tuple[float, float]
) -> SimulationSettings:
    """`noise` is a pixel's sigma over the sky's light."""
    hostile = {"twinkling": rng.uniform(0.03, 0.3), "shake_px": rng.uniform(0, 0.5) * (rng.random() < 0.08)}
    hostile |= {"coma": rng.uniform(0, 0.7) * (rng.random() < 0.3)} | (_cloud(rng) if rng.random() < 0.3 else {})
    electrons, scale_arcmin = 2 / noise**2, log_uniform(rng, *scales_arcmin)
    sensor = {"sky_electrons": electrons, "gain_counts_per_electron": _SKY_COUNTS / electrons, "read_noise_counts": 0}
    sensor |= {"bias_counts": _BIAS_COUNTS, "saturation_counts": 65_535, "cosmic_rays_per_s": 0.01 / period_s}
    sky = _sky(rng, theme, period_s, hostile, **sensor, pixel_scale_arcmin=scale_arcmin, projection="equidistant")
    # The faintest stars stand half a sigma high. There are 0.13 of magnitude 6 or brighter in a square degree.
    stars_per_deg2 = log_uniform(rng, 15, 1500) / (sky.width * sky.height) * sky.px_per_deg**2
    limit_mag = min(6 + math.log10(stars_per_deg2 / 0.13) / 0.47, 10)
    zero_point_mag = limit_mag + 2.5 * math.log10(0.5 * noise * _SKY_COUNTS * math.tau * sky.psf_sigma_px**2)
    return sky.model_copy(update={"star_limit_mag": limit_mag, "zero_point_mag": zero_point_mag})


def _sky(
    rng: np.random.Generator, theme: Theme, period_s: float, hostile: dict[str, float], **more: Any
) -> SimulationSettings:
    width, height = _THEME_SIZES.get(theme) or _SIZES[rng.integers(len(_SIZES))]
    pointing = {"azimuth_deg": rng.uniform(0, 360), "altitude_deg": rng.uniform(25, 85), "roll_deg": rng.normal(0, 20)}
    lens = {"psf_sigma_px": log_uniform(rng, 0.65, 1.7), "vignetting": rng.uniform(0, 0.7)}
    frame = {"width": width, "height": height, "frame_period_s": period_s, "seed": int(rng.integers(2**31))}
    return SimulationSettings.model_validate(
        frame | pointing | lens | more | {"hostile": hostile, "meteors_per_minute": 0}
    )


def _cloud(rng: np.random.Generator) -> dict[str, float]:
    cloud = {"cloud_cover": rng.uniform(0.15, 0.7), "cloud_brightness": log_uniform(rng, 0.6, 4)}
    return cloud | {"cloud_size_px": log_uniform(rng, 30, 400), "cloud_speed_px_per_frame": log_uniform(rng, 0.1, 2.2)}


def _simulator(sky: SimulationSettings, known: list[Known]) -> Simulator:
    meteors = [light for _, light in known if isinstance(light, Meteor)]
    return Simulator(sky, _START_TIME, meteors, [light for _, light in known if isinstance(light, Mover)])


def _light_of(sky: SimulationSettings, known: list[Known], count: int) -> Iterator[NDArray[np.float32]]:
    for frame in _simulator(sky, known).frames(count):
        yield (frame.pixels - np.float32(_BIAS_COUNTS)) * np.float32(1 / _SKY_COUNTS)


def _flares(rng: np.random.Generator, known: list[Known], count: int) -> NDArray[np.float64]:
    """Of fireballs, and of lightning or a passing car."""
    flares, moments = np.zeros(count), np.arange(count) + 0.5
    for _, light in known:
        if isinstance(light, Meteor) and light.halo:
            is_lit = (moments > light.start_frame) & (moments < light.end_frame)
            peak = 10 ** (((light.peak_db or 0) - rng.uniform(32, 52)) / 10)
            flares += is_lit * peak * light.brightness(np.clip(moments, light.start_frame, light.end_frame))
    for _ in range(rng.integers(1, 4) * (rng.random() < 0.14)):
        lit = flares[rng.integers(count) :][: rng.integers(1, 14)]
        lit += log_uniform(rng, 0.3, 30) * rng.random(len(lit)) ** 3
    return flares
