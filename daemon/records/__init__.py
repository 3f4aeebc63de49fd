"""The typed records that cross the floors. Other folders import them from here."""

# ruff: noqa: F401
from daemon.records.alarms import ActiveAlarm, Alarm, AlarmEpisode, AlarmNotice
from daemon.records.events import (
    Alert,
    AlertPick,
    Event,
    EventCalibration,
    EventPage,
    Pick,
    Retract,
    SnippetReady,
    TrackNews,
    UpdatePage,
)
from daemon.records.health import (
    Condition,
    Health,
    HealthSample,
    LastEvent,
    ObservingWindow,
    ProcessCondition,
    RunPosition,
    StationLink,
    Status,
)
from daemon.records.orbits import Orbit, Outburst
from daemon.records.record import Record
from daemon.records.station import CameraView, SocketAddress, StationDescription, StationSite

__all__: list[str] = []
