"""The one place that decides when a recording's frames were taken, from all that its reader could find."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.readers.written_times import moments_in, unix_time
from acquisition.times.lines import Floats
from acquisition.times.stamps import FrameTimes, even_times, frame_times

MIN_PERIOD_S, MAX_PERIOD_S = 1e-5, 3600.0
_USUAL_PERIOD_S = {8: 0.04, 16: 0.031119}  # by bits a pixel: common video, and the paper's camera
_USUAL_LAPSE_S = 5.0  # as RMS has it
_AGREEING_S = 5  # a file is named a moment before or after its first frame
_AGREEING_RATES = 0.02
_ZONE_STEP_S, _MAX_ZONE_S = 900, 14 * 3600


class Stated(NamedTuple):
    """A time or a period, with where it stands in words that follow "from"."""

    value: float
    source: str
    error_s: float = 0


@dataclass(frozen=True)
class TimeEvidence:
    """What a file says of its times. Whatever it does not say is None."""

    path: Path
    frames: int
    bits: int  # 8 or 16
    start: Stated | None = None  # the first exposure, by a header
    created: Stated | None = None  # the file's making, which may be its start, its end or a later copy
    period: Stated | None = None
    stamps_s: Floats | None = None  # one for each frame
    stamps_source: str = ""
    stamps_are_utc: bool = False  # or else they count from anywhere
    counters: NDArray[np.int64] | None = None  # as in the names of images
    is_played: bool = False  # its rate is that of playing, which a time-lapse does not share


class DecidedTimes(NamedTuple):
    """`frames.times_s` count from `start_time`. `account` names the sources, and `doubts` what the user can settle."""

    start_time: float | None
    frames: FrameTimes
    account: str
    doubts: tuple[str, ...]


def decide_times(
    evidence: TimeEvidence, start: float | None, period_s: float | None, zone: tzinfo | None
) -> DecidedTimes:
    """The user's start, period and zone overrule the file."""
    doubts: list[str] = []
    frames, how, first_stamp = _paced(evidence, period_s, doubts)
    frames = frames._replace(times_s=frames.times_s - frames.times_s[0])
    if start:
        began: Stated | None = Stated(start, "--start")
    else:
        began = _began(evidence, first_stamp or evidence.start, float(frames.times_s[-1]), zone, doubts)
    if began is None:
        doubts.append("no start time is recorded, so times count from 1970-01-01; give it with --start")
    trust = f", to {began.error_s:.2g} s if its clock was right" if began and began.error_s else ""
    words = [f"its start is from {began.source}{trust}" if began else "its start is unknown", how, *frames.remarks]
    return DecidedTimes(began.value if began else None, frames, "; ".join(words), tuple(doubts))


def _paced(evidence: TimeEvidence, given_s: float | None, doubts: list[str]) -> tuple[FrameTimes, str, Stated | None]:
    """The frames' times, the words for their source, and the first one if it is in UTC."""
    stated = evidence.period if evidence.period and _is_possible(evidence.period.value) else None
    stamped = (
        None if evidence.stamps_s is None else frame_times(evidence.stamps_s, given_s or (stated and stated.value))
    )
    stamped = stamped if stamped and _is_possible(stamped.period_s) else None
    first = None
    if stamped and evidence.stamps_are_utc:
        error_s = max(evidence.start.error_s if evidence.start else 0, stamped.period_s if stamped.scatter_s else 0)
        first = Stated(float(stamped.times_s[0]), evidence.stamps_source, error_s)
    if given_s:
        period = Stated(given_s, "--fps")
    elif evidence.is_played and "lapse" in evidence.path.name.lower():
        period = _lapse_period(evidence, doubts)
    elif stamped:
        return stamped, _stamped_in_words(evidence, stamped, stated, doubts), first
    elif stated:
        period = stated
    else:
        period = Stated(_USUAL_PERIOD_S[evidence.bits], "a guess")
        doubts.append(f"no frame rate is recorded, so {1 / period.value:.5g} a second is assumed; give it with --fps")
    frames = even_times(evidence.frames, period.value)
    if (counters := stamped.periods if stamped else evidence.counters) is not None:
        frames = FrameTimes(counters * period.value, counters, counters, period.value)
    return frames, f"its period of {period.value:.5g} s is from {period.source}", first


