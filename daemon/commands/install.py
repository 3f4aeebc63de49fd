"""meteord install"""

from pathlib import Path
from typing import Annotated

from daemon.commands._options import (
    path_option,
)
from daemon.errors import printable, tell

NEXT_STEPS = (
    "edit /etc/meteord/station.toml, and try it with: meteord config check /etc/meteord/station.toml",
    "then: systemd-sysusers && systemctl daemon-reload",
    "then, for each camera: systemctl enable --now meteord@NAME.target",
)


def install(
    dest: Annotated[Path | None, path_option("DIR", "Write only the unit files, and into this folder.")] = None,
) -> None:
    """Write systemd's units for this program, and a configuration to edit. It starts nothing."""
    from daemon.tools.install import warnings, write_system_files, write_units

    for path in write_units(dest) if dest else write_system_files(Path("/")):
        print(printable(str(path)))
    for warning in warnings():
        tell(f"warning: {warning}")
    for step in () if dest else NEXT_STEPS:
        tell(step)
