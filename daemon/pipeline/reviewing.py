"""A person's word on one event, from `meteord review` or the dashboard."""

import re
import time
from typing import NamedTuple

from daemon.errors import UserError, tell
from daemon.formats.kinds import known_kind
from daemon.formats.reviews import LEAST_PICKS, reviewed, unreviewed
from daemon.pipeline.guest import as_guest, revise_with_files
from daemon.records import Event
from daemon.records.events import Review
from daemon.storage.folder import StationFolder
from daemon.storage.listing import events_numbered, number_of, require_catalogue

MAX_NOTE_LETTERS = 2000


class ReviewChoice(NamedTuple):
    """What is None stays as an earlier review has it, and what is empty is taken back."""

    kind: str | None = None
    leave_out: str | None = None
    note: str | None = None
    undo: bool = False


def review_event(folder: StationFolder, id_or_name: str, choice: ReviewChoice) -> Event:
    """Returns the event as it now stands."""
    is_given = any(each is not None for each in choice[:3])
    if choice.undo and is_given:
        raise UserError("--undo takes back the whole review. Give it alone.")
    if len(choice.note or "") > MAX_NOTE_LETTERS:
        raise UserError(f"the note has over {MAX_NOTE_LETTERS:,} letters. Shorten it.")
    require_catalogue(folder)
    (event,) = events_numbered(folder, [number_of(folder, id_or_name)])
    if not (is_given or choice.undo):
        return event

    def changed(old: Event) -> Event:
        measured, review = unreviewed(old), old.review or Review(time=0)
        new = review.changed(**_given(choice, measured))
        if choice.undo or not (new.kind or new.note or new.left_out_seqs):
            return measured
        return old if new.model_dump() == review.model_dump() else reviewed(measured, new.changed(time=time.time()))

    changed(event)  # what is mistyped is refused before the catalogue is opened for writing
    with as_guest(folder) as catalogue:
        if (revised := revise_with_files(catalogue, event.id, changed)) is None:
            tell(f"event {event.id} was so already.")
    return revised or event


def _given(choice: ReviewChoice, measured: Event) -> dict[str, object]:
    given: dict[str, object] = {} if choice.kind is None else {"kind": known_kind(choice.kind) if choice.kind else None}
    if choice.note is not None:
        given["note"] = choice.note.encode(errors="replace").decode().strip() or None
    if choice.leave_out is not None:
        given["left_out_seqs"] = _seqs(choice.leave_out, [pick.seq for pick in measured.picks])
    return given


def _seqs(text: str, held: list[int]) -> list[int]:
    chosen: set[int] = set()
    for part in filter(None, re.split(r"[,;\s]+", re.sub(r"\s*[-\u2013]\s*", "-", text.strip()))):
        span = re.fullmatch(r"([0-9]{1,15})(?:-([0-9]{1,15}))?", part)
        if not span or not (its := {seq for seq in held if int(span[1]) <= seq <= int(span[2] or span[1])}):
            raise UserError(f"cannot leave out {part[:40]}: it names no pick. Give `seq` from {held[0]} to {held[-1]}.")
        chosen |= its
    if sum(seq not in chosen for seq in held) < LEAST_PICKS:
        raise UserError(f"that would leave fewer than {LEAST_PICKS} picks. Give the event another kind instead.")
    return sorted(chosen)
