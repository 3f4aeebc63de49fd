"""A Debian 12 under its own systemd. It shares the host's network, and asks nothing of the host's systemd."""

import fcntl
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

BASE = Path("/var/tmp/meteord-boot-drill")
PASSED_ON = ("PIP_INDEX_URL", "http_proxy", "https_proxy")


def debian():
    """Made once, and kept."""
    BASE.mkdir(exist_ok=True)
    with (BASE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (root := BASE / "debian").exists():
            packages = "--include=systemd,systemd-sysv,dbus,ca-certificates,login,procps"
            subprocess.run(["debootstrap", "--variant=minbase", packages, "bookworm", BASE / "draft"], check=True)
            (BASE / "draft").rename(root)
    return root


class Container:
    def __init__(self, root):
        self.root = root
        subprocess.run(["cp", "-a", debian(), root], check=True)
        (root / "etc/machine-id").write_text(os.urandom(16).hex() + "\n")
        self._environment = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "HOME": "/root", "LANG": "C.UTF-8"}
        self._environment |= {name: os.environ[name] for name in PASSED_ON if name in os.environ}
        if certificates := os.environ.get("PIP_CERT"):
            self._environment["PIP_CERT"] = "/etc/host-certificates.crt"
            shutil.copyfile(certificates, root / "etc/host-certificates.crt")
        self.boot()

    def boot(self):
        options = ["--register=no", "--link-journal=no", "--resolv-conf=copy-host", "--console=passive", "--keep-unit"]
        # Without a manager on the host, nspawn takes the cgroup that it is started in. Two must not share one.
        self._groups = [top / f"meteord-drill-{os.getpid()}" for top in _cgroup_tops()]
        script = "".join(f"mkdir -p {group} && echo $$ > {group}/cgroup.procs; " for group in self._groups)
        command = ["systemd-nspawn", "--quiet", "--boot", "--directory", self.root, "--machine", f"drill-{os.getpid()}"]
        self._nspawn = subprocess.Popen(
            ["sh", "-c", script + 'exec "$@"', "sh", *command, *options], stdout=subprocess.DEVNULL
        )
        self.until("systemctl is-system-running --wait | grep -E 'running|degraded'")

    def run(self, script, user=None, status=0):
        """Its output. With a `user`, it runs in that user's login shell."""
        assert self._nspawn.poll() is None, "the container has ended"
        shell = ["runuser", "-l", user, "-c"] if user else ["bash", "-ec"]
        command = ["nsenter", "--all", "--root", "--wd", "--target", str(self._init_pid()), *shell, f"cd; {script}"]
        result = subprocess.run(command, env=self._environment, stdout=-1, stderr=subprocess.STDOUT, text=True)
        assert status in (None, result.returncode), f"{script}\n{result.stdout[-3000:]}"
        return result.stdout.strip() if status is not None else (result.returncode, result.stdout.strip())

    def until(self, script, patience_s=180):
        give_up_at = time.monotonic() + patience_s
        while not self._init_pid() or (result := self.run(script, status=None))[0]:
            assert time.monotonic() < give_up_at, f"{script}\n{self.run('journalctl -n 40 --no-pager')}"
            time.sleep(1)
        return result[1]

    def power_off(self):
        self._nspawn.send_signal(signal.SIGTERM)  # which nspawn turns into an orderly shutdown
        self._nspawn.wait(200)
        for group in self._groups:
            subprocess.run(["find", group, "-depth", "-type", "d", "-delete"], check=False)

    def _init_pid(self):
        for pid in Path(f"/proc/{self._nspawn.pid}/task/{self._nspawn.pid}/children").read_text().split():
            if subprocess.run(["grep", "-qsx", "systemd", f"/proc/{pid}/comm"]).returncode == 0:
                return pid
        return None


def _cgroup_tops():
    top = Path("/sys/fs/cgroup")
    return [folder for folder in (top, top / "systemd", top / "unified") if (folder / "cgroup.procs").exists()]
