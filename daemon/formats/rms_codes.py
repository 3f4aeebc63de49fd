"""The codes by which RMS's networks know their cameras."""

import re
import zlib

from daemon.errors import UserError

_CODE = re.compile("[A-Z]{2}[A-Z0-9]{4}")


def is_rms_code(text: str) -> bool:
    return bool(_CODE.fullmatch(text))


def checked_code(text: str) -> str:
    if not (text.isascii() and is_rms_code(code := text.strip().upper())):
        raise UserError(f"{text[:30]!r} is no RMS code. Give two letters and four letters or digits, such as UK0006.")
    return code


def own_code(camera: str) -> str | None:
    """A name in small letters counts only with a digit in it, or the camera `garden` would stand in Gabon."""
    return camera.upper() if is_rms_code(camera.upper() if re.search("[0-9]", camera) else camera) else None


def stand_in_code(camera: str) -> str:
    """XX is no country's, and RMS's own default."""
    is_short = re.fullmatch("[A-Z0-9]{1,4}", camera)
    return f"XX{camera.zfill(4) if is_short else format(zlib.crc32(camera.encode()) & 0xFFFF, '04X')}"
