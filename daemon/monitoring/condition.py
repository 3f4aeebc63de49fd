"""A station's condition, as the dashboard, the metrics and `meteord status` all tell it."""

import time

from daemon.base.wording import duration
from daemon.errors import UserError
from daemon.monitoring.alarms import Alarm
from daemon.monitoring.headlines import state_in_words
from daemon.records.maps import Body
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
    is_from_before = snapshot is None or snapshot.health["time"] < peer_started_time
    return is_from_before and now - peer_started_time < START_PATIENCE_S


def read_condition(folder: StationFolder) -> Body:
    """`status` is ok, warning, critical, stopped, or unknown where no station has run."""
    try:
        snapshots = {process: read_snapshot(folder, process) for process in PROCESSES}
    except UserError as error:
        return unknown_condition(str(error))
    now = time.time()
    known = {process: snapshot for process, snapshot in snapshots.items() if snapshot}
    if not known:
        return unknown_condition("no station has run in this folder")
    fresh = {process: s for process, s in known.items() if not absence_alarm(process, s, now)}
    alarms: list[Body] = []
    if all(snapshot.has_stopped for snapshot in known.values()):
        stopped = Alarm("station_stopped", "the station is stopped", critical=True)
        status, alarms = "stopped", [stopped._asdict() | {"process": None}]
    else:
        for process, snapshot in snapshots.items():
            if process in fresh:
                alarms += [alarm | {"process": process} for alarm in fresh[process].health["alarms"]]
            elif not any(is_awaited(snapshot, peer.started_time, now) for peer in fresh.values()):
                absence = absence_alarm(process, snapshot, now)
                alarms += [absence._asdict() | {"process": process}] if absence else []
        alarms.sort(key=lambda alarm: not alarm["critical"])
        status = "ok" if not alarms else "critical" if alarms[0]["critical"] else "warning"
    newest = max(known.values(), key=lambda snapshot: snapshot.health["time"])
    acquisition = fresh["acquisition"].health if "acquisition" in fresh else {}
    state = _state(status, acquisition)
    return {
        "version": 1,
        "status": status,
        "summary": alarms[0]["text"] if alarms else state_in_words(state),
        "state_reason": acquisition.get("state_reason"),
        **{key: newest.station.get(key) for key in ("camera", "site", "width", "height")},
        "events_endpoint": newest.station.get("sockets", {}).get("events", {}).get("endpoint"),
        "state": state,
        "next_window": acquisition.get("next_window"),
        "alarms": alarms,
        "processes": {
            process: {"is_fresh": process in fresh, "age_s": round(snapshot.age_s(now), 1), "health": snapshot.health}
            for process, snapshot in known.items()
        },
    }


def _state(status: str, acquisition: Body) -> str:
    if not acquisition:
        return {"stopped": "stopped", "critical": "down"}.get(status, "starting")
    return "starting" if acquisition["status"] == "starting" else acquisition.get("state") or "observe"


def unknown_condition(summary: str) -> Body:
    unknown = dict.fromkeys(
        ("camera", "site", "width", "height", "events_endpoint", "state", "state_reason", "next_window")
    )
    return {"version": 1, "status": "unknown", "summary": summary, **unknown, "alarms": [], "processes": {}}
