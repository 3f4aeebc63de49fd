"""A station's condition, as the dashboard, the metrics and `meteord status` all tell it."""

import time
from contextlib import suppress
from pathlib import Path

from daemon.base.wording import duration, moment
from daemon.errors import UserError
from daemon.monitoring.headlines import activity_in_words, state_in_words
from daemon.records import ActiveAlarm, Alarm, Condition, Health, ProcessCondition, StationDescription, Status
from daemon.storage.folder import StationFolder
from daemon.storage.snapshots import PROCESSES, HealthSnapshot, read_snapshot, read_start_failure

STALE_S = 4.0  # health comes every second
LONGEST_DELAY_S = 60.0  # that a busy computer explains
START_PATIENCE_S = 30.0  # for the second process to appear


def absence_alarm(
    folder: StationFolder, process: str, snapshot: HealthSnapshot | None, now: float, stale_s: float = STALE_S
) -> Alarm | None:
    if snapshot and snapshot.is_alive and not snapshot.has_stopped:
        if (silent_s := snapshot.age_s(now)) <= stale_s:
            return None
        how = f"has been silent for {duration(silent_s)}"
        if silent_s < LONGEST_DELAY_S and _is_at_work(folder, snapshot, now):
            return Alarm("computer_busy", f"{process} {how}, but is at work; the computer or its disk is too busy")
    elif failure := read_start_failure(folder, process):
        again = f"; the next try is at {moment(failure.retry_time, '%H:%M:%S')} UTC" if failure.retry_time > now else ""
        how = f"has failed ({failure.reason.rstrip('.')}){again}"
    else:
        how = "has not started" if snapshot is None else "is stopped" if snapshot.has_stopped else "has died"
    if process == "acquisition":
        return Alarm("acquisition_down", f"acquisition {how}, so nothing is recorded", critical=True)
    return Alarm("detection_down", f"detection {how}, so no meteors are announced", critical=True)


def _is_at_work(folder: StationFolder, snapshot: HealthSnapshot, now: float) -> bool:
    """Whether a silent process still records, or has a thread that waits for a core or the disk. A hung one sleeps."""
    with suppress(OSError):
        recordings = folder.recordings.iterdir() if snapshot.health.process == "acquisition" else ()
        if any(path.name[0] != "." and now - path.stat().st_mtime < STALE_S for path in recordings):
            return True
    with suppress(OSError):
        threads = Path(f"/proc/{snapshot.health.pid}/task").iterdir()
        return any((thread / "stat").read_text().rpartition(") ")[2][:1] in ("R", "D") for thread in threads)
    return False


def is_awaited(snapshot: HealthSnapshot | None, peer_started_time: float, now: float) -> bool:
    """Whether a process has had no time yet to follow its peer's start."""
    is_from_before = snapshot is None or snapshot.health.time < peer_started_time
    return is_from_before and now - peer_started_time < START_PATIENCE_S


def read_condition(folder: StationFolder, station: str | None = None) -> Condition:
    try:
        snapshots = {process: read_snapshot(folder, process) for process in PROCESSES}
    except UserError as error:
        return unknown_condition(str(error), station)
    now = time.time()
    known = {process: snapshot for process, snapshot in snapshots.items() if snapshot}
    has_failed = {process for process in PROCESSES if read_start_failure(folder, process)}
    if not (known or has_failed):
        return unknown_condition("no station has run in this folder", station)
    absences = {process: absence_alarm(folder, process, snapshot, now) for process, snapshot in snapshots.items()}
    up = {process: s for process, s in known.items() if not ((alarm := absences[process]) and alarm.critical)}

    status: Status = "stopped"
    alarms = [_active(Alarm("station_stopped", "the station is stopped", critical=True), None)]
    if has_failed or not all(snapshot.has_stopped for snapshot in known.values()):
        alarms = [_active(alarm, process) for process, snapshot in up.items() for alarm in snapshot.health.alarms]
        for process, snapshot in snapshots.items():
            is_coming = any(is_awaited(snapshot, peer.started_time, now) for peer in up.values())
            if (absence := absences[process]) and (process in has_failed or not is_coming):
                alarms.append(_active(absence, process))
        alarms.sort(key=lambda alarm: not alarm.critical)
        status = "ok" if not alarms else "critical" if alarms[0].critical else "warning"

    described = max(known.values(), key=lambda s: s.health.time).station if known else StationDescription()
    acquisition = up["acquisition"].health if "acquisition" in up else Health()
    # Acquisition stops first, and detection may take a while to follow.
    was_stopped = "acquisition" in known and known["acquisition"].has_stopped and "acquisition" not in has_failed
    state = _state("stopped" if was_stopped and status == "critical" else status, acquisition)
    activity = activity_in_words(acquisition) if acquisition.status else state_in_words(state)
    if "detection" in up and (awaited := up["detection"].health.waits_for):
        activity += f"; the search waits for {awaited}"
    return Condition(
        **described.model_dump(include={"camera", "site", "width", "height"}),
        station=station,
        version=1,
        status=status,
        summary=alarms[0].text if alarms else activity,
        events_endpoint=described.sockets["events"].endpoint if described.sockets else None,
        state=state,
        state_reason=acquisition.state_reason,
        activity=activity,
        next_window=acquisition.next_window,
        alarms=alarms,
        processes={
            process: ProcessCondition(is_fresh=not absences[process], age_s=round(s.age_s(now), 1), health=s.health)
            for process, s in known.items()
        },
    )


def unknown_condition(summary: str, station: str | None = None) -> Condition:
    """Its other fields are spelt out as null."""
    return Condition(**dict(Condition(station=station, version=1, status="unknown", summary=summary)))


def _active(alarm: Alarm, process: str | None) -> ActiveAlarm:
    return ActiveAlarm(**alarm.to_map(), process=process)


def _state(status: Status, acquisition: Health) -> str:
    if not acquisition.status:
        return {"stopped": "stopped", "critical": "down"}.get(status, "starting")
    return "starting" if acquisition.status == "starting" else acquisition.state
