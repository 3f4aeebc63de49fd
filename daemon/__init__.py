"""The station: command line, configuration, processes, messages and storage. Its interface is the `meteord` command."""

import os
from contextlib import suppress

__all__: list[str] = []

LIBRARY_VARIABLE = "METEORD_LIBNUVU"

# The camera's library must be loaded before numpy, and every entry to the daemon passes here first.
if os.environ.get(LIBRARY_VARIABLE):
    import ctypes

    with suppress(OSError):  # the driver says why, in a clear line
        ctypes.CDLL(os.environ[LIBRARY_VARIABLE], os.RTLD_GLOBAL)
