"""Draws what crosses a clip: meteors, traffic, and things near the lens. Each range is wide on purpose."""

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from sim_camera.clips.lights import SpiderThread, VariedMeteor, Visitor, Wanderer
from sim_camera.hostile.movers import Aircraft, Satellite
from sim_camera.randomness import log_uniform
from sim_camera.settings import SimulationSettings

_FASTEST_PX_PER_FRAME = 36
_Placed = TypeVar("_Placed", bound=Visitor)
# A usual clip holds few things that are long, and few cameras are slow. The other themes make up for that.
Theme = Literal["usual", "busy", "traffic", "time-lapse", "bright traffic", "long meteors", "head-on meteors"]
# Of meteors, a fireball, satellites, flaring ones, an aircraft, insects, birds, snow or rain, and a spider's thread.
_CHANCES: dict[Theme, tuple[float, ...]] = {
    "usual": (0.9, 0.24, 0.2, 0.2, 0.22, 0.27, 0.08, 0.1, 0.07),
    "busy": (0.4, 0.8, 0.5, 0.9, 0.8, 0, 0.3, 0, 0.25),
    "traffic": (0.15, 0.2, 0.6, 0.15, 0.75, 0, 0.15, 0, 0.15),
    "time-lapse": (1, 0.3, 0.4, 0.1, 0.4, 0.1, 0.05, 0, 0),
    "bright traffic": (0.1, 0.15, 0.6, 0, 0.75, 0, 0, 0, 0),
    "long meteors": (1, 0, 0.45, 0.15, 0.45, 0, 0.1, 0, 0),
    "head-on meteors": (1, 0, 0.2, 0.6, 0.15, 0, 0, 0, 0),
}
_BRIGHT_TRAFFIC = 25  # times the usual, so that much of it saturates


class Known(NamedTuple):
    """A light, and the kind of event that it should give. A wake is a `fragment`."""

    kind: str
    light: Visitor


