"""Frames together with the packets that they were decoded from."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.camera import Frame, FrameFormat
from acquisition.luma import values_of
from kernels.counts import Scale


class Coding(NamedTuple):
    """All that a decoder must be told."""

    codec: str
    extradata: bytes
    format: FrameFormat

    def decoder(self, strict: bool = False) -> Any:
        """A strict one also takes bits that are left over for damage, though some cameras always leave a few."""
        import av

        decoder = av.CodecContext.create(self.codec, "r")
        decoder.thread_count = 1  # threads would hold frames back, and hide their errors
        decoder.width, decoder.height = self.format.width, self.format.height
        decoder.options = {"err_detect": "aggressive"} if strict else {}
        if self.extradata:
            decoder.extradata = self.extradata
        return decoder


@dataclass(frozen=True, eq=False, kw_only=True)
class CodedFrame(Frame):
    """`group` has the packets from the last key frame on, and grows. The frame's own is at `place`."""

    coding: Coding
    group: list[bytes] = field(repr=False)
    place: int


def counts_of(picture: Any) -> NDArray[np.uint16]:
    return Scale().counts(values_of(picture))
