"""One camera's side of a search together: the tracks that it shares, and what it is told to do with them."""

from contextlib import closing

from daemon.config.hub import MAX_STATIONS
from daemon.config.settings import Settings
from daemon.formats.flux_input import with_shower
from daemon.formats.reviews import unreviewed
from daemon.formats.shared_tracks import shared_track
from daemon.pipeline.event_recorder import EventRecorder
from daemon.pipeline.revising import revise
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.records import Event
from daemon.records.cues import KeepOrder, NoteOrder, SharedTrack
from daemon.records.events import RETRACTED
from daemon.storage.held import HeldTracks


def shared_tracks(stored: list[Event], held: list[Event]) -> list[SharedTrack]:
    """What a cue has found is no cue, unless it is stored."""
    weak = (shared_track(event, is_stored=False) for event in held if event.detector != "cued")
    return [track for track in (*(shared_track(event, is_stored=True) for event in stored), *weak) if track]


def keep(order: KeepOrder, held: HeldTracks, outputs: Outputs, source: FrameSource, settings: Settings) -> str | None:
    """Returns the id under which the catalogue has the meteor. The order may be repeated."""
    stored = outputs.catalogue.find(order.id)
    if (event := held.find(order.id) or (stored and unreviewed(stored))) is None:
        return None
    verdict = {"kind": "meteor", "reason": None, "cued_by": order.cued_by, "false_per_hour": order.false_per_hour}
    event = with_shower(event.changed(**verdict, looks=[]))
    with closing(EventRecorder(outputs, source, settings)) as recorder:
        twin = stored or recorder.stored_twin(event.picks)
        if twin is None:
            twin = recorder.enter_event(event)
        elif unreviewed(twin).kind in ("noise", RETRACTED) or (twin.cued_by and twin.id == order.id):
            recorder.replace_event(twin.id, event)
        recorder.end_stream()
    held.drop(order.id)
    return twin.id


def write_note(order: NoteOrder, held: HeldTracks, outputs: Outputs) -> None:
    def noted(event: Event) -> Event:
        notes = {note.camera: note for note in (*event.looks, order.note)}
        return event.changed(looks=[*notes.values()][:MAX_STATIONS])

    if weak := held.find(order.id):
        held.hold(noted(weak))
    elif event := revise(outputs.catalogue, order.id, noted):
        outputs.announce("update", event)