def _is_possible(period_s: float) -> bool:
    return MIN_PERIOD_S <= period_s <= MAX_PERIOD_S


def _stamped_in_words(evidence: TimeEvidence, stamped: FrameTimes, stated: Stated | None, doubts: list[str]) -> str:
    source, period_s = evidence.stamps_source, stamped.period_s
    # An exposure may be shorter than the period, and a container states the mean of an uneven rate.
    if stated and not stamped.remarks and stated.value - period_s > _AGREEING_RATES * period_s + stamped.scatter_s / 10:
        doubts.append(
            f"{source} give {1 / period_s:.4g} frames a second and {stated.source} gives {1 / stated.value:.4g}; "
            "the first is used, unless you give --fps"
        )
    if stamped.scatter_s:
        doubts.append(
            f"{source} are coarse or uneven by {stamped.scatter_s:.2g} s, so an even rate is fitted to those stamps "
            "and a dropped frame may go unseen; give --fps if you know the rate"
        )
    return f"its frames are timed by {source}, {period_s:.3g} s apart"


def _lapse_period(evidence: TimeEvidence, doubts: list[str]) -> Stated:
    times = [unix_time(moment) or 0 for moment in moments_in(evidence.path.name)]
    if times[1:] and _is_possible(period_s := (times[1] - times[0]) / max(evidence.frames - 1, 1)):
        return Stated(period_s, "the two times in its name, as it is a time-lapse")
    doubts.append(
        f"it is named as a time-lapse, and holds no true rate, so a frame every {_USUAL_LAPSE_S:g} s is assumed; "
        "give the true rate with --fps"
    )
    return Stated(_USUAL_LAPSE_S, "a guess")


def _began(
    evidence: TimeEvidence, header: Stated | None, length_s: float, zone: tzinfo | None, doubts: list[str]
) -> Stated | None:
    moment = next(iter(moments_in(evidence.path.absolute().name)), None)
    named_time = unix_time(moment, zone) if moment else None
    other = header or evidence.created
    if moment is None or named_time is None:
        if other and not header:
            doubts.append(f"{other.source} may mark its end, or a later copy; if so, give --start")
        return other
    in_zone = f"in {moment.tzinfo or zone}" if moment.tzinfo or zone else "taken as UTC"
    named = Stated(named_time, f"its name, {in_zone}", 0.001 if moment.microsecond else 1)
    if zone and not moment.tzinfo and unix_time(moment.replace(fold=1), zone) != named_time:
        doubts.append("its name falls in the hour in which the clocks change; give --zone as an offset, such as +01:00")
    if other is None:
        return named
    # The other time may be that of the recording's end.
    aheads_s = named.value - other.value, named.value + length_s - other.value
    if aheads_s[0] < _AGREEING_S and aheads_s[1] > -_AGREEING_S:
        return header or named
    zones_s = [round(ahead_s / _ZONE_STEP_S) * _ZONE_STEP_S for ahead_s in aheads_s]
    zone_s = next((z for z, ahead in zip(zones_s, aheads_s, strict=True) if abs(ahead - z) < _AGREEING_S), 0)
    if 0 < abs(zone_s) <= _MAX_ZONE_S and not (moment.tzinfo or zone):
        doubts.append(
            f"its name is {zone_s / 3600:+g} h from {other.source}, so the name is taken for local time; "
            "if that is wrong, give --start"
        )
        return header or Stated(named.value - zone_s, f"its name, less {zone_s / 3600:+g} h", named.error_s)
    used = header or named
    doubts.append(
        f"its name says {_iso(named.value)} and {other.source} says {_iso(other.value)}; "
        f"the {'second' if header else 'name'} is used, unless you give --start"
    )
    return used


def _iso(time: float) -> str:
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time):%Y-%m-%dT%H:%M:%S}"
