"""One frame of a track."""

from dataclasses import dataclass

from detect.tracks.spots import Light, Spot


@dataclass(frozen=True)
class Step:
    """The streak's two ends, its SNR and its height in sigma."""

    seq: int
    time: float  # the frame's start; NaN for one that never came
    tail: complex
    head: complex
    snr: float
    height: float
    spot: Spot | None = None
    light: Light | None = None
