import os
import subprocess
import sys

import pytest

from tests.daemon.support import ROOT

KERNELS = """
import os
import sys
from pathlib import Path
from typing import NamedTuple

from kernels.cache import cached_kernel
from kernels.arrays import F64_1D

class Span(NamedTuple):
    values: F64_1D
    ends: tuple[int, int]

Path(f"imported_{os.getpid()}").touch()
if os.environ.setdefault("FIRST", str(os.getpid())) != str(os.getpid()) and "HELPERS_DIE" in os.environ:
    os.read(int(sys.argv[1]), 2)  # it takes two kernels with it
    os._exit(1)
""" + "".join(
    f"""
@cached_kernel()
def times_{factor}(span: Span, more: float) -> float:
    return {factor} * span.values[span.ends[1]] + more
"""
    for factor in range(5)
)
PROGRAM = """
import numpy, sums
from kernels.compiling import compile_together
from kernels.cache import compiled_now

every = [getattr(sums, f"times_{factor}") for factor in range(5)]
compile_together(every, 2)
compiled = len(compiled_now)
total = sum(kernel(sums.Span(numpy.arange(3.0), (0, 2)), 0.5) for kernel in every)
print(total, compiled, sum(len(kernel.signatures) for kernel in every))
"""


@pytest.mark.parametrize("fate", [{}, {"HELPERS_DIE": "1"}], ids=["helped", "helper dies"])
def test_kernels_are_compiled_once_for_their_annotations(tmp_path, fate):
    (tmp_path / "sums.py").write_text(KERNELS)
    environment = {"PYTHONPATH": str(ROOT), "PATH": os.environ["PATH"]} | fate
    for compiled, processes in ((5, 2), (0, 3)):
        said = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, text=True)
        assert said.split() == ["22.5", str(compiled), "5"]
        assert len(list(tmp_path.glob("imported_*"))) == processes
