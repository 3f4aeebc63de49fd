"""The truth about a simulation's meteors and nuisances, as JSON."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sim_camera.astrometry import LocalSky
from sim_camera.hostile.episodes import Episode
from sim_camera.meteors import Floats
from sim_camera.scene import Scene
from sim_camera.streaks import Streak

if TYPE_CHECKING:
    from sim_camera.network import SeenFlight

_VERSION = 1


def truth(scene: Scene, frames: int) -> dict[str, Any]:
    """The truth of the first `frames` frames."""
    meteors = list(meteors_starting(scene, range(frames), frames))
    return {"meteors": meteors, "nuisances": [each.describe() for each in scene.nuisances(frames)]} | _summary(
        scene, frames
    )


class TruthFile:
    """Writes the same truth while a simulation runs, in bounded memory. The file is whole JSON between calls."""

    def __init__(self, path: Path, scene: Scene) -> None:
        self._path, self._scene = path, scene
        self._next_start = 0
        self._separator = b"\n"
        self._list_end = path.write_bytes(b'{"meteors": [')
        self._append([], 0)

    def advance(self, frames: int) -> None:
        """Add the meteors that must have ended within the first `frames` frames."""
        if ended := self._take(frames - self._scene.meteor_span_frames, frames):
            self._append(ended, frames)

    def finish(self, frames: int) -> None:
        """Add the rest, those still in flight with the picks that they have so far, and the nuisances."""
        self._append(self._take(frames, frames), frames, self._scene.nuisances(frames))

    def _take(self, end_start: int, frames: int) -> list[dict[str, Any]]:
        starts = range(self._next_start, end_start)
        self._next_start += len(starts)
        return list(meteors_starting(self._scene, starts, frames))

    def _append(self, meteors: list[dict[str, Any]], frames: int, nuisances: Iterable[Episode] = ()) -> None:
        with self._path.open("r+b") as file:
            file.seek(self._list_end)
            for meteor in meteors:
                file.write(self._separator + json.dumps(meteor).encode())
                self._separator = b",\n"
            self._list_end = file.tell()
            file.write(b'\n], "nuisances": [')
            for k, nuisance in enumerate(nuisances):
                file.write((b",\n" if k else b"\n") + json.dumps(nuisance.describe()).encode())
            file.write(b"\n], " + json.dumps(_summary(self._scene, frames)).encode().removeprefix(b"{") + b"\n")
            file.truncate()


def _summary(scene: Scene, frames: int) -> dict[str, Any]:
    settings = scene.settings.model_dump(mode="json") | {"seed": scene.seed}
    return {
        "version": _VERSION,
        "period": scene.settings.frame_period_s,
        "scene": {"frames": frames, "start": scene.start_time},
        "settings": settings,
    }


def meteors_starting(scene: Scene, starts: range, frames: int) -> Iterator[dict[str, Any]]:
    """The meteors that start in these frames, as far as the first `frames` frames show them."""

    def shown(streaks: Iterable[Streak]) -> list[Streak]:
        return [streak for streak in streaks if streak.seq < frames and not scene.faults.is_dropped(streak.seq)]

    for meteor in (meteor for start in starts for meteor in scene.meteors_starting(start)):
        if seen := shown(scene.streaks(meteor)[0]):
            track = json.loads(json.dumps(asdict(meteor)))  # Tuples become lists, as in the file.
            own = {"speed": meteor.speed_px_per_frame, "track": track}
            described = own | _describe(scene, meteor.position(_ends(seen)), seen)
            yield described | ({} if meteor.peak_db is None else {"peak_db": meteor.peak_db})
    if network := scene.network:
        for flight in network.starting(scene.start_time, starts):
            if seen := shown(network.streaks(flight, scene.start_time, scene.psf)):
                yield _describe_shared(scene, flight, seen)


def _ends(streaks: list[Streak]) -> Floats:
    return np.array([streak.seq + 1.0 for streak in streaks])


def _describe_shared(scene: Scene, flight: "SeenFlight", streaks: list[Streak]) -> dict[str, Any]:
    period_s, meteoroid = scene.settings.frame_period_s, flight.meteoroid
    times = scene.start_time + _ends(streaks) * period_s
    (x, y), (tail_x, tail_y) = flight.position(times), flight.position(times - period_s)
    return {
        "speed": float(np.hypot(x - tail_x, y - tail_y).max()),
        "track": {"start_frame": streaks[0].seq, "x": float(tail_x[0]), "y": float(tail_y[0])},
        "orbit": {"time": meteoroid.time, "peak_abs_mag": meteoroid.peak_abs_mag} | meteoroid.orbit(),
    } | _describe(scene, (x, y), streaks)


def _describe(scene: Scene, heads: tuple[Floats, Floats], streaks: list[Streak]) -> dict[str, Any]:
    settings, (x, y), ends = scene.settings, heads, _ends(streaks)
    times = scene.start_time + ends * settings.frame_period_s
    ra, dec = np.degrees(LocalSky(settings.site, times, settings.refraction).to_j2000(scene.lens.to_directions(x, y)))
    snr_maps, transmissions = zip(*(scene.as_seen(streak) for streak in streaks), strict=True)
    clear_snr = max(float((streak.electrons * scene.snr_per_electron[streak.window]).max()) for streak in streaks)
    picks = [
        {
            "seq": streak.seq,
            "time": float(times[k]),
            "x": float(x[k]),
            "y": float(y[k]),
            "ra": float(ra[k]),
            "dec": float(dec[k]),
            "mag": settings.zero_point_mag
            - 2.5 * math.log10(streak.total_electrons * settings.gain_counts_per_electron),
            "snr": float(snr_maps[k].max()),
            "transmission": transmissions[k],
            "whole": streak.whole,
        }
        for k, streak in enumerate(streaks)
    ]
    return {
        "peak_db": 10 * math.log10(max(clear_snr, 1e-30)),
        "ideal_snr": math.sqrt(sum(float(np.square(snr).sum()) for snr in snr_maps)),
        "picks": picks,
    }
