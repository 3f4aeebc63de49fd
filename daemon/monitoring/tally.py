"""What the time between two health messages adds to the account of a night."""

from collections import Counter

from daemon.records import Health

LONGEST_STEP_S = 10.0  # a longer silence is no time in which the station ran
AVERAGED = ("area_searched_share", "time_searched_share", "limiting_mag", "plate_rms_deg")


def tally(before: Health, after: Health, frame_period_s: float) -> Counter:
    """Seconds and frames by name. A reading to be averaged gives `sum:NAME`, and its weight `seconds:NAME`."""
    step_s = min(LONGEST_STEP_S, max(0, after.time - before.time))
    totals: Counter = Counter({f"alarm:{alarm.name}": step_s for alarm in after.alarms})
    if after.status != "starting":
        if after.process == "acquisition":
            totals.update(_of_acquisition(before, after, step_s, frame_period_s))
        else:
            totals.update(_of_detection(before, after, frame_period_s))
    return Counter({name: value for name, value in totals.items() if value})


def _of_acquisition(before: Health, after: Health, step_s: float, frame_period_s: float) -> dict[str, float]:
    frames = _rise(before, after, "frames_received")
    totals = {"running_s": step_s, "frames": frames, "observed_s": frames * frame_period_s}
    if after.status != "stopped":
        totals[f"state:{after.state}"] = step_s
        if after.state == "observe" or (after.state != "wait" and any(alarm.critical for alarm in after.alarms)):
            totals["due_s"] = step_s
    if after.clock:
        totals[f"clock:{after.clock}"] = frames * frame_period_s
    totals["lost:acquisition_restarted"] = _rise(before, after, "frames_missed_in_restarts")
    totals["lost:deleted_before_full_search"] = _rise(before, after, "frames_deleted_unsearched")
    totals["reduced_depth"] = _rise(before, after, "frames_deleted_shed")
    totals |= _rises_by_cause("lost", before.frames_lost, after.frames_lost)
    return totals | _rises_by_cause("unrecorded", before.frames_not_recorded, after.frames_not_recorded)


def _of_detection(before: Health, after: Health, frame_period_s: float) -> dict[str, float]:
    searched_s = _rise(before, after, "frames_searched") * frame_period_s
    late_frames = _rise(before, after, "frames_searched_late") - _rise(before, after, "frames_shed")
    totals = {"searched_s": searched_s, "made_up_s": late_frames * frame_period_s}  # shed frames are searched twice
    totals |= _rises_by_cause("lost", before.frames_lost, after.frames_lost)
    totals.pop("lost:camera", None)  # acquisition tells of those
    for name in AVERAGED:
        if (reading := getattr(after, name)) is not None:
            totals[f"sum:{name}"], totals[f"seconds:{name}"] = reading * searched_s, searched_s
    if after.limiting_mag is None and after.stars_matched == 0 and not after.calibration_problem:
        totals["starless_s"] = searched_s
    return totals


def _rise(before: Health, after: Health, counter: str) -> int:
    return max(0, getattr(after, counter) - getattr(before, counter))


def _rises_by_cause(prefix: str, before: dict[str, int], after: dict[str, int]) -> dict[str, int]:
    return {f"{prefix}:{reason}": max(0, frames - before.get(reason, 0)) for reason, frames in after.items()}