class Visitors:
    """`faintest_db` is about where this camera loses a meteor. With `bends`, its lens curves their paths."""

    def __init__(
        self, rng: np.random.Generator, sky: SimulationSettings, frames: int, faintest_db: float, bends: bool
    ) -> None:
        self._rng, self._sky, self._frames, self._faintest_db, self._bends = rng, sky, frames, faintest_db, bends
        self._fps = 1 / sky.frame_period_s
        self._px_per_frame = sky.px_per_deg / self._fps  # of one degree a second

    def drawn(self, theme: Theme) -> list[Known]:
        fireball = partial(self._fireball, (28, 57) if theme == "busy" else (22, 50))
        satellites, aircraft = partial(self._satellites, theme), partial(self._aircraft, theme)
        near = self._insects, self._birds, self._snow_or_rain, self._thread
        meteors = {"long meteors": self._long_meteors, "head-on meteors": self._head_on_meteors}.get(theme)
        far = meteors or self.meteors, fireball, satellites, self._flaring_satellites, aircraft
        draws: list[Callable[[], Iterator[Known]]] = [*far, *near]
        chances = zip(draws, _CHANCES[theme], strict=True)
        return [known for draw, chance in chances if self._rng.random() < chance for known in draw()]

    def meteors(self) -> Iterator[Known]:
        rng = self._rng
        count = int(log_uniform(rng, 2, 14 if self._faintest_db > 0 else 34))
        shower_deg, shower_deg_s = rng.uniform(0, 360) if rng.random() < 0.25 else None, log_uniform(rng, 4, 25)
        for _ in range(count):
            deg_s, seconds = log_uniform(rng, 2, 35), min(rng.lognormal(math.log(0.45), 0.65), 4)
            direction_deg, draw = rng.uniform(0, 360), rng.random()
            if shower_deg is not None:
                deg_s, direction_deg = shower_deg_s * rng.uniform(0.8, 1.2), rng.normal(shower_deg, 8)
            elif draw < 0.07:
                deg_s, seconds = self._head_on()
            elif draw < 0.17:  # it grazes the air
                deg_s, seconds = log_uniform(rng, 1.8, 8), log_uniform(rng, 1.5, 6)
            yield from self._meteor(deg_s, seconds, direction_deg, self._peak_db())

    def _long_meteors(self) -> Iterator[Known]:
        """Each is slow enough to stay in the picture, where a meteor can be so slow."""
        rng = self._rng
        for _ in range(rng.integers(1, 5)):
            seconds = log_uniform(rng, 1.2, 6)
            fastest_deg_s = np.clip(self._sky.width / self._sky.px_per_deg / seconds, 3, 30)
            deg_s = log_uniform(rng, max(1.8, fastest_deg_s / 4), fastest_deg_s)
            yield from self._meteor(deg_s, seconds, rng.uniform(0, 360), self._peak_db())

    def _head_on_meteors(self) -> Iterator[Known]:
        for _ in range(self._rng.integers(2, 7)):
            yield from self._meteor(*self._head_on(), self._rng.uniform(0, 360), self._peak_db())

    def _head_on(self) -> tuple[float, float]:
        """Its degrees a second and its seconds."""
        return log_uniform(self._rng, 0.4, 2), self._rng.uniform(0.4, 1.1)

    def _peak_db(self) -> float:
        rng = self._rng
        return self._faintest_db + (rng.uniform(0, 8) if rng.random() < 0.55 else rng.uniform(8, 32))

    def _meteor(self, deg_s: float, seconds: float, direction_deg: float, peak_db: float) -> Iterator[Known]:
        rng, speed = self._rng, deg_s * self._px_per_frame
        speed = speed if self._fps <= 10 else min(speed, rng.uniform(0.4, 1) * _FASTEST_PX_PER_FRAME)
        frames, is_great = max(seconds * self._fps, 3.0 * (self._fps > 10)), peak_db > 25
        flares = [(rng.uniform(0.3, 1), rng.uniform(0.5, 4), log_uniform(rng, 0.02, 0.3) * self._fps) for _ in range(3)]
        meteor = VariedMeteor(
            *(
                rng.uniform(-0.3 * frames, max(self._frames - 0.7 * frames, -0.3 * frames)),
                frames,
                0,
                0,
                direction_deg,
                speed,
                peak_db,
            ),
            light_curve=("constant", "parabolic", "parabolic", "late", "late")[rng.integers(5)],
            slowing=rng.uniform(0, 0.6 if is_great else 0.3) * (rng.random() < 0.6),
            flares=tuple(flares[: rng.integers(4)]) if rng.random() < (0.7 if is_great else 0.12) else (),
            train_frames=rng.uniform(0.5, 5) * self._fps if is_great and rng.random() < 0.4 else 0,
            halo=is_great and rng.random() < 0.75,
            bend_per_px=rng.normal(0, 0.35 / self._sky.width) * self._bends,
            quickening=rng.uniform(0, 0.4) * (rng.random() < 0.25),
            skew=log_uniform(rng, 0.6, 2),
            flicker=rng.uniform(0, 0.35) * (rng.random() < 0.35),
        )
        meteor = self._in_view(meteor)
        yield Known("meteor", meteor)
        if peak_db > 8 and self._fps > 10 and rng.random() < 0.3:
            fainter_db = rng.uniform(6, 14)
            for lag in (1, 2, 3):
                start, wake_db = meteor.start_frame + lag, peak_db - fainter_db - 1.6 * lag
                yield Known("fragment", replace(meteor, start_frame=start, peak_db=wake_db, halo=False, train_frames=0))

    def _fireball(self, peaks_db: tuple[float, float]) -> Iterator[Known]:
        rng = self._rng
        seconds = log_uniform(rng, 0.8, 11)
        deg_s = min(log_uniform(rng, 2, 15), 0.9 * self._sky.width / self._sky.px_per_deg / seconds)
        yield from self._meteor(max(deg_s, 1.3), seconds, rng.uniform(0, 360), rng.uniform(*peaks_db))

    def _satellites(self, theme: Theme) -> Iterator[Known]:
        rng, speed, direction_deg = self._rng, self._orbit_px_per_frame(), self._rng.uniform(0, 360)
        for _ in range(rng.choice([1, 1, 2, 4])):
            start = self._crossing(direction_deg, speed, self._frames_in_sight(theme))
            satellite = Satellite(*start, self._traffic_mag(60, speed, theme))
            if rng.random() < 0.5:
                tumble_frames, glint_mag = log_uniform(rng, 0.3, 8) * self._fps, max(0, rng.uniform(-2, 4))
                satellite = replace(
                    satellite, tumble_frames=tumble_frames, fade_mag=rng.uniform(0.5, 5), glint_mag=glint_mag
                )
            yield Known("satellite", self._in_view(satellite))

    def _flaring_satellites(self) -> Iterator[Known]:
        rng, speed, direction_deg = self._rng, self._orbit_px_per_frame(), self._rng.uniform(0, 360)
        for _ in range(rng.choice([1, 2, 3, 6])):
            lit_frames = log_uniform(rng, 0.25, 2.5) * self._fps
            start = self._crossing(direction_deg + rng.normal(0, 6), speed * rng.uniform(0.9, 1.1), 10 * lit_frames)
            flare = self._in_view(Wanderer(*start, self._mag(log_uniform(rng, 4, 150), speed), lit_frames=lit_frames))
            yield Known("satellite", flare)

    def _aircraft(self, theme: Theme) -> Iterator[Known]:
        rng, speed = self._rng, log_uniform(self._rng, 0.4, 3.5) * self._px_per_frame
        mag = self._traffic_mag(300, speed, theme)
        aircraft = Aircraft(
            *self._crossing(rng.uniform(0, 360), speed, self._frames_in_sight(theme)),
            mag=mag,
            span_px=speed * self._fps * rng.uniform(0, 0.25),
            strobe_mag=mag - rng.uniform(-2, 5),
            strobe_every_frames=rng.uniform(0.7, 1.6) * self._fps,
            second_strobe_frames=float(rng.choice([0, 0.12 * self._fps])),
        )
        yield Known("aircraft", self._in_view(aircraft))

    def _insects(self) -> Iterator[Known]:
        rng = self._rng
        for _ in range(rng.integers(1, 7)):
            speed = log_uniform(rng, 90, 900) / self._fps
            rates = [log_uniform(rng, 2, 22) / self._fps for _ in range(rng.integers(1, 3))]
            swerves = tuple(
                (rng.uniform(0, 1) * reach, reach, rate)
                for rate in rates
                for reach in [log_uniform(rng, 0.06, 1.1) * speed / rate]
            )
            defocus = log_uniform(rng, 1.6, 6) if rng.random() < 0.85 else rng.uniform(1, 1.6)
            insect = self._near(rng.uniform(0, 360), speed, defocus, 0.3)
            beat = {"beat_frames": self._fps / log_uniform(rng, 4, 60), "beat_depth": rng.uniform(0, 0.9)}
            yield Known("insect", self._in_view(replace(insect, swerves=swerves, **beat)))

    def _birds(self) -> Iterator[Known]:
        rng, direction_deg = self._rng, self._rng.uniform(0, 360)
        for _ in range(rng.integers(1, 4)):
            speed, rate = log_uniform(rng, 40, 350) / self._fps, log_uniform(rng, 0.7, 5) / self._fps
            bird = self._near(rng.normal(direction_deg, 10), speed, rng.uniform(1, 1.7), 0.1)
            swerves = ((0.0, log_uniform(rng, 0.04, 0.3) * speed / rate, rate),)
            beat_frames, depth = self._fps / rng.uniform(2.5, 9), rng.uniform(0.25, 0.85)
            yield Known(
                "bird", self._in_view(replace(bird, swerves=swerves, beat_frames=beat_frames, beat_depth=depth))
            )

    def _snow_or_rain(self) -> Iterator[Known]:
        rng, is_snow = self._rng, self._rng.random() < 0.6
        direction_deg = rng.normal(90, 25) if rng.random() < 0.7 else rng.uniform(0, 360)
        usual = (log_uniform(rng, 50, 400) if is_snow else rng.uniform(450, 850)) / self._fps
        for _ in range(int(log_uniform(rng, 4, 20))):
            speed, rate = usual * log_uniform(rng, 0.6, 1.5), log_uniform(rng, 1.5, 9) / self._fps
            drop = self._near(rng.normal(direction_deg, 7 if is_snow else 2), speed, log_uniform(rng, 1.35, 5), 0.2)
            swerves = ((0.0, log_uniform(rng, 0.7, 10), rate),) if is_snow else ()
            yield Known("rain", self._in_view(replace(drop, swerves=swerves)))

    def _thread(self) -> Iterator[Known]:
        rng, sky = self._rng, self._sky
        length_px, defocus = rng.uniform(0.4, 1.2) * sky.width, round(log_uniform(rng, 1, 3.5), 1)
        heading, highlight_px = cmath.exp(2j * math.pi * rng.random()), rng.uniform(1.5, 9)
        start = complex(*rng.uniform(0.2, 0.8, 2) * (sky.width, sky.height)) - heading * length_px / 2
        thread = SpiderThread(
            *(0, self._frames, start.real, start.imag, math.degrees(cmath.phase(heading)), 0),
            mag=self._mag(log_uniform(rng, 5, 60), 2.5 * highlight_px, defocus),
            defocus=defocus,
            length_px=length_px,
            sway_px=rng.uniform(0.3, 6),
            sway_frames=log_uniform(rng, 0.9, 6) * self._fps,
            slide_share=rng.uniform(0.12, 0.45),
            highlight_px=highlight_px,
            glow=log_uniform(rng, 0.02, 0.4) / (2.5 * highlight_px),
        )
        yield Known("scenery", thread)

    def _near(self, direction_deg: float, speed: float, defocus: float, beam_chance: float) -> Wanderer:
        rng, frames = self._rng, 2.2 * self._sky.width / speed
        lit_frames = frames * rng.uniform(0.05, 0.2) if rng.random() < beam_chance else math.inf
        mag = self._mag(log_uniform(rng, 1.5, 120), speed, defocus)
        return Wanderer(*self._crossing(direction_deg, speed, frames), mag, round(defocus, 1), lit_frames=lit_frames)

    def _traffic_mag(self, highest_sigma: float, speed_px_per_frame: float, theme: Theme) -> float:
        gain = _BRIGHT_TRAFFIC if theme == "bright traffic" else 1
        return self._mag(gain * log_uniform(self._rng, 0.7, highest_sigma), speed_px_per_frame)

    def _frames_in_sight(self, theme: Theme) -> float:
        """Of traffic, which a roof, a cloud or the Earth's shadow may hide for a part of its way."""
        return self._frames * (2 if theme in ("usual", "busy") else log_uniform(self._rng, 0.3, 1.5))

    def _crossing(
        self, direction_deg: float, speed: float, frames: float
    ) -> tuple[float, float, int, int, float, float]:
        """The first fields of a mover, the middle of whose flight lies within the clip."""
        return self._rng.uniform(0, self._frames) - frames / 2, frames, 0, 0, direction_deg, speed

    def _in_view(self, light: _Placed) -> _Placed:
        """With the middle of its flight in the frame. Some fly along an edge."""
        rng, sides = self._rng, np.array([self._sky.width, self._sky.height])
        middle = rng.random(2) * sides
        if rng.random() < 0.1:
            axis, inside_px = rng.integers(2), rng.uniform(3, 20)
            middle[axis] = rng.choice([inside_px, sides[axis] - inside_px])
            light = replace(light, direction_deg=90 * (1 - axis) + 180 * rng.integers(2) + rng.normal(0, 6))
        x, y = middle - np.ravel(light.position(np.array([light.start_frame + light.duration_frames / 2])))
        return replace(light, x=float(x), y=float(y))

    def _orbit_px_per_frame(self) -> float:
        height_km, upwards = log_uniform(self._rng, 330, 1500), math.sin(math.radians(self._sky.altitude_deg))
        range_km = math.sqrt((6371 * upwards) ** 2 + height_km * (2 * 6371 + height_km)) - 6371 * upwards
        return math.degrees(7.6 * self._rng.uniform(0.7, 1) / range_km) * self._px_per_frame

    def _mag(self, height_sigma: float, speed_px_per_frame: float, defocus: float = 1) -> float:
        """Of a light whose streak stands so high."""
        sky, across_px = self._sky, math.sqrt(math.tau) * defocus * self._sky.psf_sigma_px
        electrons = (
            height_sigma * math.sqrt(2 * sky.sky_electrons) * across_px * math.hypot(across_px, speed_px_per_frame)
        )
        return sky.zero_point_mag - 2.5 * math.log10(electrons * sky.gain_counts_per_electron)
