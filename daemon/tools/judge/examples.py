"""Searches a clip with known truth, and labels the evidence of every track in it."""

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from calibration.plate import Plate, tangent_axes
from calibration.psf import HALF_WIDTH_PER_SIGMA
from calibration.sky import Array, Place
from calibration.stars import find_stars
from daemon.tools.judge.footage import RealMeteor
from detect import DetectionSettings
from detect.detector import Detector
from detect.model.evidence import Evidence
from detect.presets import preset
from detect.tracks.track import Track
from sim_camera import Meteor
from sim_camera.clips.filming import Clip
from sim_camera.clips.lights import SpiderThread
from sim_camera.clips.visitors import Known
from sim_camera.hostile.movers import Aircraft, NearMover

_STACK_FRAMES = 32
_GREAT_DB = 20.0  # a meteor this bright has a halo, a train or a shadow
_GLARE_PX, _AFTER_S, _FLARE = 30, 1.5, 0.15


class Example(NamedTuple):
    evidence: Evidence
    kind: str
    track: int
    is_real: bool = False  # its noise and scene, if not its light


class _SeenPath(NamedTuple):
    """The middles of a track's streaks, at times in the frames of the clip's sky."""

    frames: Array
    places: Array
    weights: Array


def examples_in(clip: Clip) -> list[Example]:
    """Of each track, its evidence in flight and at its end."""
    seen: list[tuple[Track, Evidence]] = []
    with closing(detector_for(clip, lambda track, evidence: seen.append((track, evidence)))) as detector:
        for seq, pixels in enumerate(clip.frames):
            detector.push(pixels, seq, seq * clip.period_s)
        detector.finish()
    flights = {track.number: _flight(track, each, clip) for track, each in seen if each.is_over}
    kinds = _kinds({number: flight for number, flight in flights.items() if len(flight.frames)}, clip)
    return [Example(evidence, kinds[track.number], track.number) for track, evidence in seen if track.number in kinds]


def detector_for(
    clip: Clip, on_evidence: Callable[[Track, Evidence], None] | None = None, **settings: object
) -> Detector:
    """Set up as a station's would be, but for the plate, which is the true one."""
    sky, given = clip.sky, preset(clip.kind)
    given |= {"frame_period_s": clip.period_s, "measure_completeness": False}
    given["background"] = given.get("background", {}) | {"saturation_counts": clip.saturation_counts}
    detection = DetectionSettings.model_validate(given | settings)
    detector = Detector(detection, sky.width, sky.height, on_evidence=on_evidence)
    stack = clip.frames[:_STACK_FRAMES].mean(axis=0, dtype=np.float32)
    stars = find_stars(stack, None, stack >= 0.9 * clip.saturation_counts)
    in_sky = np.flatnonzero(~clip.scenery[tuple(stars.pixels.round().astype(int).T[::-1])])
    psf = stars.psf_map(in_sky if clip.has_plate else None)
    if psf and 0.5 <= psf.usual_sigma_px * HALF_WIDTH_PER_SIGMA <= 5:
        detector.set_psf_map(psf)
    if clip.has_plate:
        detector.set_plate(_plate(clip))
    return detector


def _plate(clip: Clip) -> Plate:
    """Half of them know their horizon."""
    sky, altitude = clip.sky, math.radians(clip.sky.altitude_deg)
    pixels = np.mgrid[: sky.width : 16, : sky.height : 16].reshape(2, -1).T.astype(float)
    plane = np.radians((pixels - (sky.width / 2, sky.height / 2)) / sky.px_per_deg)
    rays = np.c_[plane, np.ones(len(plane))] @ tangent_axes(np.array([0, math.cos(altitude), math.sin(altitude)]))
    place, time = (Place(45, 0, 0), 1e9) if (sky.seed or 0) % 2 else (None, None)
    return Plate.through(
        pixels, rays / np.linalg.norm(rays, axis=1, keepdims=True), (sky.width, sky.height), place, time
    )


def _flight(track: Track, evidence: Evidence, clip: Clip) -> _SeenPath:
    steps = [step for step in (*track.past, *track.steps) if step.light]
    times = np.array([step.time + (evidence.period_s or 0) / 2 for step in steps])
    places = np.array([(step.head + step.tail) / 2 for step in steps])
    return _SeenPath(times / clip.sky.frame_period_s, places, np.clip([step.snr for step in steps], 0.5, 8))


