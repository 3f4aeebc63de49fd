"""What a measured track is."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median, quantiles

from detect.reports.events import Pick
from detect.settings import DetectionSettings

MAX_METEOR_S = 30.0  # even a grazing fireball is gone by then
_FLASH_RATIO = 1.7  # of a strobe's SNR over that of the frames around it
_FLASH_REACH = 3
_STEADY_S, _STEADY_RATIO = 2.5, 1.5  # a meteor that lasts so long varies more between its quartiles


def judge(picks: Sequence[Pick], speed_px_per_frame: float, settings: DetectionSettings) -> tuple[str, str | None]:
    """The kind, and the reason if that is not `meteor`."""
    frames, snr, slowest = (
        picks[-1].seq - picks[0].seq,
        [pick.snr or 0 for pick in picks],
        settings.min_speed_px_per_frame,
    )
    # The median, because a clock step is no long flight.
    duration_s = frames * median((b.time - a.time) / (b.seq - a.seq) for a, b in pairwise(picks))
    flashes, (low, _, high) = _flashes(snr), quantiles(snr, n=4)
    if speed_px_per_frame < slowest:
        kind, reason = "satellite", f"moves {speed_px_per_frame:.2f} pixels a frame, and no meteor is below {slowest:g}"
    elif duration_s > MAX_METEOR_S:
        kind, reason = "satellite", f"lasts {duration_s:.0f} s, longer than any meteor"
    elif speed_px_per_frame < 2 * slowest and duration_s > _STEADY_S and (high < _STEADY_RATIO * low or flashes >= 2):
        kind, reason = "aircraft", f"is slow, and shines steadily for {duration_s:.1f} s"
    else:
        return "meteor", None
    return ("aircraft", f"{reason}; it flashed {flashes} times") if flashes >= 3 else (kind, reason)


def _flashes(snr: list[float]) -> int:
    """Peaks of a frame or two; a tumbling satellite brightens more slowly."""
    usual, reach = max(median(snr), 4), _FLASH_REACH
    return sum(
        snr[i] > _FLASH_RATIO * max(snr[i - reach], snr[i + reach], usual) and snr[i - 1] < snr[i] >= snr[i + 1]
        for i in range(reach, len(snr) - reach)
    )
