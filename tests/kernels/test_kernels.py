import os
import subprocess
import sys

import pytest

from tests.daemon.support import ROOT, own_mounts

SOURCE = """
from kernels.cache import cached_kernel, compiled_now
twice = cached_kernel()(lambda value: 2 * value)
print(twice(21), len(compiled_now))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "program").mkdir()
    (tmp_path / "program/twice.py").write_text(SOURCE)
    environment = {"PYTHONPATH": str(ROOT), "PATH": os.environ["PATH"], "HOME": "/proc/none", "TMPDIR": str(tmp_path)}
    command = [sys.executable, tmp_path / "program/twice.py"]
    return lambda *wrapper: subprocess.check_output([*wrapper, *command], env=environment, text=True).split()


def test_a_damaged_cache_mends_itself(run, tmp_path):
    assert run() == ["42", "1"]
    for pattern, damage in (("*.nbi", lambda data: b""), ("*.nbc", lambda data: data[:900] + bytes(200) + data[1100:])):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert run() == ["42", "1"]
    assert run() == ["42", "0"]


def test_numbas_own_cache_takes_over_if_its_internals_change(run, tmp_path):
    source = tmp_path / "program/twice.py"
    source.write_text("import numba.core.caching as c\ndel c.InTreeCacheLocator\n" + SOURCE)
    assert run() == ["42", "0"] and list(tmp_path.rglob("*.nbc"))


def test_a_read_only_installation_without_a_home_has_a_cache(run, tmp_path):
    script = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && exec "$@"'
    read_only = own_mounts(script, tmp_path / "program")
    assert [run(*read_only), run(*read_only)] == [["42", "1"], ["42", "0"]]
    next(tmp_path.glob("meteord-cache-*")).chmod(0o777)  # others could have put code there
    assert run(*read_only) == ["42", "1"]
    run()
    assert run(*read_only) == ["42", "0"]