def _kinds(flights: dict[int, _SeenPath], clip: Clip) -> dict[int, str]:
    """A meteor's best track is the meteor. Another at the same time is a fragment, and one at another gets no label."""
    kinds, by_meteor = {}, defaultdict(list)
    for number, flight in flights.items():
        shares = [_share_on(flight, known, clip) for known in clip.known]
        # A wake lies on its meteor's path, so the meteor comes first.
        matches = sorted(
            (i for i, share in enumerate(shares) if share > 0.55), key=lambda i: clip.known[i].kind != "meteor"
        )
        if matches and _is_beside_real(flight, clip.known[matches[0]]):
            kinds[number] = "glare"
        elif matches and clip.known[matches[0]].kind == "meteor":
            by_meteor[matches[0]].append((shares[matches[0]] * flight.weights.sum(), number))
        elif matches:
            kinds[number] = clip.known[matches[0]].kind
        elif not any(share > 0.25 and known.kind == "meteor" for share, known in zip(shares, clip.known, strict=True)):
            kinds[number] = _stray_kind(flight, clip)
    for tracks in by_meteor.values():
        (_, best), *rest = sorted(tracks, reverse=True)
        kinds[best] = "meteor"
        kinds |= {number: "fragment" for _, number in rest if flights[number].frames[-1] > flights[best].frames[0]}
    return kinds


def _is_beside_real(flight: _SeenPath, known: Known) -> bool:
    """A real meteor's corridor is wide, so what lies in it must also fly its way."""
    if not isinstance(known.light, RealMeteor):
        return False
    way = (flight.places[-1] - flight.places[0]) * np.exp(-1j * math.radians(known.light.direction_deg))
    return bool(way.real <= max(2 * abs(way.imag), 0.15 * known.light.speed_px_per_frame * known.light.duration_frames))


def _share_on(flight: _SeenPath, known: Known, clip: Clip) -> float:
    light, reach_px = known.light, 2 + 1.5 * clip.sky.psf_sigma_px
    if isinstance(light, NearMover):
        reach_px *= 1 + light.defocus / 2
    elif isinstance(light, Aircraft):
        reach_px += light.span_px / 2 + 4
    elif isinstance(light, Meteor):
        reach_px += max((light.peak_db or 0) - _GREAT_DB, 0) / 4
    if isinstance(light, RealMeteor):
        x, y = light.position(np.linspace(light.start_frame, light.end_frame, 100))
        length_px = light.speed_px_per_frame * light.duration_frames
        is_on = np.abs(flight.places[:, None] - (x + 1j * y)).min(axis=1) < reach_px + 0.1 * length_px
        is_on &= (flight.frames > light.start_frame - 3) & (flight.frames < light.end_frame + 3)
    elif isinstance(light, SpiderThread):
        x, y, _ = light.points(0)
        is_on = np.abs(flight.places[:, None] - (x + 1j * y)).min(axis=1) < reach_px + 2 * light.sway_px
    else:
        slack_frames = 1 + 0.04 / clip.sky.frame_period_s
        moments = np.clip(
            flight.frames[:, None] + np.linspace(-1, 1, 41) * slack_frames, light.start_frame, light.end_frame
        )
        x, y = light.position(moments)
        is_on = np.abs(flight.places[:, None] - (x + 1j * y)).min(axis=1) < reach_px + light.speed_px_per_frame / 20
        is_on &= (flight.frames > light.start_frame - slack_frames) & (flight.frames < light.end_frame + slack_frames)
    return float(np.average(is_on, weights=flight.weights))


def _stray_kind(flight: _SeenPath, clip: Clip) -> str:
    first, last = flight.frames[0], flight.frames[-1]
    after_frames = _AFTER_S / clip.sky.frame_period_s
    is_flaring = np.any(clip.flares[max(int(first - after_frames / 3), 0) : int(last) + 2] > _FLARE)
    for kind, light in clip.known:
        is_meteor = isinstance(light, Meteor)
        reach = after_frames + (light.train_frames if isinstance(light, Meteor) else 0)
        if first < light.end_frame + reach and last > light.start_frame and not isinstance(light, SpiderThread):
            begin = light.start_frame if is_meteor else max(light.start_frame, first - 3)
            x, y = light.position(np.linspace(begin, max(min(light.end_frame, last + 3), begin), 60))
            apart_px = np.median(np.abs(flight.places[:, None] - (x + 1j * y)).min(axis=1))
            if isinstance(light, Meteor) and (light.peak_db or 0) > _GREAT_DB and (apart_px < _GLARE_PX or is_flaring):
                return "glare"
            if apart_px < _GLARE_PX / 3:
                return "fragment" if is_meteor else kind
    return "scenery" if is_flaring or _is_on_scenery(flight, clip) else "noise"


def _is_on_scenery(flight: _SeenPath, clip: Clip) -> bool:
    (height, width), hostile = clip.scenery.shape, clip.sky.hostile
    rows, columns = np.clip(flight.places.imag, 0, height - 1), np.clip(flight.places.real, 0, width - 1)
    speed = abs(flight.places[-1] - flight.places[0]) / max(flight.frames[-1] - flight.frames[0], 1)
    is_weather = hostile.aurora_electrons or (hostile.cloud_cover and speed < 1 + 2 * hostile.cloud_speed_px_per_frame)
    return bool(is_weather or clip.scenery[rows.astype(int), columns.astype(int)].mean() > 0.5)
