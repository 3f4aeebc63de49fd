"""The account of a night, from the health history and the catalogue."""

import math
import time
from collections import Counter
from datetime import date
from typing import Literal

from pydantic import BaseModel, Field

from acquisition import Site
from daemon.base.wording import duration
from daemon.pictures.night_axis import NightAxis, night_axis
from daemon.storage.calendar import Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.gallery import events_by_hour, last_event_time_before
from daemon.storage.history import SLOT_S, last_slot_before, slot_totals

HOUR_S = 3600
NIGHT_SKY_DEG = -12.0  # with the Sun this low, a station that is not running misses meteors
MOST = 0.5
TOLERATED_LOSS = 0.1  # of the time that could have been searched
NOTICEABLE_S = 60.0

Verdict = Literal["observed", "quiet", "cloudy", "interrupted", "no_frames", "idle", "off", "from_files"]
Sky = Literal["searched", "cloud", "unsearched", "no_frames", "idle", "off", "day", "unknown"]


class NightSlot(BaseModel):
    time: int = Field(description="When these ten minutes begin.")
    sky: Sky
    limiting_mag: float | None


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
    meteors_by_hour: list[int]
    limiting_mag: float | None
    plate_rms_deg: float | None
    clock_s: dict[str, float] = Field(description="Observed time, by the quality of the clock.")
    state_s: dict[str, float]
    alarm_s: dict[str, float]
    slots: list[NightSlot]


def latest_night_before(folder: StationFolder, calendar: Calendar, unix_time: float = math.inf) -> date | None:
    """The last night before this time that has health or events."""
    times = [time for time in (last_slot_before(folder, unix_time), last_event_time_before(folder, unix_time)) if time]
    return calendar.night_of(max(times)) if times else None


def account_of(folder: StationFolder, calendar: Calendar, night: date) -> NightAccount:
    begin_time, end_time = calendar.span(night)
    by_slot = slot_totals(folder, begin_time, end_time)
    totals: Counter = Counter()
    for more in by_slot.values():
        totals.update(more)
    totals["searched_s"] += max(0, min(totals["made_up_s"], totals["observed_s"] - totals["searched_s"]))
    by_hour = events_by_hour(folder, begin_time)
    meteors = sum(meteors for meteors, _ in by_hour)
    others = sum(events for _, events in by_hour) - meteors
    first_time = begin_time if last_slot_before(folder, begin_time) else min(by_slot, default=end_time)
    lifetime = first_time, max([time.time(), *by_slot])  # a simulation may be ahead of the clock
    slots = [_slot(at, by_slot.get(at), calendar, lifetime) for at in range(begin_time, end_time, SLOT_S)]
    off_s = SLOT_S * sum(slot.sky == "off" for slot in slots) if calendar.site else 0
    verdict, summary = _judge(totals, meteors, others, off_s)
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
        meteors_by_hour=[meteors for meteors, _ in by_hour],
        limiting_mag=_mean(totals, "limiting_mag"),
        plate_rms_deg=_mean(totals, "plate_rms_deg"),
        clock_s=_group(totals, "clock"),
        state_s=_group(totals, "state"),
        alarm_s=_group(totals, "alarm"),
        slots=slots,
    )


def axis_of(night: NightAccount, calendar: Calendar) -> NightAxis:
    used = [slot.time for slot in night.slots if slot.sky in ("searched", "cloud", "unsearched", "no_frames")]
    used += [night.begin_time + hour * HOUR_S for hour, meteors in enumerate(night.meteors_by_hour) if meteors]
    site = calendar.site and Site("", calendar.site.latitude_deg, calendar.site.longitude_deg, calendar.site.height_m)
    return night_axis(site, (night.begin_time, night.end_time), (min(used), max(used) + HOUR_S) if used else ())


def _slot(begin_time: int, totals: Counter | None, calendar: Calendar, lifetime: tuple[float, float]) -> NightSlot:
    """A station can have been off only between its first start and the present."""
    sky: Sky
    if totals is None:
        is_day = calendar.is_dark(begin_time, NIGHT_SKY_DEG) is False
        sky = "day" if is_day else "off" if lifetime[0] <= begin_time <= lifetime[1] - SLOT_S else "unknown"
    elif totals["observed_s"] < MOST * _due_s(totals):
        sky = "no_frames"
    elif not (totals["observed_s"] or totals["searched_s"]):
        sky = "idle"
    elif totals["alarm:detection_down"] > MOST * totals["running_s"] > 0:
        sky = "unsearched"
    else:
        sky = "cloud" if totals["starless_s"] > MOST * totals["searched_s"] else "searched"
    return NightSlot(time=begin_time, sky=sky, limiting_mag=_mean(totals, "limiting_mag") if totals else None)


def _due_s(totals: Counter) -> float:
    """The time in which frames should have come, as far as the station can tell."""
    return float(totals["due_s"] + totals["alarm:acquisition_down"])


def _judge(totals: Counter, meteors: int, others: int, off_s: float) -> tuple[Verdict, str]:
    observed_s, searched_s = totals["observed_s"], totals["searched_s"]
    found = f"{meteors:,} meteor{'' if meteors == 1 else 's'}"
    if not (observed_s or searched_s) and meteors + others:
        return "from_files", f"{found}, from a search of files. There is no record of the station's health."
    if not any(totals.values()):
        return "off", "The station was not running."
    if not (observed_s or searched_s):
        if _due_s(totals):
            return "no_frames", f"The camera gave no frames, though they were due for {duration(_due_s(totals))}."
        if off_s > HOUR_S:
            return "off", f"The station was not running for {duration(off_s)} of the night, and took no frames."
        return "idle", "The station ran, but its schedule or the conditions never let it observe."
    if totals["starless_s"] > MOST * searched_s:
        return "cloudy", f"Too few stars for {duration(totals['starless_s'])} of {duration(searched_s)}. {found}."
    gaps = {
        "the station was not running": off_s,
        "the camera gave no frames": _due_s(totals) - observed_s,
        "frames went unsearched": observed_s - searched_s,
    }
    reason, gap_s = max(gaps.items(), key=lambda gap: gap[1])
    if gap_s > max(NOTICEABLE_S, TOLERATED_LOSS * (searched_s + gap_s)):
        return "interrupted", f"{found} in {duration(searched_s)}, but {reason} for {duration(gap_s)}."
    if meteors:
        return "observed", f"{found} in {duration(searched_s)}."
    sky = (
        "Stars were seen" if totals["seconds:limiting_mag"] else "The sky was not measured, so it may have been cloudy"
    )
    return "quiet", f"No meteors in {duration(searched_s)}. {sky}."


def _group(totals: Counter, prefix: str) -> dict[str, float]:
    return {name.partition(":")[2]: value for name, value in totals.most_common() if name.startswith(f"{prefix}:")}


def _mean(totals: Counter, name: str) -> float | None:
    return totals[f"sum:{name}"] / totals[f"seconds:{name}"] if totals[f"seconds:{name}"] else None


def _time_searched_share(totals: Counter) -> float | None:
    if not totals["observed_s"]:
        return None
    unblinded = _mean(totals, "time_searched_share")
    return min(1, totals["searched_s"] / totals["observed_s"]) * (1 if unblinded is None else unblinded)
