"""Puts simulated cameras at the other end of the fake library's cable."""

import ctypes
import traceback
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_void_p
from enum import IntEnum
from pathlib import Path
from typing import Any, get_args

from acquisition import CameraError
from acquisition.clock import Clock
from acquisition.nuvu.errors import Code
from sim_camera.scenario.emccd import NoAnswer, NoFrame, SimulatedEmccd
from sim_camera.scenario.nuvu_switches import NuvuSwitches

_Body = CFUNCTYPE(c_int, c_int, POINTER(c_double), c_void_p)
_NO_REPLY = 52
_callbacks: list[Any] = []  # the library holds pointers to them, which keep nothing alive


class _Request(IntEnum):
    """As in fake.h."""

    PRESENT, CONNECT, DISCONNECT, SHUTTER, GAIN, TARGET, STATUS, START, STOP, READ, NOW = range(11)


class FakeNuvu:
    """The controls of the loaded library. A new one unplugs the cameras of the last."""

    def __init__(self, path: Path, switches: NuvuSwitches) -> None:
        self._library = library = ctypes.CDLL(str(path))
        library.fakeNuvuSwitch.argtypes = c_char_p, c_double
        library.fakeNuvuPlug.argtypes = c_char_p, c_int, c_int, c_int, c_double, _Body
        library.fakeNuvuReset()
        _callbacks.clear()
        for name, value in switches:
            number = (
                get_args(NuvuSwitches.model_fields[name].annotation).index(value) if isinstance(value, str) else value
            )
            library.fakeNuvuSwitch(name.encode(), number or 0)

    def plug(self, serial: str, camera: SimulatedEmccd, clock: Clock, size: tuple[int, int], binning: int) -> None:
        """`size` is the width and height of the camera's frames, which show the whole sensor at `binning`."""

        def body(request: int, values: Any, pixels: int) -> int:
            try:
                for k, value in enumerate(_serve(camera, clock, _Request(request), values, pixels)):
                    values[k] = value
            except CameraError as error:
                return {NoAnswer: _NO_REPLY, NoFrame: Code.GRAB_TIMEOUT}.get(type(error), Code.GENERIC_ERROR)
            except Exception:  # ctypes would go on with an undefined result
                traceback.print_exc()
                return Code.GENERIC_ERROR
            return 0

        _callbacks.append(_Body(body))
        self._library.fakeNuvuPlug(serial.encode(), *size, binning, 1000 * camera.readout_s, _callbacks[-1])

    def open_handles(self) -> int:
        return int(self._library.fakeNuvuHandles())


def _serve(camera: SimulatedEmccd, clock: Clock, request: _Request, values: Any, pixels: int) -> tuple[float, ...]:
    match request:
        case _Request.PRESENT if not camera.is_reachable():
            raise NoAnswer
        case _Request.CONNECT:
            camera.connect()
        case _Request.DISCONNECT:
            camera.close()
        case _Request.SHUTTER:
            camera.set_shutter(bool(values[0]))
        case _Request.GAIN:
            camera.set_gain(round(values[0]))
        case _Request.TARGET:
            camera.set_temperature(values[0])
        case _Request.STATUS:
            status = camera.status()
            return status.temperature_c, status.gain, status.shutter_open, camera.has_gps_lock(), camera.unread_frames()
        case _Request.START:
            camera.frame_period_s, camera.ring_frames = values[0], round(values[1])
            camera.start()
        case _Request.STOP:
            camera.stop()
        case _Request.READ:
            camera.timeout_s, lost_before = values[0], camera.lost["never_delivered"]
            frame = camera.read()
            ctypes.memmove(pixels, frame.pixels.ctypes.data, frame.pixels.nbytes)
            lost_on_link = camera.lost["never_delivered"] - lost_before
            return frame.time or 0, frame.arrived_at, frame.overwritten, frame.gps_locked, lost_on_link
        case _Request.NOW:
            return (clock.monotonic(),)
    return ()
