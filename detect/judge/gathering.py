"""Gathers the evidence about a track into one record."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from detect.judge.company import company_of
from detect.judge.flight import Measures, light_curve_of, motion_of, width_of
from detect.judge.place import path_at_other_times, place_of, scene_of
from detect.model.evidence import Evidence
from detect.tracks.track import Track

_NEAR_FRAMES = 8  # more before or after a track tell no more


class Circumstances(NamedTuple):
    """What the track itself cannot know."""

    is_over: bool
    threshold_sigma: float
    frozen_share: float
    others: Iterable[Track]


def evidence_of(track: Track, circumstances: Circumstances) -> Evidence:
    """Values keep four digits, so that a stored record is judged again exactly as it was."""
    history, _, optics = track.tools[:3]
    steps = [step for step in (*track.past, *track.steps) if step.light]
    measures: Measures = {
        "period_s": optics.period_s,
        "is_over": circumstances.is_over,
        "frames_before": min(track.first - history.first, _NEAR_FRAMES),
        "frames_after": min(history.newest + 1 - track.stop, _NEAR_FRAMES),
        "is_single_streak": bool(track.streaks),
        "significance": track.significance,
        "thresholds": track.significance / circumstances.threshold_sigma,
        "peak_sigma": track.peak_height,
        "frozen_share": circumstances.frozen_share,
    }
    if steps:
        measures |= width_of(steps, optics)
        width_px = max(measures.get("width_px") or 0, optics.psf.sigma_px(track.origin))
        measures |= motion_of(track, steps, optics, width_px) | light_curve_of(steps, optics.period_s)
        measures |= path_at_other_times(track, steps, width_px) | place_of(track, steps, width_px)
        measures |= company_of(track, circumstances.others, width_px) | scene_of(track)
    known = ((name, float(value)) for name, value in measures.items() if value is not None)
    return Evidence(**{name: float(f"{value:.4g}") for name, value in known if math.isfinite(value)})
