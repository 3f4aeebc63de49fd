"""What a measured track is."""

from collections.abc import Sequence
from statistics import median

from detect.reports.events import Pick
from detect.settings import DetectionSettings

MAX_METEOR_S = 30.0  # even a grazing fireball is gone by then
_FLASH_RATIO = 2.5  # of a strobe's SNR over that of the frames around it
_FLASH_REACH = 3


def judge(picks: Sequence[Pick], speed_px_per_frame: float, settings: DetectionSettings) -> tuple[str, str | None]:
    """The kind, and the reason if that is not `meteor`."""
    duration_s = picks[-1].time - picks[0].time
    if speed_px_per_frame < settings.min_speed_px_per_frame:
        reason = (
            f"moves {speed_px_per_frame:.2f} pixels a frame, and no meteor is below {settings.min_speed_px_per_frame:g}"
        )
    elif duration_s > MAX_METEOR_S and picks[-1].seq - picks[0].seq > 100:  # a clock step is no long flight
        reason = f"lasts {duration_s:.0f} s, longer than any meteor"
    else:
        return "meteor", None
    if (flashes := _flashes([pick.snr or 0 for pick in picks])) >= 3:
        return "aircraft", f"{reason}; it flashed {flashes} times"
    return "satellite", reason


def _flashes(snr: list[float]) -> int:
    """Peaks of a frame or two; a tumbling satellite brightens more slowly."""
    usual, reach = max(median(snr), 4), _FLASH_REACH
    return sum(
        snr[i] > _FLASH_RATIO * max(snr[i - reach], snr[i + reach], usual) and snr[i - 1] < snr[i] >= snr[i + 1]
        for i in range(reach, len(snr) - reach)
    )
