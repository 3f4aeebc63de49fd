"""Tracks that are only a part of something greater beside them."""

import math
from typing import NamedTuple

from detect.model.duplicates import same_flight
from detect.model.settings import DetectionSettings
from detect.tracks.track import PATIENCE_FRAMES, Track

# Each value is a guess, tried on simulated fireballs and four real ones.
_FIREBALL_SIGMA, _GLARE_SHARE = 300, 0.05  # of linear light; halo and train are a few thousandths of the head
_MAX_HALO_PX, _TRAIN_PX = 45, 15
_TRAIN_FRAMES = 64  # after this, only what is slow on a fireball's path is taken for its train
_BLOOM_REACH_SIGMAS, _BLAZE_RATIO = 8, 3.0
_AFTER_FRAMES = PATIENCE_FRAMES // 2  # in which a camera recovers from a flare, or a track passes to the next
_PLAIN_PX_PER_FRAME, _PLAIN_PATH_PX, _PLAIN_FRAMES, _PLAIN_SIGMA = 2.0, 30, 5, 11.0
_LIT_SNR, _LIT_SHARE = 1.5, 0.7  # a plain flight shows in most of its frames
_FORMATION_PX, _FORMATION_FRAMES = 30, 64
_FRAGMENT_PX, _FRAGMENT_ANGLE_DEG, _FRAGMENT_SPEEDS = 10, 15, (0.3, 1.2)
_SAME_ORBIT_PX, _SAME_ORBIT_SHARE, _ONWARDS_COSINE = 6, 0.25, 0.9  # the share is of the way between the two


class SecondaryKind(NamedTuple):
    """Such a track is still reported, since the judgement may be wrong."""

    kind: str
    reason: str


def judge_secondary(track: Track, other: Track, settings: DetectionSettings, skew: float) -> SecondaryKind | None:
    """`skew` undoes the square root in the tracks' heights."""
    if other is track:
        return None
    slow, other_slow = (each.speed < each.satellite_px_per_frame for each in (track, other))
    if _in_bloom(track, other, slow):
        return SecondaryKind("glare", "shows only while a far brighter fireball lights the sky, or in its train")
    if not other_slow and _in_glare(track, other, settings, skew, slow):  # a bright satellite hides nothing
        return SecondaryKind("glare", "lies in the halo or train of a far brighter meteor")
    if _in_formation(track, other, settings):
        return SecondaryKind("aircraft", "keeps pace with a longer, slow track beside it")
    if slow and other_slow and _on_one_orbit(track, other):
        return SecondaryKind("satellite", "flies on where a slow track was lost")
    if not other_slow and _broke_off(track, other):
        return SecondaryKind("fragment", "leaves the path of a brighter meteor, in its direction")
    return None


def _beside_path(place: complex, other: Track, reach_px: float) -> bool:
    chord = other.motion.at(other.stop) - other.origin
    local = (place - other.origin) * abs(chord) / (chord or 1)
    return bool(abs(local.imag) <= reach_px and -reach_px <= local.real <= abs(chord) + reach_px)


def _in_bloom(track: Track, other: Track, slow: bool) -> bool:
    """Light that rises lights up scenery and cloud everywhere. A steady one, such as an aircraft's, is soon learnt."""
    if not other.head.blooms or track.head.peak_counts > 2 * _GLARE_SHARE * other.head.peak_counts:
        return False
    if track.stop <= other.first or track.first >= other.stop + _AFTER_FRAMES or _is_plain_flight(track):
        return False
    blazing = _blazing_frames(other)
    within = track.first >= other.first - 2 and track.stop <= other.stop + _AFTER_FRAMES
    if (
        within
        and track.stop - track.first <= 2 * _TRAIN_FRAMES
        and any(track.first - _AFTER_FRAMES <= seq < track.stop for seq in blazing)
    ):
        return True
    near = _beside_path(track.flight.middle, other, _BLOOM_REACH_SIGMAS * other.head.peak_sigma_px)
    return near and (slow or bool(blazing))


