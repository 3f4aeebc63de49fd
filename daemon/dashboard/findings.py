"""Works out what a night brought. It reads every meteor, so pages ask for it through their pictures, and never wait."""

import math
import threading
import time
from collections import Counter, defaultdict
from datetime import date
from functools import lru_cache

import numpy as np

from calibration.sky import Array
from daemon.dashboard.station import StationView
from daemon.formats.flux_input import with_shower
from daemon.monitoring.nights import account_of, axis_of
from daemon.monitoring.observing import by_hours, stored_watches
from daemon.pictures.night_axis import NightAxis
from daemon.pictures.night_plots import NIGHT_PLOTS, NightFindings
from daemon.pictures.screen import screen_png
from daemon.storage.folder import StationFolder
from daemon.storage.gallery import FINDINGS_METEORS, EventFilter, chosen_numbers
from daemon.storage.listing import events_numbered, last_changes
from daemon.storage.sky_log import sky_counts, views_between
from flux.activity import SPORADIC
from flux.estimates import estimate_flux
from flux.watches import Watch
from orbits.earth import solar_longitude_deg
from orbits.shower_tables import established_showers

_FLUX_SHOWERS, _MIN_MEMBERS = 3, 3
_working = threading.Lock()  # so that a page's pictures share one reckoning


def findings_of(station: StationView, night: date) -> NightFindings:
    with _working:
        return _findings(station.folder, night, *_changes(station, night))


def night_png(station: StationView, night: date, name: str, camera: str | None) -> bytes:
    """A depth or a keogram is that of one camera."""
    camera = station.camera_of(night, camera) if name in ("depth", "keogram") else ""
    with _working:
        return _png(station.folder, night, _changes(station, night), name, camera)


def _changes(station: StationView, night: date) -> tuple[NightAxis, tuple[int, ...]]:
    """What renews the caches: a revised event, more notes of the sky or, at most once a minute, more meteors."""
    folder, calendar = station.folder, station.calendar()
    span, account = calendar.span(night), account_of(folder, calendar, night)
    is_running = station.condition().status in ("ok", "warning", "critical") and time.time() < span[1]
    last_number, last_update = last_changes(folder, span)
    more = (int(time.time() // 60),) if is_running else (last_number, account.meteors)
    return axis_of(account, calendar), (*more, last_update, *sky_counts(folder, *span))


@lru_cache(maxsize=2 * len(NIGHT_PLOTS))
def _png(
    folder: StationFolder, night: date, changes: tuple[NightAxis, tuple[int, ...]], name: str, camera: str
) -> bytes:
    return screen_png(NIGHT_PLOTS[name], _findings(folder, night, *changes).seen_by(camera))


@lru_cache(maxsize=2)
def _findings(folder: StationFolder, night: date, axis: NightAxis, changes: tuple[int, ...]) -> NightFindings:
    calendar = StationView("", folder).calendar()
    begin_time, end_time = calendar.span(night)
    numbers = chosen_numbers(folder, calendar, EventFilter(night=night, kind="meteor"), FINDINGS_METEORS)
    codes: list[str | None] = []
    ends, first_time = [], math.inf
    peak_mags: dict[bool, list[float]] = {False: [], True: []}
    for event in events_numbered(folder, numbers):
        first, last, first_time = event.picks[0], event.picks[-1], event.begin_time
        if "shower" not in event.model_fields_set:  # stored before showers were named
            event = with_shower(event)
        if first.ra is not None and last.ra is not None:
            codes.append(None if first.az is None else event.shower or SPORADIC)
            ends.append((first.ra, first.dec, last.ra, last.dec))
        peak_mags[event.is_saturated] += [] if event.peak_mag is None else [event.peak_mag]
    span = first_time if len(numbers) == FINDINGS_METEORS else begin_time, end_time
    watches = stored_watches([folder], span, bin_of := by_hours(1))
    known, counts = {shower.code: shower for shower in established_showers()}, Counter(filter(None, codes))
    rich = [known[code] for code, count in counts.most_common() if code in known and count >= _MIN_MEMBERS]
    middle_time = watches[len(watches) // 2].time if watches else (begin_time + end_time) / 2
    longitude_deg = solar_longitude_deg(middle_time)
    depths: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for watch in watches:
        depths[watch.spells[0].camera] += watch.depths()
    return NightFindings(
        axis=axis,
        showers=codes,
        ends_deg=np.array(ends, float),
        radiants_deg={code: known[code].radiant_deg(longitude_deg) for code in counts.keys() & known.keys()},
        peak_mags=peak_mags[False],
        saturated_mags=peak_mags[True],
        completeness=_completeness(watches),
        depths={camera: np.array(rows) for camera, rows in depths.items()},
        fluxes=[each for shower in [*rich[:_FLUX_SHOWERS], None] if (each := estimate_flux(watches, shower, bin_of))],
        views=[view for view, _ in views_between(folder, begin_time, end_time)],
    )


def _completeness(watches: list[Watch]) -> Array:
    """For the night's own tracks, had each been of that peak magnitude."""
    mags = np.arange(-4, 15, 0.1)
    shares = [
        watch.completeness.share_found(meteor.peak_mag + margin_mag - mags)
        for watch in watches
        for meteor, margin_mag in watch.meteors
        if meteor.peak_mag is not None
    ]
    return np.c_[mags, np.mean(shares, axis=0)] if shares else np.zeros((0, 2))
