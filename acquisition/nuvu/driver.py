"""A Nuvu camera. It leans on as few of the SDK's unknowns as it can; docs/camera.md lists them."""

import math
from contextlib import suppress
from ctypes import byref, c_int, create_string_buffer
from typing import Any, NamedTuple

import numpy as np

from acquisition.camera import CameraError
from acquisition.clock import SYSTEM_CLOCK, Clock
from acquisition.emccd import EmccdStatus, Exposure
from acquisition.nuvu import binding
from acquisition.nuvu.binding import ASK_CAMERA, TEXT_BYTES, Library
from acquisition.nuvu.errors import GPS_TROUBLE, NEEDS_A_STOP, Code, NuvuError
from acquisition.nuvu.settings import EmccdSettings
from acquisition.nuvu.stamps import stamp_time

_LATE_FRAME_S = 1.0  # the vendor's practice
_WITHOUT_GPS_S = 60  # for a camera that gives no frames at all while it has no lock


class ReadoutMode(NamedTuple):
    number: int
    is_em: bool
    horizontal_hz: int
    vertical_hz: int


class NuvuCamera:
    def __init__(self, library: Library, settings: EmccdSettings, clock: Clock = SYSTEM_CLOCK) -> None:
        self.frame_period_s = settings.exposure_s
        self.readout_s = 0.0
        self.readout_mode = 0
        self.stamp_status: int | None = None  # of the last frame; nobody knows what its bits mean
        self._library, self._settings, self._clock = library, settings, clock
        self._handle: int | None = None
        self._running = self._first_frame_is_due = self._gps_locked = False
        self._timestamp_mode = binding.NO_TIMESTAMP
        self._timer_zero = self._last_arrival = 0.0
        self._try_gps_at = -math.inf
        self._stamp_lead_s: float | None = None  # the last frame's stamp, less its arrival
        self._timer_is_sound = False

    def open(self) -> None:
        self.close()
        try:
            self._open_by_serial()
            self._load_readout_mode()  # nothing else is accepted before it
            self.set_shutter(False)
            self.set_gain(1)
            self._cool()
            self._set_geometry()
            self._set_timing()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with suppress(CameraError):
            self.stop()
        with suppress(CameraError):
            self._call("ncCamClose")
        self._handle, self._running = None, False

    def set_shutter(self, is_open: bool) -> None:
        self._change("ncCamSetShutterMode", binding.SHUTTER_OPEN if is_open else binding.SHUTTER_CLOSED)

    def set_gain(self, gain: int) -> None:
        try:
            self._change("ncCamSetCalibratedEmGain", gain)
        except NuvuError:
            if gain > 1:
                raise
            # A warm detector refuses even gain 1, and the old gain may come back as it cools.
            self._change("ncCamSetRawEmGain", self._get("ncCamGetRawEmGainRange")[0])

    def set_temperature(self, target_c: float) -> None:
        self._call("ncCamSetTargetDetectorTemp", target_c)

    def safe_power_off_c(self) -> float:
        return self._get("ncCamGetSafeShutdownTemperature")[0]

    def status(self) -> EmccdStatus:
        [temperature_c] = self._get("ncCamGetDetectorTemp")
        [gain] = self._get("ncCamGetCalibratedEmGain", ASK_CAMERA)
        [shutter] = self._get("ncCamGetShutterMode", ASK_CAMERA)
        if self._running:
            self._check_gps()
        return EmccdStatus(temperature_c, gain, shutter != binding.SHUTTER_CLOSED)

    def start(self) -> None:
        """Falls back from GPS to the camera's own clock, and from that to none. Each start tries GPS again."""
        tries_gps = self._settings.timestamps == "gps" and self._clock.monotonic() >= self._try_gps_at
        modes = [binding.GPS_TIMESTAMP] * tries_gps + [binding.INTERNAL_TIMESTAMP]
        self._call("ncCamResetTimer", 0.0)
        self._timer_zero = self._last_arrival = self._clock.monotonic()
        for self._timestamp_mode in modes:
            with suppress(NuvuError):
                self._call("ncCamSetTimestampMode", self._timestamp_mode)
                self._call("ncCamStart", binding.CONTINUOUS)
                break
        else:
            self._timestamp_mode = binding.NO_TIMESTAMP
            with suppress(NuvuError):
                self._call("ncCamSetTimestampMode", self._timestamp_mode)
            self._call("ncCamStart", binding.CONTINUOUS)
        self._running = self._first_frame_is_due = True
        self._check_gps()

    def stop(self) -> None:
        if self._running:
            self._running = False
            self._call("ncCamAbort")
            with suppress(NuvuError):  # its effect is not published, so `read` does not count on it
                self._call("ncCamFlushReadQueues")

    def read(self) -> Exposure:
        if self._first_frame_is_due:
            self._pass_over_old_frames()
            self._first_frame_is_due = False
        image, overwritten = self._read_slot()
        if not image:
            raise CameraError("ncCamReadChronological gave no frame and no error")
        # The slot may be used again at any time. Overscan rows come last, so they are simply not copied.
        pixels = np.ctypeslib.as_array(image, (self._settings.height, self._settings.width)).copy()
        time = self._exposure_start(image)
        arrival = self._arrival(image)
        self._stamp_lead_s = None if time is None else time - arrival
        return Exposure(pixels, time, self._gps_locked, arrival, max(0, overwritten))

    def readout_modes(self) -> list[ReadoutMode]:
        modes = []
        for number in range(1, self._get("ncCamGetNbrReadoutModes")[0] + 1):
            amplifier, vertical, horizontal, name = c_int(), c_int(), c_int(), create_string_buffer(TEXT_BYTES)
            self._call("ncCamGetReadoutMode", number, byref(amplifier), name, byref(vertical), byref(horizontal))
            modes.append(ReadoutMode(number, amplifier.value == binding.EM_AMPLIFIER, horizontal.value, vertical.value))
        return modes

    def overscan_rows(self) -> int:
        return self._get("ncCamGetOverscanLines")[0]

    def _open_by_serial(self) -> None:
        library, wanted, text = self._library, self._settings.serial, create_string_buffer(TEXT_BYTES)
        [cameras] = library.get("ncControllerListOpen")
        try:
            serials = []
            for index in range(library.get("ncControllerListGetSize", cameras)[0]):
                library.call("ncControllerListGetSerial", cameras, index, text, TEXT_BYTES)
                serials.append(text.value.decode(errors="replace").strip())
            if "0.0.0" in serials:
                raise CameraError("libnuvu garbles its commands; it must be loaded before numpy and libstdc++")
            if wanted not in serials:
                raise CameraError(
                    f"no free camera has the serial number {wanted!r} (found: {', '.join(serials) or 'none'}); "
                    "check camera.serial, the power and the cables, and that no other program holds it"
                )
            [self._handle] = library.get(
                "ncCamOpenFromList", cameras, serials.index(wanted), self._settings.ring_frames
            )
        finally:
            with suppress(NuvuError):
                library.call("ncControllerListFree", cameras)
        self._call("ncCamGetSerialNumber", text)
        if (opened := text.value.decode(errors="replace").strip()) != wanted:
            raise CameraError(f"camera {opened} opened in place of {wanted}; check camera.serial")

    def _load_readout_mode(self) -> None:
        modes = [mode for mode in self.readout_modes() if mode.is_em]
        chosen = [mode for mode in modes if self._settings.readout_mode in (None, mode.number)]
        if not chosen:
            # A wrong setting must not keep a killed station's shutter open. Loading a mode drops the gain.
            self._call("ncCamSetReadoutMode", 1)
            self.set_shutter(False)
            numbers = ", ".join(str(mode.number) for mode in modes) or "none"
            raise CameraError(f"camera.readout_mode must be an EM mode; this camera's are: {numbers}")
        self.readout_mode = max(chosen, key=lambda mode: (mode.horizontal_hz, mode.vertical_hz)).number
        self._call("ncCamSetReadoutMode", self.readout_mode)

    def _cool(self) -> None:
        coldest_c, warmest_c = self._get("ncCamGetCalibratedEmGainTempRange")
        if not coldest_c <= self._settings.temperature_c <= warmest_c:
            raise CameraError(f"EM gain is calibrated from {coldest_c:g} to {warmest_c:g} C; set camera.temperature_c")
        self.set_temperature(self._settings.temperature_c)

    def _set_geometry(self) -> None:
        settings, wanted = self._settings, [self._settings.width, self._settings.height]
        self._call("ncCamSetBinningMode", settings.binning, settings.binning)
        whole = self._get("ncCamGetSize")
        if settings.left + settings.width > whole[0] or settings.top + settings.height > whole[1]:
            raise CameraError(
                f"the binned sensor has {whole[0]} x {whole[1]} pixels; "
                "make camera.left, top, width and height fit in it"
            )
        # Whether a region counts binned pixels or the sensor's is not known, so the size that results decides.
        for scale in (1, settings.binning):
            if self._get("ncCamGetSize") != wanted:
                self._call("ncCamSetMRoiSize", 0, scale * settings.width, scale * settings.height)
                self._call("ncCamSetMRoiPosition", 0, scale * settings.left, scale * settings.top)
                self._call("ncCamMRoiApply")
        if (size := self._get("ncCamGetSize")) != wanted:
            raise CameraError(f"the camera makes that region {size[0]} x {size[1]}; set camera.width and height so")

    def _set_timing(self) -> None:
        self._call("ncCamSetExposureTime", 1000 * self._settings.exposure_s)
        try:
            self._call("ncCamSetWaitingTime", 0.0)
        except NuvuError as error:
            if error.code != Code.CAM_NO_FEATURE:
                raise
        self.readout_s = self._get("ncCamGetReadoutTime")[0] / 1000
        self.frame_period_s = max(self._get("ncCamGetExposureTime", ASK_CAMERA)[0] / 1000, self.readout_s)
        self._call("ncCamSetTimeout", math.ceil(1000 * (self.frame_period_s + self.readout_s + _LATE_FRAME_S)))

    def _pass_over_old_frames(self) -> None:
        """The ring may keep frames from before the start. The first new one holds the charge of the idle time."""
        for _ in range(self._settings.ring_frames + 1):
            asked_at = self._clock.monotonic()
            if not self._may_be_old(self._read_slot()[0], asked_at):
                return

    def _may_be_old(self, image: Any, asked_at: float) -> bool:
        """Any of three clocks may say so: ours, the library's and the camera's."""
        started_at, now = self._timer_zero, self._clock.monotonic()
        if now < started_at + self.frame_period_s:
            return True
        if self._timer_is_sound and not started_at <= self._arrival_by_timer(image) <= now + self.frame_period_s:
            return True
        if now - asked_at > self.frame_period_s / 2:
            return False  # the ring was empty, whatever a camera's clock that has fallen behind may say
        stamp, lead_s = self._exposure_start(image), self._stamp_lead_s
        return stamp is not None and lead_s is not None and stamp - lead_s < started_at

    def _read_slot(self) -> list[Any]:
        try:
            return self._get("ncCamReadChronological")
        except NuvuError as error:
            if error.code in GPS_TROUBLE:
                self._try_gps_at = self._clock.monotonic() + _WITHOUT_GPS_S
            raise

    def _check_gps(self) -> None:
        try:
            mode, valid = self._get("ncCamGetTimestampMode", ASK_CAMERA)
        except NuvuError:
            mode = valid = 0
        self._gps_locked = mode == self._timestamp_mode == binding.GPS_TIMESTAMP and valid != 0

    def _exposure_start(self, image: Any) -> float | None:
        try:
            when, fraction_s, self.stamp_status = self._get("ncCamGetCtrlTimestamp", image)
        except NuvuError as error:
            self._gps_locked &= error.code not in GPS_TROUBLE
            return None
        if (stamp := stamp_time(when, fraction_s, self._clock.time() - self._settings.stamp_offset_s)) is None:
            return None
        marks = self._settings.stamp_marks
        after_start_s = (marks != "exposure_start") * self.frame_period_s + (marks == "readout_end") * self.readout_s
        return stamp + self._settings.stamp_offset_s - after_start_s

    def _arrival(self, image: Any) -> float:
        """By the library's timer, which knows how long the frame lay in the ring, if its answer is possible."""
        now, arrival = self._clock.monotonic(), self._arrival_by_timer(image)
        earliest = max(self._last_arrival, now - (self._settings.ring_frames + 2) * self.frame_period_s)
        self._timer_is_sound = earliest <= arrival <= now
        self._last_arrival = arrival if self._timer_is_sound else now
        return self._last_arrival

    def _arrival_by_timer(self, image: Any) -> float:
        with suppress(NuvuError):
            return self._timer_zero + self._get("ncCamGetHostSystemTimestamp", image)[0] / 1000
        return math.nan

    def _change(self, name: str, value: int) -> None:
        """For settings that some cameras may take only while stopped."""
        try:
            self._call(name, value)
        except NuvuError as error:
            if error.code not in NEEDS_A_STOP or not self._running:
                raise
            self.stop()
            self._call(name, value)
            self.start()

    def _call(self, name: str, *arguments: Any) -> None:
        self._library.call(name, self._open_handle(), *arguments)

    def _get(self, name: str, *arguments: Any) -> list[Any]:
        return self._library.get(name, self._open_handle(), *arguments)

    def _open_handle(self) -> int:
        if self._handle is None:
            raise CameraError("the camera is not open")
        return self._handle
