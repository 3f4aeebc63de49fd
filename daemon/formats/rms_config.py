"""The .config of an RMS station, and the GStreamer pipeline that it may give as its device."""

import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from daemon.errors import UserError
from meteord_client.files import decoded, first_bytes

_MAX_BYTES = 1 << 20
# By the nicks and the numbers of videoflip's `method` and `video-direction`.
_FLIPS = {"none": "none", "identity": "none", "0": "none", "rotate-180": "both", "180": "both", "2": "both"}
_FLIPS |= dict.fromkeys(("horizontal-flip", "horiz", "4"), "horizontal")
_FLIPS |= dict.fromkeys(("vertical-flip", "vert", "5"), "vertical")
_RESHAPING = ("videocrop", "videoscale", "videobox", "videorate", "videobalance", "gamma", "deinterlace", "rotate")


class Device(NamedTuple):
    source: str
    is_udp: bool
    flip: str
    unknown_steps: list[str]  # of a pipeline, that change the frames in some other way


class RmsConfig:
    """The keys that we use stand once in the file, so its sections do not matter. Raises UserError."""

    def __init__(self, path: Path) -> None:
        data = first_bytes(path, "RMS configuration", _MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise UserError(f"{path}: at over 1 MB, this is too large. Give an RMS station's .config.")
        pairs = (re.match(r"\s*(\w+)\s*[:=](.*)", line) for line in decoded(data).splitlines())
        self.path = path
        self._values = {pair[1].lower(): re.split(r"\s[;#]", pair[2], maxsplit=1)[0].strip() for pair in pairs if pair}

    def text(self, key: str, default: str | None = None) -> str:
        if (text := self._values.get(key) or default) is None:
            raise UserError(f"{self.path}: it has no {key}. Give an RMS station's .config, or its folder.")
        return text

    def is_true(self, key: str) -> bool:
        return self.text(key, "").partition(";")[0].strip().lower() in ("true", "yes", "on", "1")

    def number(self, key: str, default: float | None = None) -> float:
        text = self.text(key, None if default is None else str(default)).partition(";")[0].strip()
        text = text.replace(",", ".").replace("\N{MINUS SIGN}", "-")
        if not re.fullmatch(r"[-+]?(\d{1,9}\.?\d*|\.\d+)", text):
            advice = "Write a number alone, with a minus for south and west."
            raise UserError(f"{self.path}: {key} is {text[:30]!r}. {advice}")
        return float(text)

    def device(self) -> Device:
        """RMS takes an address, a device's number, or a pipeline with either in it."""
        device = self.text("device")
        found = re.search(r"""(?i)(["']?)((?:\b(?:rtsps?|https?|udp|tcp)://|/dev/)\S+?)\1(?:\s|$)""", device)
        if not (found or device.isdecimal()):
            raise UserError(
                f"{self.path}: its device names no stream or V4L2 device. Write the camera's address there."
            )
        source = found[2] if found else f"/dev/video{device}"
        rest = device.replace(source, "")
        given = {key: value.strip("\"'") for key, value in re.findall(r"""([\w-]+)=("[^"]*"|'[^']*'|\S+)""", rest)}
        if "user-id" in given and "://" in source:
            login = ":".join(quote(given.get(key, ""), safe="") for key in ("user-id", "user-pw"))
            source = re.sub(r"://(?:[^/]*@)?", f"://{login}@", source, count=1)
        steps = re.findall(r"!\s*([\w-]+)([^!]*)", re.sub(r"""user-\w+=("[^"]*"|'[^']*'|\S+)""", "", rest))
        turns = [
            re.search(r"(?:method|video-direction)=\W?([\w-]+)|$", more) for name, more in steps if name == "videoflip"
        ]
        ways = [turn[1] or "none" for turn in turns if turn]
        flip = _FLIPS.get(ways[0]) if len(ways) == 1 else None if ways else "none"
        unknown = [name for name, _ in steps if name in _RESHAPING] + ["videoflip"] * (flip is None)
        is_udp = given.get("protocols", self.text("protocol", "")).lower() == "udp"
        return Device(source, is_udp, flip or "none", unknown)
