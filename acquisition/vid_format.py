"""The header that overwrites the first 116 bytes of every frame of a VID file."""

import re
import struct
from string import ascii_uppercase
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from acquisition.camera import ClockQuality, Frame, FrameFormat
from acquisition.sites import CameraCode

MAGIC = b"ViD0"
PNG_EXPORT_MAGIC = b"ViD\x02"
MIN_SIDE_PX = 16
MAX_SIDE_PX = 4096
SEQ_MODULUS = 2**32
LAST_TIME = 2**32 - 1

# Seconds are signed in the published layout. Unsigned gives the same bytes until 2038, and lasts until 2106.
_FIELDS = struct.Struct("<4s5Ii4h4xH10x64s")
HEADER_BYTES = _FIELDS.size

_PROBLEM_FLAG = 64
_PLACEHOLDER_FLAGS = 999  # Converters put this in every frame; it has the problem bit set, but means nothing.
_UNKNOWN_CAMERA = CameraCode(0, "A")
# The format has no field for a clock's quality, so it ends the free text.
_CLOCK_NOTES: dict[ClockQuality, str] = {name: f" clock={name}" for name in get_args(ClockQuality) if name != "unknown"}
_RUN_LABEL = re.compile(r"meteord (\w+) ([0-9]+)")
_VIDEO_NOTE = re.compile(r"meteord.* video=([0-9]{1,5})\b")


class VidError(Exception):
    """A VID file cannot be used. The message is one line: the file, the cause and what to do."""


class VidLayout(NamedTuple):
    """The part of the header that is the same in every frame of a file."""

    frame_bytes: int
    header_bytes: int
    width: int
    height: int
    depth_bits: int
    site: int
    stream: int

    @property
    def pixel_bytes(self) -> int:
        return 1 if self.depth_bits <= 8 else 2

    @property
    def camera(self) -> CameraCode:
        if 0 <= self.site <= 99 and self.stream < len(ascii_uppercase):
            return CameraCode(self.site, ascii_uppercase[self.stream])
        return _UNKNOWN_CAMERA

    def fault(self) -> str | None:
        """Why no frame can have this layout, or None if one can."""
        size = f"{self.width} x {self.height} pixels"
        if not (MIN_SIDE_PX <= self.width <= MAX_SIDE_PX and MIN_SIDE_PX <= self.height <= MAX_SIDE_PX):
            return f"{size}, where a side must be {MIN_SIDE_PX} to {MAX_SIDE_PX}"
        if not 1 <= self.depth_bits <= 16:
            return f"{self.depth_bits} bits a pixel, where 1 to 16 are allowed"
        row_bytes = self.width * self.pixel_bytes
        if self.frame_bytes != row_bytes * self.height:
            return f"{size} of {self.depth_bits} bits do not make {self.frame_bytes} bytes"
        if not HEADER_BYTES <= self.header_bytes <= self.frame_bytes - row_bytes:
            return f"a header of {self.header_bytes} bytes does not fit {size}"
        return None


class Header(NamedTuple):
    layout: VidLayout
    seq: int
    time: float
    flags: int
    text: str
    faulty: bool

    @property
    def clock(self) -> ClockQuality:
        return next((name for name, note in _CLOCK_NOTES.items() if self.text.endswith(note)), "unknown")

    @property
    def run_and_index(self) -> tuple[str, int] | None:
        """Only of a station's recordings."""
        return (found[1], int(found[2])) if (found := _RUN_LABEL.match(self.text)) else None

    def format(self, period_s: float) -> FrameFormat:
        layout, video = self.layout, _VIDEO_NOTE.match(self.text)
        top_counts = min(int(video[1]), 65_535) if video else 0
        top_counts = top_counts or (2**layout.depth_bits - 1 if layout.depth_bits < 16 else 0)
        return FrameFormat(layout.width, layout.height, period_s, top_counts or None, "video" if video else "emccd")


def label(format: FrameFormat, *place: str | int) -> str:
    """The text of our headers. `place` is a recorded frame's run and index. Video is marked, with its top level."""
    return " ".join(["meteord", *map(str, place), *[f"video={format.top_counts or 0}"] * (format.kind != "emccd")])


def unpack_header(data: bytes) -> Header | None:
    """The header at the start of `data`, or None if there is none."""
    if len(data) < HEADER_BYTES or not data.startswith(MAGIC):
        return None
    _, frame_bytes, header_bytes, flags, seq, seconds, microseconds, site, width, height, depth, stream, text = (
        _FIELDS.unpack_from(data)
    )
    if flags == _PLACEHOLDER_FLAGS:
        flags = 0
    return Header(
        VidLayout(frame_bytes, header_bytes, width, height, depth, site, stream),
        seq,
        seconds + microseconds / 1e6,
        flags,
        text.partition(b"\0")[0].decode("ascii", "replace"),
        # A whole million is let through: a writer that rounds without carrying makes it.
        faulty=bool(flags & _PROBLEM_FLAG) or not 0 <= microseconds <= 1_000_000,
    )


def layout_for(width: int, height: int, camera: CameraCode, depth_bits: int = 16) -> VidLayout:
    """The layout of the files that we write, which have 8 or 16 bits."""
    stream = ord(camera.stream) - ord("A")
    return VidLayout(depth_bits // 8 * width * height, HEADER_BYTES, width, height, depth_bits, camera.site, stream)


def pack_header(layout: VidLayout, frame: Frame, text: str) -> bytes:
    seconds, microseconds = divmod(round(frame.time * 1e6), 1_000_000)
    note = _CLOCK_NOTES.get(frame.clock, "")
    text = text[: 63 - len(note)] + note
    return _FIELDS.pack(
        MAGIC,
        layout.frame_bytes,
        layout.header_bytes,
        frame.flags,
        frame.seq % SEQ_MODULUS,
        seconds,
        microseconds,
        layout.site,
        layout.width,
        layout.height,
        layout.depth_bits,
        layout.stream,
        text.encode("ascii", "replace"),  # Other readers fail on non-ASCII, and C ones need the final NUL.
    )


def header_mask(shape: tuple[int, ...], mask: NDArray[np.bool_] | None = None) -> NDArray[np.bool_]:
    """True where `mask` is, and in the first row. A frame that has been through a VID file has its header there."""
    ignored = np.zeros(shape, bool) if mask is None else mask.astype(bool)
    ignored[0] = True
    return ignored
