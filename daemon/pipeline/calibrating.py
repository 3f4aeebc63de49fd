"""Runs the calibrator beside a detector, and measures its events on the sky."""

import math
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import fields, replace
from pathlib import Path
from statistics import median

import numpy as np

from acquisition import Frame
from acquisition.vid_format import header_mask
from calibration.calibrator import SMOOTH_FLAT, Calibration, Calibrator, CameraSetup
from calibration.dark import Dark, hot_pixels
from calibration.flat import Flat, relative
from calibration.measure import measure, rounded
from calibration.picks import CalibrationUsed, MeasuredPick
from calibration.sky import Place
from calibration.stacks import BLOCK_STACK_FRAMES, Stack, Stacker
from daemon.config.settings import Settings
from daemon.errors import UserError, cause, tell
from daemon.formats.flux_input import with_shower
from daemon.formats.images import CalibrationImages, load_images
from daemon.pipeline.wiring import FrameSource
from daemon.records import Event, EventCalibration, Health, Pick
from daemon.storage.calibrations import CalibrationStore
from daemon.storage.painted_masks import last_mask, read_mask

COMPLETION_REACH_S = 86_400  # a plate says nothing of how the camera stood on another day
_SEEKING_INTERVAL_S, _INTERVAL_S, _LIVE_PSF_INTERVAL_S, _PSF_INTERVAL_S = 3, 10, 20, 60
_BLOCK_FRAMES = 256
_NEARLY_ALL_STARS = 0.9
_HISTORY = 8  # calibrations; an event is reported within seconds of its end
_CLOUD_AFTER_S = 3 * _INTERVAL_S + 5
_TURNED_OFF = "no plate: calibration.enabled is false"


