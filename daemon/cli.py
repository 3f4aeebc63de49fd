"""The `meteord` command."""

import os
import pkgutil
from importlib import import_module
from typing import Annotated

import typer

from daemon import commands
from daemon.errors import refusals_as_lines

app = typer.Typer(
    help="A faint-meteor camera station. Try `meteord run`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# Each public module of `commands` holds the command, or the group of commands, of its own name.
for name in (module.name for module in pkgutil.iter_modules(commands.__path__) if module.name[0] != "_"):
    command = getattr(import_module(f"{commands.__name__}.{name}"), name)
    if isinstance(command, typer.Typer):
        app.add_typer(command, name=name)
    else:
        app.command()(command)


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


def main() -> None:
    with refusals_as_lines():
        app(prog_name="meteord")
