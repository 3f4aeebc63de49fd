"""What a pipeline is connected to: where its frames come from, and where its findings go."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from acquisition import CameraCode, Frame
from acquisition.camera import Kind
from daemon.records import Event, Record
from daemon.storage.catalogue import Catalogue

# Gives the frames that are on disk between two times, both excluded.
ReadStored = Callable[[float, float], Iterable[Frame]]


@dataclass(frozen=True)
class FrameSource:
    camera: CameraCode
    size: tuple[int, int]
    read_stored: ReadStored = lambda after_time, before_time: ()
    kind: Kind = "emccd"
    is_clip: bool = False  # it ends within seconds


@dataclass
class OutputCounts:
    alerts: int = 0
    events: int = 0
    retractions: int = 0
    events_found_again: int = 0
    events_set_aside: int = 0
    event_files_failed: int = 0
    snippets: int = 0
    snippets_failed: int = 0
    sky_notes_failed: int = 0


@dataclass(frozen=True)
class Outputs:
    """Several pipelines may share them. `announce` is given a topic and its record, from any thread."""

    catalogue: Catalogue
    announce: Callable[[str, Record], None] = lambda topic, record: None
    writes_event_files: bool = True
    sets_aside: bool = False  # an event that cannot be stored, instead of raising its error
    counts: OutputCounts = field(default_factory=OutputCounts)
    hold: Callable[[Event], None] | None = None  # takes the weak tracks, which are not measured without it
