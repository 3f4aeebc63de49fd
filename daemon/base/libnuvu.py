"""Loading the camera's library, which must come before NumPy. A parent process names it in the environment."""

import os
from contextlib import suppress

LIBRARY_VARIABLE = "METEORD_LIBNUVU"


def preload() -> None:
    if path := os.environ.get(LIBRARY_VARIABLE):
        import ctypes

        with suppress(OSError):  # the driver says why, in a clear line
            ctypes.CDLL(path, os.RTLD_GLOBAL)
