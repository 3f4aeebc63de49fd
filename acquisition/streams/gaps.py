"""Whether a picture of H.264 or H.265 is missing. FFmpeg hides that, and builds the next ones on a wrong one."""

import re
from contextlib import suppress

_SLICES, _KEY_SLICE, _PARAMETERS = (1, 5), 5, 7
_PROFILES_WITH_CHROMA = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_HEVC_KEYS, _HEVC_RESETS, _HEVC_SEQUENCE, _HEVC_PICTURE = range(16, 24), (19, 20), 33, 34
_HEADER_BYTES = 512


class FrameNumbers:
    """Follows the frame_num of clause 7.4.3, which rises by one after each picture that others may refer to."""

    def __init__(self) -> None:
        self._bits: int | None = None
        self._has_colour_planes = False
        self._last: int | None = None

    def follows(self, packet: bytes) -> bool | None:
        """Give it each packet, with start codes. None where it cannot tell."""
        with suppress(ValueError):
            for start in re.finditer(b"\0\0\1(.)", packet, re.DOTALL):
                kind, is_reference = start[1][0] & 31, start[1][0] >> 5 != 0
                if kind == _PARAMETERS:
                    self._read_parameters(_Bits(packet[start.end() : start.end() + _HEADER_BYTES]))
                elif kind in _SLICES and self._bits:
                    bits = _Bits(packet[start.end() : start.end() + 16])
                    first_block, _, _ = bits.golomb(), bits.golomb(), bits.golomb()
                    bits.take(2 * self._has_colour_planes)
                    number, last = bits.take(self._bits), self._last
                    self._last = number if is_reference else (number - 1) % 2**self._bits
                    if kind == _KEY_SLICE or last is None:
                        return first_block == 0
                    return first_block == 0 and (number - last) % 2**self._bits <= 1
        return None

    def _read_parameters(self, bits: "_Bits") -> None:
        profile, _, _ = bits.take(8), bits.take(16), bits.golomb()
        if profile in _PROFILES_WITH_CHROMA:
            is_444 = bits.golomb() == 3
            self._has_colour_planes = is_444 and bool(bits.take(1))
            bits.golomb(), bits.golomb(), bits.take(1)
            for matrix in range((12 if is_444 else 8) * bits.take(1)):
                scale = 8
                for _ in range((16 if matrix < 6 else 64) * bits.take(1)):
                    code = bits.golomb()
                    if not (scale := (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256):
                        break
        self._bits = min(bits.golomb() + 4, 16)


class PictureOrders:
    """Follows H.265's slice_pic_order_cnt_lsb, which rises evenly where no picture is sent out of its order."""

    def __init__(self) -> None:
        self._bits = self._extra_bits = self._later_bits = self._plane_bits = 0
        self._last: int | None = None
        self._step = 2**16

    def follows(self, packet: bytes) -> bool | None:
        """Give it each packet, with start codes. None where it cannot tell."""
        with suppress(ValueError):
            for start in re.finditer(b"\0\0\1(.).", packet, re.DOTALL):
                kind = start[1][0] >> 1 & 63
                if kind == _HEVC_SEQUENCE:
                    self._read_sequence(_Bits(packet[start.end() : start.end() + _HEADER_BYTES]))
                elif kind == _HEVC_PICTURE:
                    bits = _Bits(packet[start.end() : start.end() + 16])
                    bits.golomb(), bits.golomb(), bits.take(1)
                    self._later_bits, self._extra_bits = bits.take(1), bits.take(3)
                elif kind < _HEVC_KEYS.stop and self._bits:
                    return self._follows(kind, _Bits(packet[start.end() : start.end() + 16]))
        return None

    def _follows(self, kind: int, bits: "_Bits") -> bool | None:
        if not bits.take(1):  # the picture's first slice is missing
            return False
        bits.take(kind in _HEVC_KEYS), bits.golomb(), bits.take(self._extra_bits), bits.golomb()
        bits.take(self._later_bits + self._plane_bits)
        last, self._last = self._last, 0 if kind in _HEVC_RESETS else bits.take(self._bits)
        if kind in _HEVC_KEYS or last is None:
            return True
        self._step = min(self._step, (step := (self._last - last) % 2**self._bits) or self._step)
        return step == self._step

    def _read_sequence(self, bits: "_Bits") -> None:
        _, sub_layers, _ = bits.take(4), bits.take(3), bits.take(1 + 96)
        present = [bits.take(2) for _ in range(8 * bool(sub_layers))][:sub_layers]
        bits.take(sum(88 * (flags >> 1) + 8 * (flags & 1) for flags in present)), bits.golomb()
        self._plane_bits = 2 * (bits.golomb() == 3 and bits.take(1))
        bits.golomb(), bits.golomb()
        for _ in range(4 * bits.take(1) + 2):  # the window, and the depths
            bits.golomb()
        order_bits = min(bits.golomb() + 4, 16)
        limits = [bits.golomb() for _ in range(3 + 3 * sub_layers * bits.take(1))]
        self._bits = 0 if limits[-2] else order_bits


class _Bits:
    """Raises ValueError at their end."""

    def __init__(self, data: bytes) -> None:
        self._text = "".join(f"{byte:08b}" for byte in data.replace(b"\0\0\3", b"\0\0"))
        self._at = 0

    def take(self, count: int) -> int:
        self._at += count
        if self._at > len(self._text):
            raise ValueError("the header is cut short")
        return int("0" + self._text[self._at - count : self._at], 2)

    def golomb(self) -> int:
        return self.take(2 * (self._text.index("1", self._at) - self._at) + 1) - 1
