"""A real RTSP server on loopback, for the simulated camera to publish on."""

import json
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquisition import CameraError

_START_S = 20


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def rtsp_server(port: int, user: str = "any", password: str = "") -> Iterator["subprocess.Popen[bytes]"]:
    if not (program := shutil.which("mediamtx")):
        raise CameraError("RTSP needs the server mediamtx, which conda-forge has; install it, or use tcp://")
    settings = {
        **{"logLevel": "error", "rtspAddress": f"127.0.0.1:{port}", "rtspTransports": ["tcp"], "writeQueueSize": 8192},
        **dict.fromkeys(("rtmp", "hls", "webrtc", "srt"), False),
        "authInternalUsers": [
            {"user": user, "pass": password, "permissions": [{"action": "publish"}, {"action": "read"}]}
        ],
        "paths": {"all_others": {}},
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "mediamtx.yml")).write_text(json.dumps(settings))
        with subprocess.Popen([program, path], cwd=folder, stdout=subprocess.DEVNULL) as server:
            try:
                give_up_at = time.monotonic() + _START_S
                while not is_listening(port):
                    if server.poll() is not None or time.monotonic() > give_up_at:
                        raise CameraError(f"mediamtx cannot listen on port {port}; choose another")
                    time.sleep(0.05)
                yield server
            finally:
                server.kill()
