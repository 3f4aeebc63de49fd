"""The `meteord` command."""

import os
import re
import sys
from typing import Annotated

import typer

from daemon.commands import files, network, record, simulation, station
from daemon.commands.calibrate import calibrate
from daemon.commands.keys import keys
from daemon.commands.options import group
from daemon.commands.study import fit_judge, study
from daemon.errors import UserError, refusals_as_lines

_ADDRESS = re.compile(
    r"(?i)(?:-[\w-]+=)?\s*(?:(?!tcp:|ipc:|udp:|http://[^/]*/?$)[a-z]{3,6}://|\w+:/.*@|[^\s/:]+:[^\s/]*@[\w.-]+)"
)

app = group("A faint-meteor camera station. Try `meteord run`.")

for command in (
    *(station.run, station.service, station.install, station.doctor, station.schedule),
    *(station.status, station.dashboard, station.report, files.process, files.events, files.export, files.flux),
    *(record.review, record.clip, record.correct, record.backup, record.refit_judge),
    *(network.watch, network.hub, network.orbit, files.counterparts, network.network),
    *(simulation.simulate, simulation.ip_camera, simulation.score, simulation.bench, fit_judge),
):
    app.command()(command)
for name, commands in {"calibrate": calibrate, "config": station.config, "keys": keys, "study": study}.items():
    app.add_typer(commands, name=name)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"meteord {version('meteord')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    # Our matrices are tiny, and idle BLAS threads spin. This must come before NumPy is first imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def _refuse_stray_addresses(words: list[str]) -> None:
    """Taken for a file's name or a setting, a camera's address would be printed with its password."""
    for before, word in zip(["", *words], words, strict=False):
        is_given = before == "--camera" or word.startswith("--camera=")
        is_wanted = words[0] == "ip-camera" or (is_given and words[0] in ("run", "doctor"))
        if words[0] == "ip-camera" and sum(bool(_ADDRESS.match(each)) for each in words) > 1:
            raise UserError("ip-camera serves one address, and several are given.")
        if _ADDRESS.match(word) and not is_wanted and not os.path.lexists(word):
            raise UserError("a camera's address belongs after --camera, as in `meteord run --camera rtsp://HOST/PATH`.")


def main() -> None:
    with refusals_as_lines():
        _refuse_stray_addresses(sys.argv[1:])
        app(prog_name="meteord")
