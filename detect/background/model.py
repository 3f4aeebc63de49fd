"""The running model of the sky: what each pixel should read, and how far it strays."""

from collections.abc import Sequence

import numpy as np

from calibration.clipping import ClipLevel
from calibration.noise import Noise, hidden_variance, measure_noise, sky_pixels
from calibration.trail import ChargeTrail, Lines, measure_trail, sample_lines, trail_in
from detect.background.coverage import SkyCoverage
from detect.background.finish import Blazes, finish
from detect.background.first_frames import LEARNING_FRAMES, MIN_LEARNING_FRAMES, first_sky, likely_variance
from detect.background.first_look import FirstLook, first_look
from detect.background.margins import PictureBox
from detect.background.ripples import Ripples
from detect.background.sky import SmoothSky
from detect.background.streak_noise import StreakNoise
from detect.background.tile_trust import TileTrust
from detect.background.twinkling import Twinkling, find_twinkle, measure_twinkling
from detect.background.whiten import (
    CLIP_SIGMA,
    MAX_SKEW,
    STAR_TWINKLE,
    FrameLevels,
    Whitened,
    whiten_and_learn,
)
from detect.model.claims import FREE
from detect.model.counts_ring import SATURATED
from detect.model.history import COUNTS_FRAMES, RECENT_FRAMES, History
from detect.model.settings import BackgroundSettings
from detect.model.sky_maps import FrameView, SkyMaps
from detect.model.tiles import spread, tile_quantiles
from detect.sensor.correct import Correction
from detect.sensor.correlation import Correlation
from detect.sensor.flaws import Flaws
from detect.sensor.pickup import Pickup
from detect.sensor.shake import ShakeRemover
from detect.sensor.smear import measure_smear, remove_smear
from kernels.crew import ALONE, Band, Crew
from kernels.decorators import Array

# A value is a guess, tried on simulated skies and a few real clips, unless its comment derives it.
_NOISE_EVERY_FRAMES, _TWINKLE_EVERY_FRAMES, _PICKUP_EVERY_FRAMES = 256, 32, 64  # each costs a frame's time
_GAIN_EVERY_FRAMES = 32  # the map costs a tenth of a frame's time, and changes slowly
_TRAIL_EVERY_FRAMES = 8192  # it changes only with the sensor's temperature
_DAMPED_TRUST = 0.8  # a tile with less counts as disturbed
_CLOUDY_TILE_SHARES = 0.03, 0.1  # bright stars alone disturb up to the first; from the second on, the sky is cloudy
TWINKLINGS = 0.08, 0.2  # of the stars' light, from where it begins to matter to where it does in full
_KURTOSES = 0.08, 0.2  # likewise
_LEAST_VARIANCE = 1e-6  # a black, white or frozen frame has none
_ROUNDING_VARIANCE = 1 / 12  # of whole counts
_MIN_NEIGHBOUR_SHARE = 0.6  # of the variance that a quarter of a tile's pixels exceed
_VARIANCE_STEPS, _SETTLED_RATIO, _VARIANCE_FACTORS = 8, 1.25, (1e-2, 1e4)  # for a frame whose noise is not the model's
_QUIET_STAR_SIGMA, _DAMPING_PER_SIGMA, _DAMPING_DECAY = 0.6, 8, 0.95  # of the stars' mean excess; the last, each frame
_CENTRING_RATE, _MAX_CENTRE_SIGMA, _WHITE_FACTORS = 1 / 8, 0.3, (0.7, 1.2)  # beyond these the model itself is wrong
_MIN_WHITE_POWER = 0.25  # a repeated frame has none, and must not swing the factor
_FLOORED_RATIO = 2  # a sky this near to the least variance has no noise of its own to measure
_RESUMING_RATIO = 3.0  # of variances; a key frame, with which a stream resumes, is noisier than the rest
MIN_PLAINNESS = 0.9  # of a sky that counts as plain
_PLAIN_FRAMES, _STUDY_EVERY_FRAMES, _RESTING_RATIO = 32, 4, 1.1
_MAX_GLOBAL_GAIN = 20.0  # either way, so that a black frame cannot blow up the paper's equalisation