class SkyCalibration:
    """Use it from one thread. Live, stacks are worked on in another; otherwise at once, so that results repeat.

    Calibrations are written to the first of `folders`, and read from all.
    """

    def __init__(self, settings: Settings, source: FrameSource, folders: list[Path], *, live: bool) -> None:
        camera, size, self._is_of_blocks = source.camera, source.size, source.kind == "ff"
        self._settings = settings.calibration
        self.images: CalibrationImages = load_images(settings.calibration, *size)
        self.site = site = settings.site.of(camera)
        self._folders = folders
        self._painted, self._mask_problem = last_mask(folders, str(camera)), None
        self.ignored = ignored = header_mask(size[::-1], self.images.mask)
        masks = [settings.calibration.mask]
        try:
            if self._painted:
                ignored |= read_mask(self._painted, size)
                masks.append(self._painted)
        except UserError as error:
            if not live:
                tell(f"warning: {error}")
            self._mask_problem = str(error).rstrip(".")
        self._mask_names = " + ".join(path.name for path in masks if path) or None
        self._camera = CameraSetup(
            str(camera),
            ignored,
            settings.detection.background.saturation_counts,
            Place(site.latitude_deg, site.longitude_deg, site.height_m) if site else None,
            self._settings.field_width_deg,
            source.kind != "emccd",
            self._settings.gamma,
        )
        self.store = CalibrationStore(folders, str(camera), size)
        self._given_dark = self._given_flat = None
        if self._settings.dark and (dark := self.images.dark) is not None:
            self._given_dark = Dark(self._settings.dark.name, dark, hot_pixels(dark, 0.02 * float(np.median(dark))))
        if self._settings.flat and (flat := self.images.flat) is not None:
            self._given_flat = Flat(self._settings.flat.name, relative(flat, 0))
        self._stacker = Stacker()
        self._calibrator: Calibrator | None = None
        self._history: deque[Calibration] = deque(maxlen=_HISTORY)
        self._pool = ThreadPoolExecutor(1, "calibration") if live else None
        self._working: Future[Calibration] | None = None
        self._periods_s = deque([settings.detection.frame_period_s], maxlen=9)
        self._last: tuple[int, float] | None = None
        self._fault: str | None = None
        # Without a site there is no flux, so in a clip only a track has use for a plate.
        self._awaits_a_track = source.is_clip and site is None
        self._unsolved: Stack | None = None  # the latest that shows nearly the most stars
        self._solves_put_off = self._most_stars = 0
        self._saved: set[str | None] = {None, SMOOTH_FLAT}
        self.latest = Calibration(reason=None if self._settings.enabled else _TURNED_OFF)

    def push(self, frame: Frame) -> None:
        """The frame's pixels must not change afterwards."""
        if not self._settings.enabled:
            return
        if self._calibrator is None:
            self._calibrator = Calibrator(self._camera, self.stored(frame.time), learns_flat=not self._given_flat)
            self.latest = start = self._calibrator.latest
            self._saved |= {start.plate_name, start.flat.name if start.flat else None}
        if self._last and frame.seq > self._last[0] and frame.time > self._last[1]:
            self._periods_s.append((frame.time - self._last[1]) / (frame.seq - self._last[0]))
        self._last = frame.seq, frame.time
        if self._is_of_blocks and frame.seq % _BLOCK_FRAMES not in BLOCK_STACK_FRAMES:
            return
        if stack := self._stacker.add(frame.pixels, frame.time, median(self._periods_s), self._interval_s()):
            self._start(stack)

    def want_plate(self) -> bool:
        """Call it when there is a track. It makes up for any solves that a clip has put off, and says so."""
        unsolved, self._unsolved, self._awaits_a_track = self._unsolved, None, False
        if unsolved is None or self.latest.plate:
            return False
        self._take_up(self._work(unsolved, self._solves_put_off))
        return True

    def poll(self) -> None:
        """Renews `latest` if a stack is done."""
        if self._working and self._working.done():
            self._collect()

    def end_stream(self) -> None:
        """Even a stream that is shorter than a stack gets its plate."""
        self._collect()
        stack = self._stacker.finish(median(self._periods_s))
        if stack and self.latest.photometry is None:
            self._start(stack)
            self._collect()
        self._last = None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def has_a_newer_mask(self) -> bool:
        return last_mask(self._folders, self._camera.name) != self._painted

    def stored(self, time: float) -> Calibration:
        """What the folder and the configuration hold for that time."""
        return replace(self.stored_plate(time), flat=self._given_flat or self.store.flat(time), dark=self._dark(time))

    def stored_plate(self, time: float) -> Calibration:
        found, given, path = self.store.plate(time, self._camera.place), self.images.plate, self._settings.plate
        if given and path and (found.plate is None or (found.plate.time or 0) < given.seconds):
            plate = given.to_plate(self._camera.place).scaled(np.array(self._settings.flip_steps))
            found = Calibration(plate=plate, plate_name=path.name)
        return found

    def measured(self, picks: Sequence[MeasuredPick]) -> tuple[list[MeasuredPick], CalibrationUsed]:
        """With the last stars before their end, or else the first after, so that a late report changes nothing."""
        usable = [calibration for calibration in self._history if calibration.zero_point_mag is not None]
        before = [calibration for calibration in self._history if calibration.time < picks[-1].time]
        chosen = before[-1] if before else next(iter(self._history), self.latest)
        if chosen.plate is None or chosen.zero_point_mag is None:
            chosen = next((later for later in usable if later.plate and later.time > chosen.time), chosen)
        picks, used = measure(picks, chosen, flattened=bool(self._given_flat))
        given = self._settings
        dark, flat = (path.name if path else None for path in (given.dark, given.flat))
        return picks, replace(used, dark=dark or used.dark, flat=flat or used.flat, mask=self._mask_names)

    def completed(self, event: Event, calibration: Calibration) -> Event | None:
        """A stored event that lacked a plate or a zero point, measured anew. Any thread may call it."""
        if (earlier := event.calibration) is None or (event.height, event.width) != self._camera.ignored.shape:
            return None
        if earlier.flat and not self._given_flat:  # it was found under another configuration
            calibration = replace(calibration, flat=None)
        picks = [
            MeasuredPick(**{field.name: getattr(pick, field.name) for field in fields(pick)}) for pick in event.picks
        ]
        picks, used = measure(picks, calibration, flattened=bool(earlier.flat))
        event = event.changed(
            picks=[old | Pick.of(new) for old, new in zip(event.picks, picks, strict=True)],
            calibration=earlier | EventCalibration.of(replace(used, flat=earlier.flat or used.flat, mask=earlier.mask)),
        )
        return with_shower(event)

    def completed_from_store(self, event: Event) -> Event | None:
        """The same, with the stored plate that is nearest in time. It serves a search that was split into parts."""
        nearest = min(self.store.times("plate"), key=lambda time: abs(time - event.end_time), default=math.inf)
        if abs(nearest - event.end_time) > COMPLETION_REACH_S:
            return None
        calibration = self.stored(nearest)
        return None if calibration.zero_point_mag is None else self.completed(event, calibration)

    def readings(self) -> Health:
        latest, now = self.latest, self._last[1] if self._last else self.latest.time
        plate = latest.plate
        clear = latest.photometry is not None and abs(now - (latest.zero_point_time or 0)) < _CLOUD_AFTER_S
        return Health(
            limiting_mag=rounded(latest.limiting_mag, 2) if clear else None,
            zero_point_mag=rounded(latest.zero_point_mag, 2) if clear else None,
            plate_rms_deg=rounded(plate.rms_deg, 5) if plate else None,
            plate_age_s=rounded(abs(now - plate.time), 2) if plate and plate.time else None,
            psf_half_width_px=rounded(latest.psf_half_width_px, 2),
            stars_matched=latest.stars_matched,
            gamma=latest.tone.gamma if latest.tone else None,
            extinction_mag=rounded(latest.dimming.per_airmass, 3) if latest.dimming and clear else None,
            camera_knocks=latest.knocks,
            mask=self._mask_names,
            calibration_problem=self._fault or self._mask_problem or (latest.reason if latest.lost else None),
        )

    def _interval_s(self) -> float:
        if self._calibrator and not self._calibrator.can_solve:
            return _LIVE_PSF_INTERVAL_S if self._pool else _PSF_INTERVAL_S  # somebody may be watching the focus
        return _INTERVAL_S if self.latest.plate or self.latest.lost else _SEEKING_INTERVAL_S

    def _dark(self, time: float) -> Dark | None:
        return self._given_dark or (None if self._settings.zero_dark else self.store.dark(time))

    def _start(self, stack: Stack) -> None:
        self.poll()
        if self._awaits_a_track and self.latest.plate is None:
            self._take_up(self._work(stack, tries=0))
            stars = self._calibrator.stars_seen if self._calibrator else 0
            self._solves_put_off, self._most_stars = self._solves_put_off + 1, max(self._most_stars, stars)
            self._unsolved = stack if stars >= _NEARLY_ALL_STARS * self._most_stars else self._unsolved
        elif self._pool is None:
            self._take_up(self._work(stack))
        elif self._working is None:  # or else the next stack will do
            self._working = self._pool.submit(self._work, stack)

    def _collect(self) -> None:
        if working := self._working:
            self._working = None
            self._take_up(working.result())

    def _take_up(self, calibration: Calibration) -> None:
        if calibration is not self.latest:
            if calibration.time < self.latest.time:  # the clock went back
                self._history.clear()
            self._history.append(replace(calibration, glimpse=None))  # which is large, and only for showing
            self.latest = calibration

    def _work(self, stack: Stack, tries: int = 1) -> Calibration:
        assert self._calibrator
        calibration, fault = self.latest, None
        try:
            calibration = self._calibrator.update(stack, self._dark(stack.time), tries)
            self._save(calibration)
        except OSError as error:
            fault = f"calibrations cannot be stored in {error.filename or 'the folder'} ({cause(error)})"
        except Exception as error:  # whatever the sky shows, the search must go on
            fault = f"calibration failed on the latest frames ({type(error).__name__}: {cause(error)})"
        if fault and not self._fault and self._pool is None:  # a station says it through its health
            tell(f"{fault}.")
        self._fault = fault
        return calibration

    def _save(self, calibration: Calibration) -> None:
        flat = calibration.flat
        if calibration.plate_name not in self._saved:
            self.store.save_plate(calibration, self.site.name if self.site else "")
        if flat and flat.name not in self._saved:
            self.store.save_flat(flat, calibration.time)
        self._saved = {None, SMOOTH_FLAT, calibration.plate_name, flat.name if flat else None}
