"""A station's condition, as the dashboard, the metrics and `meteord status` all tell it."""

import time

from daemon.base.wording import duration
from daemon.errors import UserError
from daemon.monitoring.headlines import state_in_words
from daemon.records import ActiveAlarm, Alarm, Condition, Health, ProcessCondition, Status
from daemon.storage.folder import StationFolder
from daemon.storage.snapshots import PROCESSES, HealthSnapshot, read_snapshot

STALE_S = 4.0  # health comes every second
START_PATIENCE_S = 30.0  # for the second process to appear


def absence_alarm(process: str, snapshot: HealthSnapshot | None, now: float, stale_s: float = STALE_S) -> Alarm | None:
    if snapshot is None:
        how = "has not started"
    elif snapshot.has_stopped:
        how = "is stopped"
    elif not snapshot.is_alive:
        how = "has died"
    elif snapshot.age_s(now) > stale_s:
        how = f"has been silent for {duration(snapshot.age_s(now))}"
    else:
        return None
    if process == "acquisition":
        return Alarm("acquisition_down", f"acquisition {how}, so nothing is recorded", critical=True)
    return Alarm("detection_down", f"detection {how}, so no meteors are announced", critical=True)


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
    if not known:
        return unknown_condition("no station has run in this folder", station)
    fresh = {process: s for process, s in known.items() if not absence_alarm(process, s, now)}

    status: Status = "stopped"
    alarms = [_active(Alarm("station_stopped", "the station is stopped", critical=True), None)]
    if not all(snapshot.has_stopped for snapshot in known.values()):
        alarms = []
        for process, snapshot in snapshots.items():
            if process in fresh:
                alarms += [_active(alarm, process) for alarm in fresh[process].health.alarms]
            elif not any(is_awaited(snapshot, peer.started_time, now) for peer in fresh.values()):
                alarms += [_active(absence, process) for absence in [absence_alarm(process, snapshot, now)] if absence]
        alarms.sort(key=lambda alarm: not alarm.critical)
        status = "ok" if not alarms else "critical" if alarms[0].critical else "warning"

    described = max(known.values(), key=lambda snapshot: snapshot.health.time).station
    acquisition = fresh["acquisition"].health if "acquisition" in fresh else Health()
    state = _state(status, acquisition)
    return Condition(
        **described.model_dump(include={"camera", "site", "width", "height"}),
        station=station,
        version=1,
        status=status,
        summary=alarms[0].text if alarms else state_in_words(state),
        events_endpoint=described.sockets["events"].endpoint if described.sockets else None,
        state=state,
        state_reason=acquisition.state_reason,
        next_window=acquisition.next_window,
        alarms=alarms,
        processes={
            process: ProcessCondition(is_fresh=process in fresh, age_s=round(s.age_s(now), 1), health=s.health)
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
