"""Cuts a short VID file around each event, beside the frame loop."""

import bz2
import errno
import math
import shutil
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median_low

from acquisition import Frame, VidError, VidReader, VidWriter
from acquisition.camera import FrameFormat
from acquisition.retrying import retried
from acquisition.vid_format import label
from daemon.base.priority import give_way
from daemon.config.settings import Settings
from daemon.errors import UserError, described, tell
from daemon.pictures.thumbnails import thumbnail_of
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.pipeline.worker import Worker
from daemon.records import Event, Pick
from daemon.storage.names import snippet_path, thumbnail_path
from daemon.storage.snippet_quota import event_name, quota_of
from detect.sensor.exposures import KEPT_FRAMES
from meteord_client.files import drafted, sync_to_disk

MAX_RECENT_FRAMES = 4096  # tiny frames would otherwise cost more in bookkeeping than in pixels
_BESIDE_RECORDINGS_PIXELS = 37_500_000
_DOUBT_PROBABILITY, _LONGEST_IN_DOUBT_S = 0.02, 20


@dataclass(frozen=True)
class SnippetOrder:
    event_id: str
    path: Path
    spans: list[tuple[float, float]]  # of time, ends excluded; more than one if the clock stepped back in flight


def _spans(picks: list[Pick], margin_s: float) -> list[tuple[float, float]]:
    pairs = list(pairwise(picks))
    periods_s = [(b.time - a.time) / max(1, b.seq - a.seq) for a, b in pairs if b.time > a.time]
    period_s = median_low(periods_s or [0.0])  # a step of the clock would spoil the mean
    # A pick's time ends its frame, and one frame more makes the margin before it whole.
    lead_s = 2 * period_s + margin_s
    steps = [(a, b) for a, b in pairs if b.time < a.time]
    firsts, lasts = [picks[0], *(b for _, b in steps)], [*(a for a, _ in steps), picks[-1]]
    return [(first.time - lead_s, last.time + margin_s) for first, last in zip(firsts, lasts, strict=True)]


