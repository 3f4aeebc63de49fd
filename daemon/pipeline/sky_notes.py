"""Notes down, beside the search, what a flux and the morning's pages need: spells of exposure, and views of the sky."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from acquisition import Site
from acquisition.night.sky import sun_and_moon
from calibration.calibrator import SKY_STEP_PX, Calibration
from calibration.sky import Array
from daemon.config.settings import Settings
from daemon.errors import UserError, described, tell
from daemon.pictures.frames import sky_jpeg
from daemon.pipeline.wiring import Outputs
from daemon.pipeline.worker import Worker
from daemon.storage.database import DamagedDatabase
from daemon.storage.set_aside import set_aside
from daemon.storage.sky_log import PackedArray, SkyNotes, SkyView, StoredSpell, add_sky_notes, forget_sky_before
from daemon.storage.vouching import add_vouched_notes
from detect.detector import Detector
from flux.exposure import Spell

VIEWS_KEPT_S = 30 * 86_400
_LOOK_EVERY_S, _FIRST_LOOK_S, _LONGEST_SPELL_S, _VIEW_EVERY_S = 5, 15, 60, 120
_GAP_S = 1.0
_STALE_STARS_S = 35
_CHANGE_MAG, _CLOUD_MAG = 0.15, 0.5
_MERIDIAN_ROWS = 128
_CHANGE_OF_WIDTH = 1.2


class SkyNoteTaker:
    """A meteor counts towards a flux only if it lies in a spell. So a spell that is lost biases nothing."""

    def __init__(self, camera: str, settings: Settings, outputs: Outputs, worker: Worker, ignored: Array) -> None:
        self._camera, self._settings, self._outputs, self._worker = camera, settings, outputs, worker
        self._size, self._masked_share = ignored.shape[::-1], float(ignored.mean())
        self._spell: Spell | None = None
        self._begin_time = self._last_time = -math.inf
        self._viewed = Calibration()
        self._frames = 0
        self._is_failing = False

    def follow(self, time: float, detector: Detector, calibration: Calibration) -> None:
        """Call it after each frame has been searched."""
        if not (0 < time - self._last_time < _GAP_S and self._frames):
            self.end_stream(detector, calibration)
            self._begin_time = time
        self._last_time, self._frames = time, self._frames + 1
        if time - self._begin_time >= (_LOOK_EVERY_S if calibration.photometry else _FIRST_LOOK_S):
            self._look(detector, calibration)
        if _is_worth_a_view(self._viewed, calibration):
            self._viewed = calibration
            self._later(partial(self._keep_view, calibration, asdict(detector.readings().flaws)))

    def end_stream(self, detector: Detector, calibration: Calibration) -> None:
        if self._frames > 1:
            self._look(detector, calibration)
        self._close_spell()
        self._frames = 0

    def _look(self, detector: Detector, calibration: Calibration) -> None:
        old, taken = self._spell, detector.take_trials()
        new = self._latest_spell(calibration, detector.period_s, *taken) if taken else None
        if old and new and _continues(old, new):
            self._spell = _joined(old, new)
        else:
            self._close_spell()
            self._spell = new
        self._begin_time, self._frames = self._last_time, 1

    def _latest_spell(self, calibration: Calibration, period_s: float, gains: Array, trials: Array) -> Spell:
        plate, photometry, flat = calibration.plate, calibration.photometry, calibration.flat
        assert plate
        x, y = np.meshgrid(
            *((np.arange(n) + 0.5) * side / n for n, side in zip(gains.shape[::-1], self._size, strict=True))
        )
        middles, zero_points = np.stack([x, y], -1), np.full(gains.shape, np.nan)
        is_fresh = abs(self._last_time - (calibration.zero_point_time or 0)) < _STALE_STARS_S
        if photometry and calibration.stars_matched and is_fresh:
            zero_points = photometry.zero_points_at(flat, middles)
        if flat and not self._settings.calibration.flat:  # a given one is taken out before the search
            gains = gains * flat.at(middles)
        if calibration.tone and calibration.sky_levels is not None:
            levels = calibration.sky_levels[(y // SKY_STEP_PX).astype(int), (x // SKY_STEP_PX).astype(int)]
            gains = gains / calibration.tone.light_per_level(levels)
        is_starry, is_open = np.isfinite(zero_points), gains > 0
        best_mag = np.quantile(zero_points[is_starry], 0.8) if is_starry.any() else 0.0
        return Spell(
            self._camera,
            self._begin_time,
            self._last_time,
            plate,
            period_s,
            calibration.psf_sigma_px or 1.0,
            self._settings.detection.max_speed_px_per_frame,
            gains * is_starry,
            np.where(is_starry, zero_points, best_mag),
            trials if is_starry.any() else trials[:0],
            self._masked_share,
            float((is_open & ~(zero_points > best_mag - _CLOUD_MAG)).sum() / max(is_open.sum(), 1)),
        )

    def _close_spell(self) -> None:
        if spell := self._spell:
            self._spell = None
            self._later(partial(self._keep_spell, spell))

    def _keep_spell(self, spell: Spell) -> None:
        _, altitude_deg, lit_share = map(float, sun_and_moon(Site("", *spell.place), spell.begin_time))
        stored = StoredSpell.of_spell(replace(spell, moon_altitude_deg=altitude_deg, moon_lit_share=lit_share))
        self._outputs.catalogue.sync()
        add_vouched_notes(self._outputs.catalogue.folder, SkyNotes([stored], []))
        self._outputs.announce("exposure", stored)

    def _keep_view(self, calibration: Calibration, flaws: dict[str, float | None]) -> None:
        assert calibration.glimpse
        (image, stars, width_px), plate, catalogue = calibration.glimpse, calibration.plate, self._outputs.catalogue
        middle = image.shape[1] // 2
        rows = np.linspace(0, len(image) - 1, _MERIDIAN_ROWS).astype(int)
        view = SkyView(
            camera=self._camera,
            time=calibration.time,
            width=self._size[0],
            height=self._size[1],
            meridian=PackedArray.around(image[rows, max(middle - 1, 0) : middle + 1].mean(axis=1)[None]),
            stars=PackedArray.around(stars),
            arcsec_per_px=3600 * plate.field_deg[0] / plate.width if plate else None,
            plate_rms_deg=plate.rms_deg if plate else None,
            zero_point_mag=calibration.zero_point_mag if len(stars) else None,
            limiting_mag=calibration.limiting_mag if len(stars) else None,
            psf_half_width_px=calibration.psf_half_width_px,
            star_width_px=width_px,
            gamma=calibration.tone.gamma if calibration.tone else None,
            hot_pixels=len(calibration.dark.hot) if calibration.dark else None,
            flaws=flaws,
            reason=calibration.reason,
        )
        jpeg = sky_jpeg(image, self._settings.detection.background.saturation_counts)
        add_sky_notes(catalogue.folder, SkyNotes([], [(view, jpeg)]))
        first_time = catalogue.first_time(self._camera) if self._settings.catalogue.max_events else None
        spells_time = (first_time or 0) - _LONGEST_SPELL_S
        forget_sky_before(catalogue.folder, spells_time, max(spells_time, view.time - VIEWS_KEPT_S))

    def _later(self, write: Callable[[], None]) -> None:
        self._worker.submit(partial(self._written, write))

    def _written(self, write: Callable[[], None]) -> None:
        """The search goes on whatever becomes of these notes."""
        folder = self._outputs.catalogue.folder
        try:
            try:
                write()
            except (UserError, OSError):
                write()
            self._is_failing = False
        except Exception as error:
            self._outputs.counts.sky_notes_failed += 1
            if isinstance(error, DamagedDatabase):
                name = f"sky_{self._last_time:.0f}"
                set_aside(folder, name, "the log of the sky is damaged, so it is set aside and begun anew", error)
                with suppress(OSError):
                    folder.sky_log.replace(folder.set_aside / f"{name}.sqlite")
            elif not self._is_failing:
                tell(f"cannot note down the sky ({described(error)}). Until it can, time goes missing from the flux.")
            self._is_failing = True


def _is_worth_a_view(old: Calibration, new: Calibration) -> bool:
    """Sooner than usual when the focus changes, or the plate or the stars come or go, so that the pages keep up."""
    if new.glimpse is None or old.glimpse is None:
        return new.glimpse is not None
    if not _FIRST_LOOK_S <= (apart_s := abs(new.time - old.time)) < _VIEW_EVERY_S:
        return apart_s >= _VIEW_EVERY_S
    widths_px = [glimpse.star_width_px or 0 for glimpse in (old.glimpse, new.glimpse)]
    is_refocused = max(widths_px) > _CHANGE_OF_WIDTH * min(widths_px)
    return is_refocused or (old.reason, bool(old.stars_matched)) != (new.reason, bool(new.stars_matched))


def _continues(old: Spell, new: Spell) -> bool:
    if new.end_time - old.begin_time > _LONGEST_SPELL_S + 1 or new.plate is not old.plate:
        return False
    depths_mag = [2.5 * np.log10(spell.sigmas_at_mag_0 + 1) for spell in (old, new)]
    return bool(np.minimum(np.abs(depths_mag[0] - depths_mag[1]), 1).mean() < _CHANGE_MAG)


def _joined(old: Spell, new: Spell) -> Spell:
    share = new.hours / (old.hours + new.hours)
    names = ("period_s", "psf_sigma_px", "gains", "zero_points_mag", "cloud_share")
    means = {name: (1 - share) * getattr(old, name) + share * getattr(new, name) for name in names}
    return replace(old, end_time=new.end_time, trials=np.r_[old.trials, new.trials], **means)
