"""What can be said of a track while it flies, from what the follower has measured anyway."""

import math

from calibration.picks import MeasuredPick
from detect.model.history import COUNTS_FRAMES
from detect.model.reports import Waypoint
from detect.tracks.step import Step
from detect.tracks.track import Track

_WAYPOINTS = 32  # older ones say little of where it goes next
_CENTRING = 1.5  # a streak's error across the path, in widths, at an SNR of 1
_LEAST_SNR = 1.0
# No streak is placed better than these shares of its width and length, which its light curve and wake distort.
_WIDTH_SHARE, _LENGTH_SHARE = 0.05, 0.01
_FIRST_LENGTH_SHARE = 0.25  # a meteor lights only a part of its first frame


def picks_since(track: Track, first: int) -> tuple[MeasuredPick, ...]:
    seqs, period_s = track.tools.history.stored_seqs, track.tools.optics.period_s
    return tuple(
        MeasuredPick(
            *(int(seqs[step.seq % COUNTS_FRAMES]), step.time + period_s, step.head.real, step.head.imag),
            sum=step.light.counts,
            saturation_loss_mag=step.saturation_loss_mag(track.tools.optics.psf.sigma_px(step.head)),
        )
        for step in track.steps
        if step.seq >= first and step.light
    )


def waypoints_of(track: Track) -> tuple[Waypoint, ...]:
    """They are timed back from the last by the camera's pace, so that a stamp that jitters or steps bends no course."""
    steps, period_s = [step for step in track.steps if step.light][-_WAYPOINTS:], track.tools.optics.period_s
    return tuple(_waypoint(track, step, steps[-1].time + (step.seq - steps[-1].seq + 0.5) * period_s) for step in steps)


def _waypoint(track: Track, step: Step, time: float) -> Waypoint:
    """A streak that is too faint for a spot of its own is taken to be where the matched filter has put it."""
    spot, length_px = step.spot, abs(step.head - step.tail)
    place, width_px = (spot.place, spot.sigma_px) if spot else ((step.tail + step.head) / 2, track.sigma_px)
    noise_px = _CENTRING * width_px / max(step.snr, _LEAST_SNR)
    across_px = math.hypot(noise_px, _WIDTH_SHARE * width_px)
    # Only the two ends of a streak tell how far along it is.
    along_px = math.hypot(across_px, noise_px * math.sqrt(length_px / width_px / 2), _LENGTH_SHARE * length_px)
    if step.seq == track.first:
        along_px = math.hypot(along_px, _FIRST_LENGTH_SHARE * length_px)
    return Waypoint(time, place.real, place.imag, along_px, across_px)
