"""The FR files of RMS, which are told apart so that the user learns why they are not searched."""

import re
from pathlib import Path

_NAME = re.compile(r"FR_?[A-Za-z0-9]+_\d{8}_\d{6}_\d+_\d+\.bin", re.I)
_WHAT = "holds only small cut-outs around a bright meteor, with no stars to measure it by"


def is_cut_outs(name: str) -> bool:
    return bool(_NAME.match(name))


def cut_outs_refusal(path: Path) -> str:
    return f"{path}: this is an FR file of RMS, which {_WHAT}; give the FF block of the same name and time"


def cut_outs_note(place: Path, count: int) -> str:
    return f"{place}: passed over {count:,} FR file{'s' * (count > 1)}; such a file {_WHAT}"
