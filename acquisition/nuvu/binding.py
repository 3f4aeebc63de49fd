"""The functions of libnuvu that we use, with their signatures."""

import ctypes
import locale
import os
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_long, c_uint16, c_void_p
from pathlib import Path
from typing import Any

from acquisition.camera import CameraError
from acquisition.nuvu.errors import NuvuError

ASK_CAMERA = 1  # and not the library's cache
EM_AMPLIFIER = 1
SHUTTER_OPEN, SHUTTER_CLOSED = 1, 2
NO_TIMESTAMP, INTERNAL_TIMESTAMP, GPS_TIMESTAMP = 0, 1, 2
CONTINUOUS = 0
TEXT_BYTES = 256  # some functions take no size, and write at most 32


class Tm(ctypes.Structure):
    """All of glibc's struct tm: the library may write the last two fields too."""

    _fields_ = (
        *((name, c_int) for name in ("sec", "min", "hour", "mday", "mon", "year", "wday", "yday", "isdst")),
        ("gmtoff", c_long),
        ("zone", c_char_p),
    )


Image = POINTER(c_uint16)
_Handle, _Int, _Double = c_void_p, POINTER(c_int), POINTER(c_double)

# All return an int, which is 0 for success. All are in the SDK's headers of 2018 and in later ones.
SIGNATURES: dict[str, tuple[Any, ...]] = {
    "ncControllerListOpen": (POINTER(_Handle),),
    "ncControllerListFree": (_Handle,),
    "ncControllerListGetSize": (_Handle, _Int),
    "ncControllerListGetSerial": (_Handle, c_int, c_char_p, c_int),
    "ncCamOpenFromList": (_Handle, c_int, c_int, POINTER(_Handle)),
    "ncCamClose": (_Handle,),
    "ncCamGetSerialNumber": (_Handle, c_char_p),
    "ncCamGetNbrReadoutModes": (_Handle, _Int),
    "ncCamGetReadoutMode": (_Handle, c_int, _Int, c_char_p, _Int, _Int),
    "ncCamSetReadoutMode": (_Handle, c_int),
    "ncCamSetBinningMode": (_Handle, c_int, c_int),
    "ncCamSetMRoiSize": (_Handle, c_int, c_int, c_int),
    "ncCamSetMRoiPosition": (_Handle, c_int, c_int, c_int),
    "ncCamMRoiApply": (_Handle,),
    "ncCamGetSize": (_Handle, _Int, _Int),
    "ncCamGetOverscanLines": (_Handle, _Int),
    "ncCamGetReadoutTime": (_Handle, _Double),
    "ncCamSetExposureTime": (_Handle, c_double),
    "ncCamGetExposureTime": (_Handle, c_int, _Double),
    "ncCamSetWaitingTime": (_Handle, c_double),
    "ncCamSetTimeout": (_Handle, c_int),
    "ncCamSetCalibratedEmGain": (_Handle, c_int),
    "ncCamGetCalibratedEmGain": (_Handle, c_int, _Int),
    "ncCamGetCalibratedEmGainTempRange": (_Handle, _Double, _Double),
    "ncCamSetRawEmGain": (_Handle, c_int),
    "ncCamGetRawEmGainRange": (_Handle, _Int, _Int),
    "ncCamSetTargetDetectorTemp": (_Handle, c_double),
    "ncCamGetDetectorTemp": (_Handle, _Double),
    "ncCamGetSafeShutdownTemperature": (_Handle, _Double, _Int),
    "ncCamSetShutterMode": (_Handle, c_int),
    "ncCamGetShutterMode": (_Handle, c_int, _Int),
    "ncCamSetTimestampMode": (_Handle, c_int),
    "ncCamGetTimestampMode": (_Handle, c_int, _Int, _Int),
    "ncCamGetCtrlTimestamp": (_Handle, Image, POINTER(Tm), _Double, _Int),
    "ncCamGetHostSystemTimestamp": (_Handle, Image, _Double),
    "ncCamResetTimer": (_Handle, c_double),
    "ncCamStart": (_Handle, c_int),
    "ncCamReadChronological": (_Handle, POINTER(Image), _Int),
    "ncCamAbort": (_Handle,),
    "ncCamFlushReadQueues": (_Handle,),
}


class Library:
    """libnuvu, which the process must have loaded already, with RTLD_GLOBAL and before numpy.

    Loaded after the system's libstdc++, it formats numbers wrongly and every command fails. Importing this module
    imports numpy, so it is too late to load it here.
    """

    def __init__(self, path: Path) -> None:
        try:
            library = ctypes.CDLL(str(path), os.RTLD_NOLOAD | os.RTLD_GLOBAL)
        except OSError as error:
            raise CameraError(f"{path}: {_why_not_loaded(path)}") from error
        locale.setlocale(locale.LC_NUMERIC, "C")  # the camera's protocol has decimal points
        self._functions = {}
        for name, arguments in SIGNATURES.items():
            if (function := getattr(library, name, None)) is None:
                raise CameraError(f"{path}: this library has no {name}; set camera.library to the SDK's libnuvu.so")
            function.argtypes, function.restype = arguments, c_int
            self._functions[name] = function

    def call(self, name: str, *arguments: Any) -> None:
        if code := self._functions[name](*arguments):
            raise NuvuError(name, code)

    def get(self, name: str, *arguments: Any) -> list[Any]:
        """Calls a function whose remaining arguments are pointers to its results, and returns those."""
        results = [pointer._type_() for pointer in SIGNATURES[name][len(arguments) :]]
        self.call(name, *arguments, *map(byref, results))
        return [getattr(result, "value", result) for result in results]


def _why_not_loaded(path: Path) -> str:
    try:
        ctypes.CDLL(str(path))
    except OSError as error:
        return f"this library cannot be loaded ({error}); check camera.library, and what `ldd` says of it"
    return "this library was not loaded before numpy, as it must be"
