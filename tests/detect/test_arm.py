"""The kernels and the whole detector on an emulated Cortex-A72, as in a Raspberry Pi 4. `make arm-drill` runs it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from detect import DetectionSettings
from sim_camera import Meteor
from sim_camera.clips.video import Processing, compressed
from sim_camera.hostile_settings import typical
from tests.daemon.support import ROOT
from tests.detect.skies import sky

pytestmark = [pytest.mark.arm, pytest.mark.timeout(3600)]
ARM = Path(os.environ.get("METEORD_ARM", ROOT / ".venv" / "arm"))
METEORS = [Meteor(45 + 14 * n, 10, 30 + 12 * n, 40 + 60 * (n % 2), 35 * n % 90, 3 + n, 3 + 2 * n) for n in range(8)]


def on_arm(*arguments):
    command = [
        "qemu-aarch64",
        "-cpu",
        "cortex-a72",
        "-L",
        "/usr/aarch64-linux-gnu",
        ARM / "python/bin/python3",
        *arguments,
    ]
    environment = {"PYTHONPATH": f"{ROOT}:{ARM / 'packages'}", "HOME": str(ARM), "OPENBLAS_NUM_THREADS": "1"}
    environment |= {"NUMBA_CACHE_DIR": str(ARM / "kernels"), "NUMBA_CPU_NAME": "cortex-a72", "PATH": os.environ["PATH"]}
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_lanes_match_numpy():
    profile = "hypothesis.settings(derandomize=True, deadline=None, max_examples=10, database=None)"
    options = [
        "-q",
        "--noconftest",
        "-p",
        "no:cacheprovider",
        "-c",
        os.devnull,
        "--rootdir=.",
        "--import-mode=importlib",
    ]
    files = ["tests/kernels/test_float_lanes.py", "tests/detect/search/blind/test_kernels.py"]
    program = f"import hypothesis, pytest; hypothesis.settings.register_profile('default', {profile})"
    assert " passed" in on_arm("-c", f"{program}; raise SystemExit(pytest.main({options + files}))")


@pytest.mark.parametrize("camera", ["emccd", "video"])
def test_the_detector_gives_the_events_that_it_gives_here(camera, tmp_path):
    hostile, settings = typical("flaws") if camera == "emccd" else {}, DetectionSettings()
    frames = np.array([frame.pixels for frame in sky(METEORS, width=224, height=192, hostile=hostile).frames(190)])
    if camera == "video":
        lights = (frames - np.float32(frames.min())) / (np.median(frames) - frames.min())
        frames = np.array([*compressed(np.array([*Processing(50, 0.45).levels(lights)]), "libx264", 0, {"crf": "20"})])
        settings = DetectionSettings.model_validate({"background": {"saturation_counts": 255}})
    np.savez(tmp_path / "sky.npz", frames=frames, settings=settings.model_dump_json())
    search = ["-m", "tests.detect.arm_search", tmp_path / "sky.npz"]
    here, there = json.loads(subprocess.check_output([sys.executable, *search], cwd=ROOT)), json.loads(on_arm(*search))
    assert there["machine"] == "aarch64" and len(here["events"]) == len(there["events"]) >= 5
    for (kind, significance, picks), theirs in zip(here["events"], there["events"], strict=True):
        assert (kind, significance) == (theirs[0], pytest.approx(theirs[1], rel=0.02))
        assert np.array(theirs[2]) == pytest.approx(np.array(picks), abs=0.05)
    pairs = list(zip(here["events"], there["events"], strict=True))
    print(
        len(pairs),
        "events, whose picks differ by at most",
        max(np.abs(np.subtract(a[2], b[2])).max() for a, b in pairs),
    )
