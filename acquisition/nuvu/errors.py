"""The error codes of libnuvu, by the vendor's names without their NC_ERROR_."""

from enum import IntEnum

from acquisition.camera import CameraError


class Code(IntEnum):
    GENERIC_ERROR = 1
    MEM_ALLOC = 11
    CAMERA_FOUND = 27
    NO_GRABBER = 28
    COM_CSUM_SENT = 54
    CAM_STRUCT_PTR = 101
    CAM_PARAM_INIT = 102
    CAM_PARAM_OUT = 103
    CAM_NO_FEATURE = 107
    CAM_EM_READOUT = 109
    CAM_FEATURE_DISABLED = 123
    CAM_ROI_OUT_OF_BOUNDS = 127
    CAM_NONSTOP = 131
    CAM_NO_READOUT_MODE = 132
    GRAB_TIMEOUT = 214
    GRAB_NO_IMAGE = 215
    GRAB_NOT_STOP = 216
    GRAB_SKIP_IMAGE = 218
    GRAB_SUPPORT_MAC = 223
    GRAB_FIRMWARE_VERSION = 224
    GRAB_NO_FEATURE = 225
    GRAB_NO_GPS = 226
    GRAB_TIMESTAMP_SKIP = 227
    GRAB_GPS_UNLOCK = 228
    GRAB_NO_TIMESTAMP = 229
    GRAB_UNMATCH_IMAGE = 230
    ALREADY_OPENED = 232
    GRAB_GPS_INVALID = 234
    GRAB_TIMESTAMP_SYNCT_FAIL = 236
    GRAB_IMAGE_INVALIDATED = 237
    GRAB_METADATA_UNAVAILABLE = 241
    GRAB_NOT_ACQ = 244
    SERVICE_DEVICE_LOCK = 707
    GLOBAL_MUTEX_CREATE_FAILED = 4001
    FAILED_TO_LOAD_PLUGIN = 6001


GPS_TROUBLE = (Code.GRAB_NO_GPS, Code.GRAB_GPS_UNLOCK, Code.GRAB_GPS_INVALID)
NEEDS_A_STOP = (Code.CAM_NONSTOP, Code.GRAB_NOT_STOP)

_FAMILIES = {"COM": range(51, 58), "EDT": range(401, 417), "PLEORA": range(601, 633)}
_ADVICE = {
    "CAMERA_FOUND": "the camera is off, unplugged, or held by another program",
    "NO_GRABBER": "check the frame grabber and its driver",
    "COM_CSUM_SENT": "libnuvu must be loaded before numpy, and needs LC_NUMERIC=C",
    "COM": "check the camera's power and its control link",
    "CAM_PARAM_OUT": "the camera does not take this value; check [camera]",
    "CAM_NO_FEATURE": "this camera or readout mode cannot do it; check [camera]",
    "CAM_EM_READOUT": "choose an EM mode with camera.readout_mode",
    "CAM_ROI_OUT_OF_BOUNDS": "check camera.left, top, width and height",
    "GRAB_TIMEOUT": "no frame came",
    "EDT": "check the Camera Link cable and the grabber",
    "PLEORA": "check the network cable to the camera",
    "SERVICE_DEVICE_LOCK": "another program holds the camera",
    "GLOBAL_MUTEX_CREATE_FAILED": "this user cannot write the SDK's lock folder; join the group nuvu-cameras",
    "FAILED_TO_LOAD_PLUGIN": "check the Plugins folder of the SDK",
}


class NuvuError(CameraError):
    def __init__(self, function: str, code: int) -> None:
        self.code = code
        names = [known.name for known in Code if known == code]
        names += [family for family, codes in _FAMILIES.items() if code in codes]
        name = f"NC_ERROR_{names[0]}" if names else "an error"
        advice = _ADVICE.get(names[0] if names else "", "see nc_error.h and the SDK's log in ~/.nuvu/Logs")
        super().__init__(f"{function} gave {name} ({code}): {advice}")
