"""The words and the picture of a notice."""

import base64
from contextlib import suppress
from datetime import date
from pathlib import Path

from acquisition import CameraCode
from acquisition.recordings import read_recorded
from daemon.base.wording import counted, moment
from daemon.monitoring.nights import account_of
from daemon.pictures.frames import track_jpeg
from daemon.pictures.snippets import night_stack_jpeg, streak_of
from daemon.pictures.thumbnails import thumbnail_of
from daemon.records import Event
from daemon.records.notices import MeteorNotice, NightNotice
from daemon.storage.calendar import Calendar
from daemon.storage.folder import StationFolder
from daemon.storage.gallery import EventFilter, chosen_events
from daemon.storage.names import thumbnail_path
from daemon.storage.sky_log import clearest_view

VERSION = 1
STACKED_METEORS = 50
_SKY_S = 0.5  # before a meteor, from which the sky is taken
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def meteor_notice(folder: StationFolder, camera: CameraCode, event: Event, others: int) -> MeteorNotice:
    assert event.peak_mag is not None and event.brightest_likely_mag is not None
    peak = event.brightest_pick
    text = f"At {moment(event.begin_time)} UTC, for {event.end_time - event.begin_time + event.period_s:.1f} s"
    if peak.az is not None and peak.alt is not None:
        text += f", {peak.alt:.0f} degrees up in the {_COMPASS[round(peak.az / 45) % 8]}"
    text += f". Its shower is {event.shower}." if event.shower else "."
    if round(event.brightest_likely_mag, 1) < round(event.peak_mag, 1):
        text += f" It saturated the camera, and may have reached {event.brightest_likely_mag:+.1f}."
    if others:
        text += f" To keep within the hour's limit, there is no notice of {counted(others, 'other meteor')}."
    return MeteorNotice(
        version=VERSION,
        kind="meteor",
        id=event.id,
        camera=event.camera,
        title=f"{event.camera}: a meteor of magnitude {_brightness(event)}",
        text=text,
        picture_jpeg=base64.b64encode(_picture_of(folder, camera, event)).decode(),
        time=event.begin_time,
        peak_mag=event.peak_mag,
        others=others,
    )


def _brightness(event: Event) -> str:
    return f"{event.peak_mag:+.1f}" + " or brighter" * event.is_saturated


def _picture_of(folder: StationFolder, camera: CameraCode, event: Event) -> bytes:
    with suppress(OSError):
        return thumbnail_path(folder, event.name).read_bytes()
    with suppress(Exception):  # the news matters more than its picture
        picks = event.recorded_picks
        frames = read_recorded(folder.recordings, camera, picks[0].time - event.period_s - _SKY_S, picks[-1].time)
        if jpeg := thumbnail_of(event, frames):
            return jpeg
    return track_jpeg(event)


def night_notice(folder: StationFolder, camera: CameraCode, calendar: Calendar, night: date) -> NightNotice:
    account = account_of(folder, calendar, night)
    events = chosen_events(
        folder, calendar, EventFilter(night=night, kind="meteor", order="brightest", limit=STACKED_METEORS)
    )
    text = account.summary
    if measured := [event for event in events if event.peak_mag is not None]:
        best = min(measured, key=lambda event: event.brightest_likely_mag or 0)
        text += f" The brightest had magnitude {_brightness(best)}, at {moment(best.begin_time, '%H:%M:%S')} UTC."
    stars = clearest_view(folder, str(camera), *calendar.span(night))
    streaks = [streak_of(event, Path(event.snippet)) if event.snippet else None for event in events]
    return NightNotice(
        version=VERSION,
        kind="night",
        id=f"{camera}_{night}",
        camera=str(camera),
        title=f"{camera}: the night of {night}",
        text=text,
        picture_jpeg=base64.b64encode(night_stack_jpeg(events, streaks, stars and stars[1])).decode(),
        night=str(night),
        verdict=account.verdict,
        meteors=account.meteors,
    )
