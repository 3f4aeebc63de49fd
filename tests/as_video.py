"""Writes a VID file's frames as lossless video: python as_video.py IN.vid OUT.mkv"""

import sys
from fractions import Fraction

import av

from acquisition import VidReader

with VidReader(sys.argv[1]) as reader, av.open(sys.argv[2], "w") as container:
    stream = container.add_stream("ffv1", 1 / Fraction(reader.frame_period_s).limit_denominator(100_000))
    stream.width, stream.height, stream.pix_fmt = reader.width, reader.height, "gray16le"
    for frame in map(reader.frame_at, range(len(reader))):
        container.mux(stream.encode(av.VideoFrame.from_ndarray(frame.pixels, format="gray16le")))
    container.mux(stream.encode())