def _is_plain_flight(track: Track) -> bool:
    """Lit scenery makes tracks that are short, slow or barely significant."""
    frames, lit = track.stop - track.first, sum(step.snr > _LIT_SNR for step in track.steps)
    flies = track.speed >= _PLAIN_PX_PER_FRAME and track.speed * frames >= _PLAIN_PATH_PX
    return flies and lit >= max(_PLAIN_FRAMES, _LIT_SHARE * frames) and track.significance >= _PLAIN_SIGMA


def _blazing_frames(track: Track) -> set[int]:
    """Those of late in which it has stood far above its fainter ones, for longer than a strobe flashes."""
    counts = {step.seq: step.light.counts for step in track.steps if step.light}
    least = _BLAZE_RATIO * sorted(counts.values() or [0])[len(counts) // 8]
    bright = {seq for seq, each in counts.items() if each > least}
    return {seq for seq in bright if {seq - 1, seq + 1} <= bright}


def _in_glare(track: Track, other: Track, settings: DetectionSettings, skew: float, slow: bool) -> bool:
    own, greater = (height * (1 + skew * height / 4) for height in (track.peak_height, other.peak_height))
    if greater < max(_FIREBALL_SIGMA * (not slow), own / _GLARE_SHARE) or track.stop <= other.first:
        return False
    halo_px = min(other.peak_height / 4, _MAX_HALO_PX) if track.first < other.stop else 0
    sine = abs((track.motion.heading / other.motion.heading).imag)
    along = sine <= math.sin(math.radians(settings.duplicates.max_angle_deg))
    along = along and track.first < other.stop + _TRAIN_FRAMES
    return (along or slow) and _beside_path(track.flight.middle, other, max(halo_px, _TRAIN_PX))


def _in_formation(track: Track, other: Track, settings: DetectionSettings) -> bool:
    """As the lights of one aircraft do. A short track may also hop from one of them to the next."""
    frames, other_frames = track.stop - track.first, other.stop - other.first
    if other.speed >= 2 * settings.min_speed_px_per_frame:
        return False
    ends = (track.origin - other.motion.at(track.first), track.motion.at(track.stop) - other.motion.at(track.stop))
    if other.first - _AFTER_FRAMES < track.stop < other.stop - frames and max(map(abs, ends)) < _FORMATION_PX / 2:
        return True
    if other_frames <= max(_FORMATION_FRAMES, frames):
        return False
    wider = settings.duplicates.model_copy(update={"max_distance_px": _FORMATION_PX})
    return other.first < track.stop and track.first < other.stop and same_flight(other.flight, track.flight, 1, wider)


def _on_one_orbit(track: Track, other: Track) -> bool:
    """A tumbling satellite shows in glints, each as brief as a meteor."""
    if track.first < other.stop:
        return False
    way = other.motion.heading * other.speed * (track.first - other.stop)
    miss_px = abs(track.origin - other.motion.at(other.stop) - way)
    onwards = (track.motion.heading / other.motion.heading).real > _ONWARDS_COSINE
    return bool(onwards and miss_px < _SAME_ORBIT_PX + _SAME_ORBIT_SHARE * abs(way))


def _broke_off(track: Track, other: Track) -> bool:
    if (
        not other.head.peak_counts
        or not other.first < track.first <= other.stop
        or track.peak_height > other.peak_height
    ):
        return False
    turn, speed = track.motion.heading / other.motion.heading, track.speed / other.speed
    alike = (
        turn.real > math.cos(math.radians(_FRAGMENT_ANGLE_DEG)) and _FRAGMENT_SPEEDS[0] < speed < _FRAGMENT_SPEEDS[1]
    )
    return alike and _beside_path(track.origin, other, _FRAGMENT_PX + 3 * other.head.peak_sigma_px)