class Background:
    """Turns raw frames into the history's `counts` and `white`, and learns from each."""

    def __init__(
        self, settings: BackgroundSettings, correction: Correction, history: History, crew: Crew = ALONE
    ) -> None:
        self._settings, self._correction, self._history, self._crew = settings, correction, history, crew
        shape, light_crew = (history.height, history.width), crew.for_light_work(history.mask.size)
        self.maps = SkyMaps(*(np.zeros(shape, kind) for kind in (np.float32, np.float32, np.float32, np.uint8)))
        self.noise = Noise(0.0, 1.0, 0.0)
        self._sky_variance, self._min_variance = 1.0, settings.min_variance
        self._light_crew, self.coverage = light_crew, SkyCoverage(history.mask)
        self._sky = SmoothSky(history.width, history.height, light_crew)
        self._ripples = Ripples(history.width, history.height, light_crew)
        self.tile_trust = TileTrust(history.width, history.height)
        self._twinkling = Twinkling()
        self._star_damping = 1.0
        self._powers = np.zeros((3, *self._sky.roughness.shape), np.float32)
        self._blazing = np.zeros((history.height, self._sky.roughness.shape[1]), bool)
        self._sky_pixels = np.zeros(0, np.intp)
        self._frames_seen = self._frames_unstudied = self._plain_frames = 0
        self._is_damped = False
        self.cloudiness = 0.0  # 0 under a clear sky, where a few bright stars disturb their tiles, and 1 if many are
        self._variance_factor, self._white_centre, self._white_factor = 1.0, 0.0, 1.0
        self.saturation_counts = settings.saturation_counts
        self._clip_level = ClipLevel(settings.saturation_counts)
        self._frame = np.zeros(shape, np.float32)
        self.gain = np.zeros(shape, np.float32)  # the sigmas that a count of faint light adds to a whitened pixel
        self.picture = PictureBox(0, 0, history.width - 1, history.height - 1)
        # A header's row is masked, and must not pass for a saturated one.
        self._first_free_row = int((history.mask == FREE).any(axis=1).argmax())
        self._trail, self._smear, self._trail_lines = ChargeTrail(), 0.0, list[Lines]()
        self._pickup, self._shake = Pickup(history.width), ShakeRemover(self.maps, history.mask)
        self._correlation = Correlation(history.width, history.height, light_crew)
        self.streak_noise = StreakNoise(history.width, history.height, light_crew)

    @property
    def flaws(self) -> Flaws:
        trail, correlation = self._trail, self._correlation
        correlations = correlation.along_rows, correlation.along_columns, correlation.in_time
        added = self._pickup.amplitude_sigma, self._smear, self._shake.rms_px, self.twinkling
        return Flaws(*(round(value, 3) for value in (trail.row_share, trail.column_share, *correlations, *added)))

    @property
    def variance_in_sums(self) -> float:
        """What a pixel adds to the variance of a sum over a streak, in units of its own: 1 for white noise."""
        return self.streak_noise.variance / self._correlation.variance_gain

    @property
    def noise_counts(self) -> float:
        """The sigma of a sky pixel in the newest frame."""
        return max(float(self._sky_variance * self._variance_factor), _LEAST_VARIANCE) ** 0.5

    @property
    def plainness(self) -> float:
        """1 where noise is all that could pass for a meteor; 0 with changing light, twinkling or spiky noise."""
        if self._star_damping > 1 or not self._sky.is_calm:
            return 0.0
        twinkling, spikes = _ramp(self.twinkling, *TWINKLINGS), _ramp(self.streak_noise.excess_kurtosis, *_KURTOSES)
        return (1 - self.cloudiness) * (1 - twinkling) * (1 - spikes)

    @property
    def twinkling(self) -> float:
        return self._twinkling.bright

    def skew(self) -> float:
        """The s of `whiten_and_learn`, for a sky pixel."""
        return min(self.noise.variance_per_count / self.noise_counts, MAX_SKEW)

    def variance_at(self, pixels: Array) -> Array:
        """Of the newest frame, at flat indices, as it counts in a sum."""
        variance = np.maximum(self.maps.variance.ravel()[pixels] * self._variance_factor, self._min_variance)
        return np.asarray(variance * np.float32(self.variance_in_sums))

    def start(self, raw_frames: Sequence[Array], may_wait: bool = False) -> bool:
        """Learn afresh from frames, which may then be pushed. Returns True instead if it waits for more of them."""
        first = raw_frames[:LEARNING_FRAMES]
        self._choose_sky_pixels(sum(first[1:8], first[0].astype(np.float32)))
        self._trail, self._trail_lines, samples = measure_trail(first), [], self._sky_samples(first)
        frames = list(raw_frames)
        if self._correction.is_needed:
            self._correction.set_bias(measure_noise(samples).bias_counts)
        if self._needs_restoring:
            frames = [np.rint(self._restored(raw)).clip(0, SATURATED).astype(np.uint16) for raw in raw_frames]
        self._min_variance = max(self._settings.min_variance, hidden_variance(samples[:, ::4]), _ROUNDING_VARIANCE)
        sky = first_sky(frames, self._min_variance)
        if sky.lingering_light and may_wait:
            return True
        frames = [frames[number] for number in sky.chosen] if len(sky.chosen) >= MIN_LEARNING_FRAMES else frames
        self.noise = measure_noise(self._sky_samples(frames))
        mean, trend, variance, _ = self.maps
        mean[:], trend[:] = sky.mean, 0
        self._twinkling, self._star_damping = measure_twinkling(frames, mean, self.noise), 1.0
        variance[:] = np.maximum(likely_variance(sky, self.noise.variance_per_count), self._min_variance)
        self._raise_quiet_pixels()
        for part in (
            self._sky,
            self._ripples,
            self.tile_trust,
            self._pickup,
            self._shake,
            self._correlation,
            self.streak_noise,
        ):
            part.restart()
        for frame in frames[::2]:
            self._pickup.look(frame, mean, variance)
        self._pickup.find_tones()
        self._smear = measure_smear(mean, self.noise.variance**0.5, self.saturation_counts)
        self._sky_variance = self.noise.variance
        self.picture = PictureBox.of(mean, max(self.noise.variance, 1.0) ** 0.5)
        self._find_twinkle((0, len(mean)))
        self._frames_seen = self._frames_unstudied = self._plain_frames = 0
        self._variance_factor, self._white_centre, self._white_factor = 1.0, 0.0, 1.0
        return False

    def still_fits(self, raw: Array) -> bool:
        """Whether a frame that comes after a pause shows the sky as it was learnt, with the stars in their places."""
        (mean, _, variance, twinkle), is_free, self._plain_frames = self.maps, self._history.mask == FREE, 0
        residuals = self._restored(raw) - self._sky.with_haze(mean)
        residuals -= np.median(residuals[::8, ::8])
        squares = np.minimum(
            residuals**2 / np.maximum(variance * self._variance_factor, self._min_variance), CLIP_SIGMA**2
        )
        sky, stars = squares[is_free], squares[is_free & (twinkle > STAR_TWINKLE)]
        is_usual = sky.size and 1 / _RESUMING_RATIO < sky.mean() < _RESUMING_RATIO
        return bool(is_usual and self.coverage.area_share > 0.5 and stars.sum() <= _RESUMING_RATIO * stars.size)

    def push(self, raw: Array | None) -> None:
        """Fill the history's newest slots; None stands for a frame that never came.

        While the sky is plain and a first look shows no change, most frames are only whitened, by what is known.
        """
        history, due = self._history, self.coverage.count(raw is not None)
        if raw is None:
            return
        self.saturation_counts = self._clip_level.measure(raw[self._first_free_row :])
        # The tracks have not yet claimed this frame's pixels, but they claimed ahead in the frame before.
        owner = history.owner_before
        frame = self._restored(raw) if self._needs_restoring else self._frame[:0]
        view = FrameView(frame, self.maps.mean, self.maps.variance, owner, raw)
        self._frames_unstudied += 1
        look = self._first_look(view) if self._may_rest() else None
        if look and (look.has_changed or not 1 / _RESTING_RATIO < look.variance_ratio < _RESTING_RATIO):
            self._plain_frames, look = 0, None
        if studies := look is None:
            view = self._cleaned(view)
        levels = self._levels_after(view, look)
        counts, white, narrow = history.newest_counts, history.newest_white, history.counts.narrow
        narrow_counts = narrow[history.newest % COUNTS_FRAMES] if len(narrow) else history.mask[:0]
        maps_gain = self._frames_seen % _GAIN_EVERY_FRAMES == 0
        out = Whitened(counts, narrow_counts, white, self._powers, self._blazing, self.gain[: None if maps_gain else 0])
        sheets, trust = self._sky.sheets, self.tile_trust.trust_sheet
        self._crew.in_bands(whiten_and_learn, len(raw), view, self.maps, sheets, trust, levels, out)
        self._frames_seen += 1
        self._correlation.remove(white, owner)
        if studies:
            self._study(white)
        blazes = Blazes(self._blazing[: None if self._is_damped else 0], view, self.maps, sheets, levels)
        codes = history.white[history.newest % RECENT_FRAMES]
        self._light_crew.in_bands(finish, len(white), white, self.streak_noise.sheet, blazes, codes)
        if maps_gain:
            self.streak_noise.scale_gain(self.gain, self.tile_trust.trust * self._correlation.variance_gain**0.5)
        sample = raw[4::16, 4::16]
        history.scenes[history.newest % COUNTS_FRAMES] = int(sample.sum()) / sample.size, self.noise_counts
        if due:
            self.coverage.measure(self.maps, self._variance_factor, self.tile_trust.trust, counts, raw, owner)
        self._renew_if_due(raw)

    def _may_rest(self) -> bool:
        return self._plain_frames > _PLAIN_FRAMES and (self._frames_seen + 1) % _STUDY_EVERY_FRAMES != 0

    def _first_look(self, view: FrameView) -> FirstLook:
        return first_look(view, self.maps, self._sky.sheets, self._levels())

    def _levels_after(self, view: FrameView, look: FirstLook | None) -> FrameLevels:
        for _ in range(_VARIANCE_STEPS):  # clipping hides most of a large change, so it is approached in steps
            ratio, star_excess, _ = look or self._first_look(view)
            self._variance_factor = _within(self._variance_factor * ratio, *_VARIANCE_FACTORS)
            if 1 / _SETTLED_RATIO < ratio < _SETTLED_RATIO:
                break
        # When all stars change at once, as with the gain, they are held down until the model has caught up.
        damping = _DAMPING_PER_SIGMA * (abs(star_excess) - _QUIET_STAR_SIGMA)
        self._star_damping = max(1.0, _DAMPING_DECAY * self._star_damping, damping)
        return self._levels()

    def _study(self, white: Array) -> None:
        """Learns from a whitened frame how its noise lies, and where it is not to be trusted."""
        frames, self._frames_unstudied = self._frames_unstudied, 0
        self._normalise(*self._powers.sum(axis=(1, 2)).tolist())
        is_floored = self._sky_variance < _FLOORED_RATIO * self._settings.min_variance
        self.streak_noise.measure(white, self._history.owner_before, self.maps.twinkle, is_floored)
        self.tile_trust.update(self.streak_noise.bins)
        trust, sky_trust = self.tile_trust.trust, float(self._sky.sheets.variance_factor.max()) ** -0.5
        self.streak_noise.damp(trust)
        self._is_damped = min(trust.min(), self.streak_noise.tile_shares.min(), sky_trust) < _DAMPED_TRUST
        disturbed = np.count_nonzero((self._ripples.shares > 1 - _DAMPED_TRUST) | (trust < _DAMPED_TRUST))
        self.cloudiness = _ramp(disturbed / trust.size, *_CLOUDY_TILE_SHARES)
        has_flaws = self._smear or self._pickup.amplitude_sigma or self._shake.is_active or self._sky.has_banding
        is_plain = not (has_flaws or self._ripples.is_active) and self.plainness >= MIN_PLAINNESS
        self._plain_frames = self._plain_frames + frames if is_plain else 0
        turn, height = (self._frames_seen - 1) % _TWINKLE_EVERY_FRAMES + 1, self._history.height
        self._find_twinkle(
            (max(turn - frames, 0) * height // _TWINKLE_EVERY_FRAMES, turn * height // _TWINKLE_EVERY_FRAMES)
        )

    def _renew_if_due(self, raw: Array) -> None:
        if self._frames_seen % _TWINKLE_EVERY_FRAMES == 0:
            self._sky_variance = float(np.median(self.maps.variance.ravel()[self._sky_pixels[::16]]))
        if self._frames_seen % _NOISE_EVERY_FRAMES == 0:
            self.renew_noise()
        if self._frames_seen % _TRAIL_EVERY_FRAMES >= _TRAIL_EVERY_FRAMES - LEARNING_FRAMES:
            self._trail_lines.append(sample_lines(raw))
        elif self._trail_lines:
            self._trail, self._trail_lines = trail_in(self._trail_lines), []

    @property
    def _needs_restoring(self) -> bool:
        return bool(self._correction.is_needed or self._trail.row_share or self._trail.column_share)

    def _restored(self, raw: Array) -> Array:
        """The counts as the sensor gathered them. The result is valid until the next call."""
        self._correction.apply(raw, self._frame)
        self._trail.undo(self._frame)
        return self._frame

    def _changeable(self, view: FrameView) -> FrameView:
        return view if len(view.frame) else view._replace(frame=self._restored(view.raw))

    def _cleaned(self, view: FrameView) -> FrameView:
        """Without what the camera and its mount added. It also fills the sky's sheets."""
        (mean, _, variance, _), history, frames = self.maps, self._history, self._frames_unstudied
        sheets, sigma = self._sky.sheets, max(self.noise_counts, self._min_variance**0.5)
        if self._smear:
            remove_smear((view := self._changeable(view)).frame, mean, self._smear)
        if self._settings.equalisation == "local":
            self._sky.measure(view, sigma, self.noise.variance_per_count)
        elif self._settings.equalisation == "global":
            bias, frame = self.noise.bias_counts, (view := self._changeable(view)).frame
            seen, wanted = (float(image.ravel()[self._sky_pixels].mean()) - bias for image in (frame, mean))
            frame[:] = bias + (frame - bias) * (
                _within(wanted / seen, 1 / _MAX_GLOBAL_GAIN, _MAX_GLOBAL_GAIN) if seen > 0 else 1.0
            )
        history.shifts[history.newest % COUNTS_FRAMES] = self._shake.measure(view, sheets, frames)
        if self._shake.is_active:
            self._shake.steady((view := self._changeable(view)).frame, 1 / self._settings.block_frames)
        if self._frames_seen % _PICKUP_EVERY_FRAMES == _PICKUP_EVERY_FRAMES - 1:
            self._pickup.look(view.frame if len(view.frame) else view.raw, self._sky.with_haze(mean), variance)
            self._pickup.find_tones()
        if self._pickup.amplitude_sigma:
            self._pickup.remove(view := self._changeable(view), sheets, sigma)
        if self._settings.equalisation == "local":
            self._ripples.take_up(view, sheets, self._variance_factor, frames)
        return view

    def _normalise(self, squares: float, pixels: float, total: float) -> None:
        """A long track sums a thousand pixels, so an offset of 0.01 sigma would add 0.3 sigma to it."""
        if pixels:
            rate = max(1 / self._frames_seen, _CENTRING_RATE)
            self._white_centre = _within(
                self._white_centre + rate * total / pixels, -_MAX_CENTRE_SIGMA, _MAX_CENTRE_SIGMA
            )
            power = max(squares / pixels, _MIN_WHITE_POWER)
            self._white_factor = _within(self._white_factor * power ** (-rate / 2), *_WHITE_FACTORS)
            if self._settings.equalisation == "local":
                self._sky.learn_roughness(self._powers, squares / pixels, self.noise_counts**2 <= self._min_variance)

    def _find_twinkle(self, band: Band) -> None:
        find_twinkle(self.maps, self._twinkling, max(self._sky_variance, self._min_variance) ** 0.5, band)

    def _levels(self) -> FrameLevels:
        settings = self._settings
        return FrameLevels(
            self.noise.variance_per_count,
            self._variance_factor,
            float(self._min_variance),
            self._white_centre,
            self._white_factor,
            float(self.saturation_counts),
            1 / settings.block_frames,
            self._star_damping,
        )

    def _choose_sky_pixels(self, mean: Array) -> None:
        low, high = self._settings.sky_low_percentile, self._settings.sky_high_percentile
        self._sky_pixels = sky_pixels(mean, self._history.mask == FREE, low, high)

    def _sky_samples(self, frames: Sequence[Array]) -> Array:
        return np.stack([frame.ravel()[self._sky_pixels] for frame in frames])

    def _raise_quiet_pixels(self) -> None:
        """A pixel of dithered or hard-compressed video may rest for long, and then jump as far as its neighbours."""
        variance = self.maps.variance
        least = _MIN_NEIGHBOUR_SHARE * spread(tile_quantiles(variance, 0.75), variance.shape)
        np.maximum(variance, least, out=variance)

    def renew_noise(self) -> None:
        """From the latest frames, in which the stars have been steadied."""
        history = self._history
        slots = history.slots(LEARNING_FRAMES)
        if len(slots) >= LEARNING_FRAMES // 2:
            self._choose_sky_pixels(self.maps.mean)
            frames = [history.counts.stored[slot] for slot in slots]
            self.noise = measure_noise(self._sky_samples(frames))
            self._smear = measure_smear(self._sky.with_haze(self.maps.mean), self.noise_counts, self.saturation_counts)
            self._raise_quiet_pixels()
            self._twinkling = measure_twinkling(frames, self.maps.mean, self.noise)


def _within(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def _ramp(value: float, low: float, high: float) -> float:
    return _within((value - low) / (high - low), 0.0, 1.0)
