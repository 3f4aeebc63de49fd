"""Camera codes and the observing sites that they name."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Self

_MAX_NAME_LETTERS = 24


@dataclass(frozen=True)
class Site:
    """Longitude is east positive; height is above sea level."""

    name: str
    latitude_deg: float
    longitude_deg: float
    height_m: float


SITES: Mapping[int, Site] = {
    1: Site("Tavistock", 43.2642, -80.7721, 329.0),
    2: Site("Elginfield", 43.1928, -81.3157, 324.0),
}


@dataclass(frozen=True, order=True)
class CameraCode:
    """A site number and a stream letter, written as in `02F`."""

    site: int
    stream: str

    def __post_init__(self) -> None:
        if not (0 <= self.site <= 99 and len(self.stream) == 1 and self.stream in ascii_uppercase):
            raise ValueError(f"a camera needs a site from 0 to 99 and a letter from A to Z, not {self!r}")

    @classmethod
    def parse(cls, text: str) -> Self:
        if not re.fullmatch("[0-9]{2}[A-Z]", text):
            raise ValueError(f"{text!r} is not a camera code; give two digits and a capital letter, such as 02F")
        return cls(int(text[:2]), text[2])

    def __str__(self) -> str:
        return f"{self.site:02d}{self.stream}"


@dataclass(frozen=True)
class NamedCamera(CameraCode):
    """A camera outside the scheme of site numbers. Its snippets' headers call it 00A."""

    name: str = "camera"

    def __str__(self) -> str:
        return self.name


def camera_named(text: str) -> CameraCode:
    """The name goes into ids and file names, which have a use of their own for the underscore."""
    name = re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:_MAX_NAME_LETTERS].rstrip("-")
    return NamedCamera(0, "A", name if len(name) > 1 else f"camera{name}")


def camera_of(text: str) -> CameraCode:
    """A code such as 02F, or else a name."""
    with suppress(ValueError):
        return CameraCode.parse(text)
    return camera_named(text)
