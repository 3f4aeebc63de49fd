"""What detection's readings mean for the operator."""

from collections.abc import Iterator

from daemon.base.wording import counted
from daemon.records import Alarm, Health
from daemon.station.common.health_reporter import HealthReporter
from detect.detector import MAX_SHEDDING

MAX_LAG_S = 2.0
LONG_BACKLOG_FRAMES = 2000  # a minute of the paper's camera


def lasting_alarms(readings: Health, health: HealthReporter, backlog_failure: str | None) -> Iterator[Alarm]:
    if health.rose_lately("not_recorded", readings.frames_lost["not_recorded"]):
        text = "frames went unsearched: they were missed on the socket, and are not in the recordings"
        yield Alarm("frames_unsearched", text, critical=True)
    if health.rose_lately("snippets_failed", readings.snippets_failed):
        yield Alarm("snippets_failed", "snippets cannot be written")
    if health.rose_lately("event_files_failed", readings.event_files_failed):
        yield Alarm("event_files_failed", "ev and ECSV files cannot be written")
    if count := readings.things_set_aside:
        is_losing = health.rose_lately(
            "set_aside", readings.frames_lost.get("set_aside", 0) + readings.events_set_aside
        )
        text = f"{counted(count, 'fault')} would have stopped the station; see the folder set-aside"
        yield Alarm("set_aside", text, critical=is_losing)
    if problem := readings.calibration_problem:
        yield Alarm("calibration", problem)
    if backlog_failure:
        yield Alarm("backlog_failed", backlog_failure)
    elif readings.backlog_frames > LONG_BACKLOG_FRAMES:
        yield Alarm("backlog", "recorded frames are waiting for their full search")


def observing_alarms(readings: Health) -> Iterator[Alarm]:
    """Those that mean nothing while no frames flow."""
    if (readings.lag_s or 0) > MAX_LAG_S:
        yield Alarm("search_behind", f"the search is more than {MAX_LAG_S:g} s behind the camera")
    if step := readings.shedding_step:
        yield Alarm("depth_shed", f"the computer cannot keep up, and sheds depth (step {step} of {MAX_SHEDDING})")
    if readings.frozen:
        yield Alarm("picture_frozen", "the camera sends the same picture again and again; restart it", critical=True)
    elif readings.blinded:
        yield Alarm("detector_blind", "the detector is blind: cloud, light or noise covers most of the frame")
