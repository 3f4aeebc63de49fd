"""A disk that stalls, or is full, while a file of that name lies in the folder $FAULTY_DISK.

The drills put this folder on PYTHONPATH, so that it takes effect in each of a station's processes.
"""

import os
import shutil
import time
from pathlib import Path

from acquisition import VidWriter

FAULTS = Path(os.environ["FAULTY_DISK"])
real_write, real_disk_usage = VidWriter.write, shutil.disk_usage


def write(writer, frame):
    while (FAULTS / "stalls").exists():
        time.sleep(0.01)
    real_write(writer, frame)


def disk_usage(path):
    usage = real_disk_usage(path)
    return usage._replace(free=0) if (FAULTS / "full").exists() else usage


VidWriter.write, shutil.disk_usage = write, disk_usage
