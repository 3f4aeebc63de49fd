"""The evidence in a track's own steps: how it moves, how wide it is, and how its light changes."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from detect.model.optics import Optics
from detect.tracks.step import Step
from detect.tracks.track import Track
from kernels.decorators import Array

Measures = dict[str, float | None]  # by the names of Evidence
_MIN_SPOTS = 5  # a parabola needs three, and two more test it
_MIN_BEAT_FRAMES = 8
_CLEAR_SNR = 10.0  # from here on a frame's sum is good to a few tenths


def motion_of(track: Track, steps: Sequence[Step], optics: Optics, width_px: float) -> Measures:
    frames, speed, chord = track.stop - track.first, track.speed, (steps[-1].head - track.origin) or 1
    middle, heading = steps[len(steps) // 2].head, chord / abs(chord)
    scale = optics.degrees_per_px(middle, heading)
    spots = [step.spot for step in steps if step.spot]
    measures: Measures = {
        "frames": frames,
        "duration_s": frames * optics.period_s,
        "speed_px_per_frame": speed,
        "speed_px_per_s": speed / optics.period_s,
        "speed_deg_per_s": scale and scale * speed / optics.period_s,
        "satellite_speeds": scale and speed / optics.satellite_px_per_frame(middle, heading),
        "path_widths": abs(chord) / width_px,
        "off_axis": abs(math.sin(2 * cmath.phase(heading))),
        "spotted_share": len(spots) / len(steps),
    }
    if len(spots) < _MIN_SPOTS:
        return measures
    spots = spots[1:-1] if len(spots) > _MIN_SPOTS + 2 else spots  # the ends are lit for a part of their frames
    seqs, places = np.array([spot.seq for spot in spots], float), np.array([spot.place for spot in spots])
    way = (places[-1] - places[0]) or 1
    local, phases = (places - places[0]) * abs(way) / way, (seqs - seqs[0]) / (seqs[-1] - seqs[0]) - 0.5
    powers = np.vander(phases, 3)
    bend, velocity, _ = terms = np.linalg.solve(powers.T @ powers, powers.T @ local)
    off_curve = local - powers @ terms
    off_line = local.imag - powers[:, 1:] @ np.linalg.lstsq(powers[:, 1:], local.imag)[0]
    change = (velocity + bend / 2) / ((velocity - bend / 2) or 1) or 1  # from the first half to the second
    return measures | {
        "headway": abs(way) / max(speed * (seqs[-1] - seqs[0]), 0.1),
        "turn_deg": abs(math.degrees(cmath.phase(change))),
        "quickening": math.log(abs(change)),
        "off_line_px": _trimmed_rms(off_line),
        "off_curve_px": _trimmed_rms(off_curve.imag),
        "off_curve_errors": rms(off_curve.imag / [spot.error_px for spot in spots]),
        "unevenness": _trimmed_rms(off_curve.real) / (width_px + speed / 4),
    }


def width_of(steps: Sequence[Step], optics: Optics) -> Measures:
    spots = [step.spot for step in steps if step.spot]
    psf_px = optics.psf.sigma_px(steps[len(steps) // 2].head) if optics.psf_measured else None
    if len(spots) < 2:
        return {"psf_px": psf_px}
    widths_px = sorted(spot.sigma_px for spot in spots)
    thinnest = widths_px[len(widths_px) // 4]
    return {
        "psf_px": psf_px,
        "width_px": thinnest,
        "width_psfs": psf_px and thinnest / psf_px,
        "swelling": widths_px[-1 - len(widths_px) // 10] / thinnest,
    }


def light_curve_of(steps: Sequence[Step], period_s: float) -> Measures:
    """Of frames that came."""
    lights = [step.light for step in steps if step.light]
    snr, sums = np.array([step.snr for step in steps]), np.array([light.counts for light in lights])
    measures: Measures = {
        "height_sigma": float(np.median([step.height for step in steps])),
        "saturated_share": sum(light.saturated for light in lights) / len(lights),
        "negative_share": float(np.mean(sums < 0)),
    }
    if len(steps) < 3:
        return measures
    # A bright head clips and blooms, so there its sum tells more than its SNR.
    if (is_clear := (snr > _CLEAR_SNR) & (sums > 0)).any():
        by_sums = sums / np.sort(sums[is_clear] / snr[is_clear])[is_clear.sum() // 5]
        snr = np.where(by_sums > _CLEAR_SNR, np.maximum(snr, by_sums), snr)
    light, seqs = np.log(np.maximum(snr, 0) + 1), np.array([step.seq - steps[0].seq for step in steps], float)
    reach = min(len(light) // 4, 2)
    padded = np.r_[[light[0]] * reach, light, [light[-1]] * reach]
    smooth = np.sort([padded[shift:][: len(light)] for shift in range(2 * reach + 1)], axis=0)[reach]
    ordered, powers = np.sort(smooth), np.vander(seqs / seqs[-1], 3)
    misses = light - powers @ np.linalg.solve(powers.T @ powers, powers.T @ light)
    measures |= {
        "light_ratio": math.exp(ordered[-1] - ordered[len(ordered) // 7]),
        "first_share": math.exp(light[:2].mean() - ordered[-1]),
        "last_share": math.exp(light[-2:].mean() - ordered[-1]),
        "peak_phase": float(seqs[smooth == ordered[-1]].mean() / seqs[-1]),
        "ups_and_downs": float(np.abs(np.diff(smooth)).sum() + smooth[0] + smooth[-1] - 2 * ordered[-1]),
        "off_bell": rms(misses),
        "flash_ratio": math.exp((light - smooth).max()),
        "dark_share": float(np.mean(snr < 0.2 * np.sort(snr)[3 * len(snr) // 4])),
    }
    if len(steps) >= _MIN_BEAT_FRAMES:
        seqs, misses = seqs[1:-1], misses[1:-1] - misses[1:-1].mean()  # the ends are lit for a part of their frames
        cycles = np.linspace(min(2.5 / seqs[-1], 0.5), 0.5, min(2 * len(seqs), 128))  # a frame
        depths = 2 * np.abs(np.exp(-2j * np.pi * np.outer(cycles, seqs)) @ misses) / len(seqs)
        share = depths.max() ** 2 / 2 / (misses.var() + 1e-9)
        measures |= {"beat_depth": depths.max(), "beat_share": share, "beat_hz": cycles[depths.argmax()] / period_s}
    return measures


def _trimmed_rms(misses: Array) -> float:
    """Without the worst fifth, which a star or a blotch may have pulled aside."""
    return rms(np.sort(np.abs(misses))[: len(misses) - len(misses) // 5])


def rms(values: Array) -> float:
    return math.sqrt(float(values @ values) / len(values))
