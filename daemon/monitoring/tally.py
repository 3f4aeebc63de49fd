"""What the time between two health messages adds to the account of a night."""

from collections import Counter

from daemon.records.maps import Body

LONGEST_STEP_S = 10.0  # a longer silence is no time in which the station ran
AVERAGED = ("area_searched_share", "time_searched_share", "limiting_mag", "plate_rms_deg")


def tally(before: Body, after: Body, frame_period_s: float) -> Counter:
    """Seconds and frames by name. A reading to be averaged gives `sum:NAME`, and its weight `seconds:NAME`."""
    step_s = min(LONGEST_STEP_S, max(0, after["time"] - before["time"]))
    totals: Counter = Counter({f"alarm:{alarm['name']}": step_s for alarm in after["alarms"]})
    if after["status"] != "starting":
        if after["process"] == "acquisition":
            totals.update(_of_acquisition(before, after, step_s, frame_period_s))
        else:
            totals.update(_of_detection(before, after, frame_period_s))
    return Counter({name: value for name, value in totals.items() if value})


def _of_acquisition(before: Body, after: Body, step_s: float, frame_period_s: float) -> dict[str, float]:
    frames = _rise(before, after, "frames_received")
    totals = {"running_s": step_s, "frames": frames, "observed_s": frames * frame_period_s}
    state = after.get("state") or "observe"
    if after["status"] != "stopped":
        totals[f"state:{state}"] = step_s
        if state == "observe" or (state != "wait" and any(alarm["critical"] for alarm in after["alarms"])):
            totals["due_s"] = step_s
    if isinstance(after.get("clock"), str):
        totals[f"clock:{after['clock']}"] = frames * frame_period_s
    totals["lost:acquisition_restarted"] = _rise(before, after, "frames_missed_in_restarts")
    totals["lost:deleted_before_full_search"] = _rise(before, after, "frames_deleted_unsearched")
    for reading, prefix in (("frames_lost", "lost"), ("frames_not_recorded", "unrecorded")):
        for reason in after.get(reading, {}):
            totals[f"{prefix}:{reason}"] = _rise(before.get(reading, {}), after[reading], reason)
    return totals


def _of_detection(before: Body, after: Body, frame_period_s: float) -> dict[str, float]:
    searched_s = _rise(before, after, "frames_searched") * frame_period_s
    late_frames = _rise(before, after, "frames_searched_late") - _rise(before, after, "frames_shed")
    totals = {"searched_s": searched_s, "made_up_s": late_frames * frame_period_s}  # shed frames are searched twice
    # The first report may tell of an earlier process's losses.
    if "frames_lost" in before:
        totals["lost:not_recorded"] = _rise(before["frames_lost"], after.get("frames_lost", {}), "not_recorded")
    for name in AVERAGED:
        if after.get(name) is not None:
            totals[f"sum:{name}"], totals[f"seconds:{name}"] = after[name] * searched_s, searched_s
    if after.get("limiting_mag") is None and after.get("stars_matched") == 0 and not after.get("calibration_problem"):
        totals["starless_s"] = searched_s
    return totals


def _rise(before: Body, after: Body, name: str) -> int:
    return int(max(0, (after.get(name) or 0) - (before.get(name) or 0)))
