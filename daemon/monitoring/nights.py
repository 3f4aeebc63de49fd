"""The account of a night, from the health history and the catalogue."""

import math
import time
from collections import Counter, defaultdict
from datetime import date
from typing import Literal

from pydantic import BaseModel, Field

from acquisition import Site
from daemon.base.wording import counted, duration, sentence
from daemon.monitoring.tally import LONGEST_STEP_S
from daemon.pictures.night_axis import NightAxis, night_axis
from daemon.storage.calendar import DAY_S, Calendar, is_undated
from daemon.storage.folder import StationFolder
from daemon.storage.gallery import counts_by_slot, last_event_time_before
from daemon.storage.history import SLOT_S, last_slot_before, slot_totals
from daemon.storage.sky_log import last_noted_before, noted_times

HOUR_S = 3600
NIGHT_SKY_DEG = -12.0  # with the Sun this low, a station that is not running misses meteors
MOST = 0.5
TOLERATED_LOSS = 0.1  # of the time that could have been searched
NOTICEABLE_S = 60.0

Verdict = Literal[
    "observed", "quiet", "cloudy", "interrupted", "no_frames", "idle", "off", "from_files", "to_come", "no_record"
]
Sky = Literal["searched", "cloud", "unsearched", "no_frames", "idle", "off", "day", "unknown"]


class NightSlot(BaseModel):
    time: int = Field(description="When these ten minutes begin.")
    sky: Sky
    limiting_mag: float | None
    meteors: int


class NightAccount(BaseModel):
    night: date = Field(description="The date of its evening. It runs from local noon to local noon.")
    begin_time: int
    end_time: int
    verdict: Verdict
    summary: str
    observed_s: float
    searched_s: float
    starless_s: float = Field(description="Searched time in which too few stars were seen to measure the sky.")
    frames: int
    frames_lost: dict[str, int] = Field(description="Never searched, by cause.")
    frames_not_recorded: dict[str, int]
    frames_at_reduced_depth: int = Field(description="Searched, but deleted before their search at full depth.")
    area_searched_share: float | None
    time_searched_share: float | None
    meteors: int
    other_events: int
    meteors_per_hour: float | None = Field(description="For each hour searched.")
    meteors_by_hour: list[int] = Field(description="In the hours from `begin_time` on.")
    meteors_by_clock_hour: dict[int, int] = Field(description="By the time at which each hour with meteors begins.")
    limiting_mag: float | None
    plate_rms_deg: float | None
    clock_s: dict[str, float] = Field(description="Observed time, by the quality of the clock.")
    state_s: dict[str, float]
    alarm_s: dict[str, float]
    slots: list[NightSlot]


def latest_night_before(folder: StationFolder, calendar: Calendar, unix_time: float = math.inf) -> date | None:
    """The last night before this time that has health, events or notes of the sky."""
    lasts = last_slot_before, last_event_time_before, last_noted_before
    times = [time for last in lasts if (time := last(folder, unix_time)) is not None]
    return calendar.night_of(max(times)) if times else None


