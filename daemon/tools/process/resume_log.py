"""What has been searched already, so that an interrupted command can resume.

It lies in the catalogue, beside the events that it vouches for, and so cannot outlive them.
"""

import hashlib
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from daemon.config.settings import Settings
from daemon.formats.text import software
from daemon.storage.catalogue import Catalogue
from daemon.tools.process.parts import Span, offsets_of
from daemon.tools.process.streams import Stream

VERSION = 1


class ResumeLog:
    """Of one stream. A recording counts as searched only while it, the settings and meteord stay the same."""

    def __init__(self, catalogue: Catalogue, stream: Stream, settings: Settings, holds_weak: bool = False) -> None:
        self._catalogue, self._stream, self._settings = catalogue, stream, settings
        self._offsets, self._holds_weak = offsets_of(stream), holds_weak

    def remaining(self) -> list[Span]:
        spans, reached = [], 0
        for key, offset in zip(self._keys, self._offsets, strict=False):
            for begin, end in self._catalogue.searched_spans(key):
                if offset + begin > reached:
                    spans.append((reached, offset + begin))
                reached = max(reached, offset + end)
        return [*spans, (reached, self._offsets[-1])] if reached < self._offsets[-1] else spans

    def enter(self, begin: int, end: int) -> None:
        for key, offset, recording in zip(self._keys, self._offsets, self._stream, strict=False):
            span = max(begin - offset, 0), min(end - offset, recording.frames)
            if span[0] < span[1]:
                self._catalogue.save_searched_spans(key, [*self._catalogue.searched_spans(key), span])

    @cached_property
    def _keys(self) -> list[str]:
        settings = self._settings
        images = [_identity(value) for value in dict(settings.calibration).values() if isinstance(value, Path)]
        tables = settings.model_dump_json(include={"detection", "calibration", "site", "snippets"})
        images += [_identity(settings.judge.weights)] if settings.judge.weights else []
        shared, keys = (VERSION, software(), tables, images, *["weak"] * self._holds_weak), []
        for each in self._stream:
            # A file that has gained a successor is searched again, for the meteors that its end had cut short.
            own = str(each.camera), each.first_time, each.frame_period_s, each is self._stream[-1]
            described = repr((shared, own, [_identity(path) for path in each.files]))
            keys.append(f"process:{hashlib.sha256(described.encode()).hexdigest()[:32]}")
        return keys


def _identity(path: Path) -> tuple[str, int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return os.path.realpath(path), status.st_size, status.st_mtime_ns
    return None
