"""What a FITS header says of when its frame was taken, and how often frames come."""

import math
import re
from collections.abc import Mapping

from acquisition.readers.timing import Stated
from acquisition.readers.written_times import time_in_text

Cards = Mapping[str, object]

_RATE_KEYS = ("FPS", "FRAMERAT", "FRATE")
_PERIOD_KEYS = ("FRAMETIM", "KCT", "CADENCE", "TIMEDEL")  # KCT is Andor's kinetic cycle time
_EXPOSURE_KEYS = ("EFF_EXP", "EXPTIME", "EXPOSURE")
_TIME_OF_DAY_KEYS = ("TIME-OBS", "UT-START", "UT", "UTC")
_EXPOSED_SHARES = {"DATE-BEG": 0, "DATE-OBS": 0, "DATE-AVG": 0.5, "DATE-END": 1}
_UNIX_EPOCH_DAYS = {"MJD-OBS": 40_587, "MJD-BEG": 40_587, "JD-OBS": 2_440_587.5, "JD": 2_440_587.5}
_AHEAD_OF_UTC_S = {"GPS": 18, "TAI": 37, "TT": 69.184}  # since the leap second of 2016
_NUVU_KEYS = ("CTRLTIME", "EFF_EXP", "WAIT_TIM")  # Nuvu's software counts in milliseconds
_UNITS_S = {"ms": 1e-3, "msec": 1e-3, "millisec": 1e-3, "us": 1e-6, "usec": 1e-6, "microsec": 1e-6}
_UNIT = re.compile(rf"\b({'|'.join(_UNITS_S)})(?:onds?|s)?\b", re.I)
DURATION_KEYS = (*_PERIOD_KEYS, *_EXPOSURE_KEYS, "WAIT_TIM")
KEYS = (
    *(*_RATE_KEYS, *DURATION_KEYS, *_TIME_OF_DAY_KEYS, *_EXPOSED_SHARES, *_UNIX_EPOCH_DAYS),
    *("CTRLTIME", "DATE", "TIMESYS", "CDELT3", "CUNIT3"),
)


def unit_s(comment: str, header: Cards) -> float:
    """That of a duration: the one in its comment, or else its writer's."""
    if match := _UNIT.search(comment):
        return _UNITS_S[match[1].lower()]
    in_seconds = re.search(r"[(\[]s[)\]]|\bsec", comment, re.I)
    return 1e-3 if any(key in header for key in _NUVU_KEYS) and not in_seconds else 1.0


def period_of(cards: Cards) -> Stated | None:
    """The exposure comes last, since it leaves out the time between frames. Durations are in seconds here."""
    for key in (*_RATE_KEYS, *["CDELT3"] * (cards.get("CUNIT3") == "s"), *_PERIOD_KEYS, *_EXPOSURE_KEYS):
        if value := _positive(cards, key):
            if key in _EXPOSURE_KEYS:
                words = f"{key}, which may leave out the time between frames"
                return Stated(value + _positive(cards, "WAIT_TIM"), key if "WAIT_TIM" in cards else words)
            return Stated(1 / value if key in _RATE_KEYS else value, key)
    return None


def start_of(cards: Cards) -> Stated | None:
    """The start of the exposure, in UTC."""
    exposure_s = next(filter(None, (_positive(cards, key) for key in _EXPOSURE_KEYS)), 0.0)
    ahead_s = _AHEAD_OF_UTC_S.get(str(cards.get("TIMESYS")).strip().upper(), 0)
    for key, share in _EXPOSED_SHARES.items():
        texts = cards.get(key), *(f"{cards.get(key)}T{cards.get(of_day)}" for of_day in _TIME_OF_DAY_KEYS)
        if time := next(filter(None, map(time_in_text, texts)), None):
            return Stated(time - share * exposure_s - ahead_s, key, 0 if time % 1 else 1)
    for key, epoch_day in _UNIX_EPOCH_DAYS.items():
        if 0 < (days := _positive(cards, key) - epoch_day) < 49_000:
            return Stated(days * 86_400 - ahead_s, key)
    # Nuvu stamps the end of the readout, whose length is not recorded but is under one exposure.
    for key in ("CTRLTIME", "DATE") if any(key in cards for key in _NUVU_KEYS) else ():
        if time := time_in_text(cards.get(key)):
            return Stated(time - 1.5 * exposure_s, key, exposure_s / 2 if key == "CTRLTIME" else 1)
    return None


def _positive(cards: Cards, key: str) -> float:
    """0 for anything else."""
    try:
        value = float(str(cards.get(key)).replace(",", "."))
    except ValueError:
        return 0.0
    return value if 0 < value < math.inf else 0.0
