"""Servers on loopback: one that takes notices, a real sshd, and a link to it that can be cut."""

import getpass
import json
import os
import select
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from acquisition.camera import FrameFormat
from daemon.config.settings import Settings
from daemon.station.common.plan import StationPlan
from daemon.storage.folder import StationFolder
from tests.daemon.support import CAMERA, needs, wait_for

SECRET = "s3cr3t"


def plan_of(folder, **tables):
    return StationPlan(Settings.model_validate(tables), StationFolder(folder), CAMERA, FrameFormat(96, 96, 1 / 32))


def toml_of(**tables):
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in table.items())
        for name, table in tables.items()
    )


class Inbox(ThreadingHTTPServer):
    """It answers with `status`, and keeps the path, body and time of what it has accepted."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Posted)
        self.status, self.accepted, self.tries = 200, [], 0
        self.apprise_url = f"json://me:{SECRET}@127.0.0.1:{self.server_port}/apprise/{SECRET}"
        self.webhook_url = f"http://127.0.0.1:{self.server_port}/webhook/{SECRET}"
        threading.Thread(target=self.serve_forever, args=[0.02]).start()

    def bodies(self, way):
        return [body for path, body, _ in self.accepted if way in path and "alarm" not in body]

    def close(self):
        self.shutdown()
        self.server_close()


class _Posted(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.status
        self.server.tries += 1
        if status == 200:
            self.server.accepted.append((self.path, body, time.time()))
        self.send_response(status)
        self.end_headers()

    def log_message(self, *arguments):
        pass


def make_key(path, *options):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", *options, "-f", path], check=True)
    return path.with_suffix(".pub").read_text()


class Sshd:
    """A real sshd with keys of its own, run for each connection as inetd would. Only SFTP is allowed.

    While it `is_away` it hangs up at once. It lets `allowed_bytes` of a connection in, and then cuts it or stalls.
    """

    def __init__(self, folder):
        self._program = shutil.which("sshd", path="/usr/sbin:/sbin:/usr/local/sbin")
        needs(self._program, "openssh-server")
        if os.geteuid() == 0:
            Path("/run/sshd").mkdir(exist_ok=True)  # root's sshd will not start without it
        self.folder, self.files = folder, folder / "home/files"
        self.files.mkdir(parents=True)
        self.is_away, self.allowed_bytes, self.stalls = False, None, False
        self.connections = self.bytes_in = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        port = self._listener.getsockname()[1]
        self.name = f"[127.0.0.1]:{port}"
        (folder / "known_hosts").write_text(f"{self.name} {make_key(folder / 'host')}")
        (folder / "authorized").write_text(make_key(folder / "station"))
        self.configure()
        self.table = {"host": "127.0.0.1", "port": port, "user": getpass.getuser(), "code": "XX0001"}
        self.table |= {"key_file": folder / "station", "known_hosts": folder / "known_hosts"}
        self._threads = [threading.Thread(target=self._accept)]
        self._threads[0].start()

    def configure(self, sftp_options=""):
        (self.folder / "config").write_text(
            f"HostKey {self.folder}/host\nAuthorizedKeysFile {self.folder}/authorized\nStrictModes no\nUsePAM no\n"
            "AuthenticationMethods publickey\nDisableForwarding yes\nPermitUserRC no\nSubsystem sftp internal-sftp\n"
            f"ForceCommand internal-sftp -d {self.files.parent} {sftp_options}\n"
        )

    def arrived(self):
        return sorted(path.name for path in self.files.iterdir() if not path.name.startswith("."))

    def wait_for_draft(self):
        wait_for(lambda: any(path.stat().st_size for path in self.files.glob(".*")))

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        for thread in self._threads:
            thread.join()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                self.connections += 1
                if self.is_away:
                    client.close()
                else:
                    self._threads.append(threading.Thread(target=self._serve, args=[client]))
                    self._threads[-1].start()

    def _serve(self, client):
        near, far = socket.socketpair()
        command = [self._program, "-i", "-f", self.folder / "config", "-E", self.folder / "log"]
        with far:
            server = subprocess.Popen(command, stdin=far, stdout=far)
        left, stalls = self.allowed_bytes or float("inf"), self.stalls
        with server, client, near, suppress(OSError):
            while left > 0 or stalls:
                source = select.select([near, client], [], [])[0][0]
                if not (data := source.recv(16_384)):
                    break
                if source is near:
                    client.sendall(data)
                elif left > 0:
                    near.sendall(data)
                    left, self.bytes_in = left - len(data), self.bytes_in + len(data)