class SnippetCutter:
    """Takes frames from memory, and those that are no longer there from the disk.

    `on_cut` is given the event's id and the path, from the cutter's thread, once the file is whole on disk.
    """

    def __init__(
        self, outputs: Outputs, source: FrameSource, settings: Settings, on_cut: Callable[[str, Path], None]
    ) -> None:
        self._catalogue, self._counts = outputs.catalogue, outputs.counts
        self._camera, self._read_stored = source.camera, source.read_stored
        self._settings = settings.snippets
        is_usual = settings.snippets.buffer_mb == type(settings.snippets)().buffer_mb and settings.recording.enabled
        # The detector holds KEPT_FRAMES anyway.
        self._usual_frames = is_usual * max(_BESIDE_RECORDINGS_PIXELS // math.prod(source.size), KEPT_FRAMES)
        self._reserve_bytes = settings.recording.reserve_gb * 1e9
        top_counts = settings.detection.background.saturation_counts
        self._depth_bits = 8 if source.kind == "video" and top_counts < 256 else 16
        self._label = label(FrameFormat(*source.size, None, top_counts, source.kind))
        self._on_cut = on_cut
        self._quota = quota_of(outputs.catalogue, settings.snippets.quota_gb)
        self._recent: deque[Frame] = deque()
        self._waiting: list[SnippetOrder] = []
        self._unfinished_ids: set[str] = set()
        self.worker = Worker("snippets", max_jobs=10_000)
        self.worker.submit(give_way)

    def recover(self) -> None:
        """Takes over the snippets that an earlier process promised."""
        for event in self._catalogue.events_with_snippet_due(str(self._camera)):
            self.order(event)

    def path_for(self, event: Event) -> str | None:
        """Meteors get a snippet, and so does what may be one, unless it lasts as long as a satellite."""
        is_in_doubt = (event.meteor_probability or 0) >= _DOUBT_PROBABILITY or any(p.saturated for p in event.picks)
        is_brief = event.picks[-1].time - event.picks[0].time < _LONGEST_IN_DOUBT_S
        if not (self._settings.enabled and (event.kind == "meteor" or (is_in_doubt and is_brief))):
            return None
        path = snippet_path(self._catalogue.folder, event.name).absolute()
        return str(path.with_suffix(".vid.bz2") if self._settings.compress and not path.exists() else path)

    def order(self, event: Event) -> None:
        """Cuts the snippet that a stored event names, when its last frame has come."""
        if event.snippet:
            self._unfinished_ids.add(event.id)
            path = self._catalogue.folder.root / Path(event.snippet).relative_to(self._catalogue.folder.root.absolute())
            self._waiting.append(SnippetOrder(event.id, path, _spans(event.recorded_picks, self._settings.margin_s)))

    def order_again(self, event: Event) -> None:
        """For an event that is found again, and may lack its snippet."""
        has_one = event.id in self._unfinished_ids or (event.snippet and Path(event.snippet).exists())
        if not has_one and (path := self.path_for(event)):
            self._catalogue.promise_snippet(event.id, Path(path))
            self.order(event.changed(snippet=path))

    def add(self, frame: Frame) -> None:
        """Keeps the frame, whose pixels must not change afterwards."""
        if self._recent and frame.time < self._recent[-1].time:
            self._start_those_before(math.inf)  # the clock has stepped back, and their last frames will not come
        self._recent.append(frame)
        most = self._usual_frames or self._settings.buffer_mb * 1e6 / frame.pixels.nbytes
        while len(self._recent) > min(most, MAX_RECENT_FRAMES):
            self._recent.popleft()
        self._start_those_before(frame.time)

    def end_stream(self) -> None:
        """Cuts what is waiting from the frames that there are."""
        self._start_those_before(math.inf)
        self.worker.wait()
        self._recent.clear()

    def _start_those_before(self, time: float) -> None:
        for order in [order for order in self._waiting if order.spans[-1][1] <= time]:
            self._waiting.remove(order)
            self.worker.submit(partial(self._cut, order))

    def _cut(self, order: SnippetOrder) -> None:
        try:
            retried(partial(self._write, order))
        except Exception as error:  # or the order would come up again at each start
            tell(f"{order.path}: cannot write this snippet ({described(error)}). Its event is stored without one.")
            self._catalogue.forget_snippet(event_name(order.path))
            self._counts.snippets_failed += 1
        else:
            self._on_cut(order.event_id, order.path)
            self._quota.add(order.path)
            self._counts.snippets += 1
        self._unfinished_ids.discard(order.event_id)

    def _write(self, order: SnippetOrder) -> None:
        if order.path.exists():
            sync_to_disk(order.path.parent)
            return
        order.path.parent.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(order.path.parent).free < self._reserve_bytes:
            raise OSError(errno.ENOSPC, "the disk is down to recording.reserve_gb")
        draft = order.path.with_name(f"{event_name(order.path)}.part")
        packed = draft.with_suffix(".packed.part")
        try:
            with VidWriter(draft, self._camera, self._label, self._depth_bits) as writer:
                for frame in self._frames(order):
                    writer.write(frame)
            if not writer.bytes_written:
                raise OSError(errno.ENOENT, "its frames are neither in memory nor recorded")
            self._write_thumbnail(order, draft)
            if order.path.suffix == ".bz2":
                with draft.open("rb") as source, bz2.open(packed, "wb") as target:
                    shutil.copyfileobj(source, target, 1 << 20)
                packed.replace(draft)
            sync_to_disk(draft)
            draft.replace(order.path)
            sync_to_disk(order.path.parent)
        finally:
            for leftover in (draft, packed):
                with suppress(OSError):
                    leftover.unlink()

    def _write_thumbnail(self, order: SnippetOrder, snippet: Path) -> None:
        """It outlives the snippet. While that lasts the dashboard can make one, so a failure is no loss."""
        with suppress(OSError, UserError, ValueError, VidError), VidReader(snippet) as reader:
            if (event := self._catalogue.find(order.event_id)) and (jpeg := thumbnail_of(event, reader)):
                with drafted(thumbnail_path(self._catalogue.folder, event.name)) as draft:
                    draft.write_bytes(jpeg)

    def _frames(self, order: SnippetOrder) -> Iterator[Frame]:
        last_seq = -1
        for span in order.spans:
            given_seq = last_seq  # after a small step, spans overlap
            for frame in self._frames_between(*span):
                if frame.seq > given_seq:
                    yield frame
                    last_seq = frame.seq

    def _frames_between(self, after_time: float, before_time: float) -> Iterator[Frame]:
        recent = self._recent.copy()  # in one step, as the frame loop goes on changing it
        wanted = [frame for frame in recent if after_time < frame.time < before_time]
        has_start = bool(wanted) and any(frame.seq == wanted[0].seq - 1 for frame in recent)
        has_end = bool(wanted) and any(frame.seq == wanted[-1].seq + 1 for frame in recent)
        del recent
        next_seq = wanted[0].seq if has_start else None
        for frame in wanted:
            if frame.seq != next_seq:  # the search may have missed frames that were recorded
                yield from self._read_stored(after_time, frame.time)
            yield frame
            after_time, next_seq = frame.time, frame.seq + 1
        if not has_end:
            yield from self._read_stored(after_time, before_time)