def account_of(folder: StationFolder, calendar: Calendar, night: date) -> NightAccount:
    begin_time, end_time = calendar.span(night)
    by_slot = slot_totals(folder, begin_time, end_time)
    totals: Counter = Counter()
    for more in by_slot.values():
        totals.update(more)
    totals["searched_s"] += max(0, min(totals["made_up_s"], totals["observed_s"] - totals["searched_s"]))
    counts = counts_by_slot(folder, (begin_time, end_time))
    meteors, others = (sum(count[side] for count in counts.values()) for side in (0, 1))
    first_time = begin_time - SLOT_S if last_slot_before(folder, begin_time) else min(by_slot, default=math.inf)
    lifetime = first_time, max([time.time(), *by_slot])  # a simulation may be ahead of the clock
    has_frames = bool(totals["observed_s"] or totals["searched_s"])
    noted = () if has_frames else [*counts, *noted_times(folder, begin_time, end_time)]
    from_files = {at // SLOT_S * SLOT_S for at in noted}
    slots = [
        NightSlot(
            time=at,
            sky="searched" if at in from_files else _sky(at, by_slot.get(at), calendar, lifetime),
            limiting_mag=_mean(by_slot.get(at, Counter()), "limiting_mag"),
            meteors=counts.get(at, (0, 0))[0],
        )
        for at in range(begin_time, end_time, SLOT_S)
    ]
    off_s = sum(
        _off_s(by_slot.get(slot.time, Counter()))
        for slot in slots
        if lifetime[0] < slot.time <= lifetime[1] - SLOT_S and _is_night(slot.time, calendar)
    )
    verdict: Verdict
    if has_frames:
        verdict, summary = _judge(totals, meteors, off_s)
    elif from_files:
        files = "recordings that bear no date" if is_undated(night) else "files"
        verdict, summary = "from_files", f"{_found(meteors)}, from a search of {files}."
    else:
        verdict, summary = _judge_without_frames(totals, off_s, lifetime, calendar.dawn(night))
    return NightAccount(
        night=night,
        begin_time=begin_time,
        end_time=end_time,
        verdict=verdict,
        summary=summary,
        **{name: totals[name] for name in ("observed_s", "searched_s", "starless_s", "frames")},
        frames_lost={reason: round(frames) for reason, frames in _group(totals, "lost").items()},
        frames_not_recorded={reason: round(frames) for reason, frames in _group(totals, "unrecorded").items()},
        frames_at_reduced_depth=round(totals["reduced_depth"]),
        area_searched_share=_mean(totals, "area_searched_share"),
        time_searched_share=_time_searched_share(totals),
        meteors=meteors,
        other_events=others,
        meteors_per_hour=HOUR_S * meteors / totals["searched_s"] if totals["searched_s"] else None,
        meteors_by_hour=[sum(slot.meteors for slot in hour) for hour in _hours(slots, begin_time).values()],
        meteors_by_clock_hour={
            at: count for at, hour in _hours(slots, 0).items() if (count := sum(slot.meteors for slot in hour))
        },
        limiting_mag=_mean(totals, "limiting_mag"),
        plate_rms_deg=_mean(totals, "plate_rms_deg"),
        clock_s=_group(totals, "clock"),
        state_s=_group(totals, "state"),
        alarm_s=_group(totals, "alarm"),
        slots=slots,
    )


def axis_of(night: NightAccount, calendar: Calendar) -> NightAxis:
    used = [s.time for s in night.slots if s.meteors or s.sky in ("searched", "cloud", "unsearched", "no_frames")]
    site = calendar.site and Site("", calendar.site.latitude_deg, calendar.site.longitude_deg, calendar.site.height_m)
    return night_axis(site, (night.begin_time, night.end_time), (min(used), max(used) + SLOT_S) if used else ())


def _hours(slots: list[NightSlot], since_time: int) -> dict[int, list[NightSlot]]:
    hours = defaultdict(list)
    for slot in slots:
        hours[slot.time - (slot.time - since_time) % HOUR_S].append(slot)
    return hours


def _is_night(unix_time: int, calendar: Calendar) -> bool:
    """With no site, it lasts from six in the evening to six in the morning."""
    is_dark = calendar.is_dark(unix_time, NIGHT_SKY_DEG)
    return DAY_S / 4 <= (unix_time - calendar.noon_s) % DAY_S < 3 * DAY_S / 4 if is_dark is None else is_dark


def _sky(begin_time: int, totals: Counter | None, calendar: Calendar, lifetime: tuple[float, float]) -> Sky:
    """A station can have been off only between its first start and the present."""
    if totals is None:
        is_day = calendar.is_dark(begin_time, NIGHT_SKY_DEG) is False
        return "day" if is_day else "off" if lifetime[0] <= begin_time <= lifetime[1] - SLOT_S else "unknown"
    if totals["observed_s"] < MOST * _due_s(totals):
        return "no_frames"
    if not (totals["observed_s"] or totals["searched_s"]):
        return "idle"
    if totals["alarm:detection_down"] > MOST * totals["running_s"] > 0:
        return "unsearched"
    return "cloud" if totals["starless_s"] > MOST * totals["searched_s"] else "searched"


def _due_s(totals: Counter) -> float:
    """The time in which frames should have come, as far as the station can tell."""
    return float(totals["due_s"] + totals["alarm:acquisition_down"])


def _off_s(totals: Counter) -> float:
    """Of one slot. A step between two messages may have been booked to its neighbour."""
    off_s = SLOT_S - max(totals["running_s"] + totals["alarm:acquisition_down"], totals["observed_s"])
    return float(off_s) if off_s > LONGEST_STEP_S else 0.0


def _found(meteors: int) -> str:
    return counted(meteors, "meteor") if meteors else "No meteors"


def _judge_without_frames(
    totals: Counter, off_s: float, lifetime: tuple[float, float], dawn_time: int
) -> tuple[Verdict, str]:
    has_run, is_over = any(totals.values()), lifetime[1] >= dawn_time
    if _due_s(totals):
        return "no_frames", f"The camera gave no frames, though they were due for {duration(_due_s(totals))}."
    if has_run and off_s > HOUR_S:
        return "off", f"The station was not running for {duration(off_s)} of the night, and took no frames."
    if has_run:
        ran = "ran, but its schedule or the conditions never let it observe"
        waits = "has not observed yet, since its schedule or the conditions have not let it"
        return "idle", f"The station {ran if is_over else waits}."
    if not (is_over or off_s):
        return "to_come", "This night is still to come."
    if lifetime[0] < dawn_time:
        return "off", f"The station {'was' if is_over else 'is'} not running."
    return "no_record", "Nothing of this night is on record."


def _judge(totals: Counter, meteors: int, off_s: float) -> tuple[Verdict, str]:
    """The causes of missed time count together. Where there was cloud too, the greater loss gives the verdict."""
    observed_s, searched_s, starless_s = totals["observed_s"], totals["searched_s"], totals["starless_s"]
    gaps = {
        "the station was not running": off_s,
        "the camera gave no frames": max(0, _due_s(totals) - observed_s),
        "frames went unsearched": max(0, observed_s - searched_s),
    }
    missed_s, is_cloudy = sum(gaps.values()), starless_s > MOST * searched_s
    is_interrupted = missed_s > max(NOTICEABLE_S, TOLERATED_LOSS * (searched_s + missed_s))
    summary = f"{_found(meteors)} in {duration(searched_s)}."
    if is_cloudy or starless_s > NOTICEABLE_S:
        summary += f" Too few stars were seen for {duration(starless_s)} of that."
    elif not (meteors or totals["seconds:limiting_mag"]):
        summary += " The sky was not measured, so it may have been cloudy."
    elif not meteors:
        summary += " Stars were seen."
    causes = [f"{cause} for {duration(gap_s)}" for cause, gap_s in gaps.items() if gap_s > NOTICEABLE_S / len(gaps)]
    if missed_s > NOTICEABLE_S:
        summary += f" {sentence(', and '.join(causes))}."
    if is_interrupted and not (is_cloudy and starless_s > missed_s):
        return "interrupted", summary
    return "cloudy" if is_cloudy else "observed" if meteors else "quiet", summary


def _group(totals: Counter, prefix: str) -> dict[str, float]:
    return {name.partition(":")[2]: value for name, value in totals.most_common() if name.startswith(f"{prefix}:")}


def _mean(totals: Counter, name: str) -> float | None:
    return totals[f"sum:{name}"] / totals[f"seconds:{name}"] if totals[f"seconds:{name}"] else None


def _time_searched_share(totals: Counter) -> float | None:
    if not totals["observed_s"]:
        return None
    unblinded = _mean(totals, "time_searched_share")
    return min(1, totals["searched_s"] / totals["observed_s"]) * (1 if unblinded is None else unblinded)
