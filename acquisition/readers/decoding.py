"""Opens and decodes video files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from acquisition.luma import NO_RATE
from acquisition.readers.recording import RecordingError


@contextmanager
def opened_video(path: Path) -> Iterator[Any]:
    """The first video stream."""
    import av

    # A playlist must not lead FFmpeg to the network, nor a colon in the name be taken for a protocol.
    options = {"protocol_whitelist": "file", "framerate": str(NO_RATE)}
    lenient: Any = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
    with av.open(f"file:{path}", options=options, **lenient) as container:
        if not container.streams.video or container.streams.video[0].codec_context is None:
            raise RecordingError(f"{path}: it holds no video that FFmpeg can decode; give a recording")
        stream = container.streams.video[0]
        stream.codec_context.thread_count = 1  # the other cores have searches of their own
        yield stream


def decoded(stream: Any) -> Iterator[Any]:
    """None stands for a picture that cannot be decoded."""
    import av

    for packet in stream.container.demux(stream):
        try:
            yield from packet.decode()
        except av.InvalidDataError:
            yield None
