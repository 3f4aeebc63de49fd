"""Going through a night's events, the doubtful ones first."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from daemon.dashboard.chores.ordering import give
from daemon.dashboard.rendering import as_json, page, templates
from daemon.dashboard.state import TheEvent, TheStation
from daemon.pipeline.reviewing import MAX_NOTE_LETTERS
from daemon.records import Event
from daemon.records.orders import Order, ReviewOrder
from daemon.storage.doubts import kinds_given
from daemon.storage.gallery import NightDate, Word, event_with_id
from detect.judge.explaining import Explanation, explain

router = APIRouter()

KEYS = {
    **{"meteor": "m", "satellite": "s", "aircraft": "a", "insect": "i", "bird": "b", "rain": "r", "glare": "g"},
    **{"fragment": "f", "scenery": "c", "noise": "n", "other": "o"},
}


class ReviewChange(BaseModel):
    """What is left out stays as it is."""

    model_config = ConfigDict(extra="forbid", strict=True)

    kind: Word | None = Field(None, description="As `meteor` or `bird`. Empty: the judge's own.")
    left_out_seqs: list[Annotated[int, Field(ge=0, lt=10**15)]] | None = Field(None, description="Picks not to use.")
    note: str | None = Field(None, max_length=MAX_NOTE_LETTERS)
    undo: bool = Field(False, description="Takes the whole review back.")


@router.post("/api/v1/events/{event_id}/review", response_model=Event)
def review(station: TheStation, event: TheEvent, change: ReviewChange) -> Response:
    """Returns the event as it now stands."""
    leave_out = None if change.left_out_seqs is None else ",".join(map(str, change.left_out_seqs))
    order = ReviewOrder(event_id=event.id, kind=change.kind, leave_out=leave_out, note=change.note, undo=change.undo)
    give(station, Order(review=order))
    return as_json(event_with_id(station.folder, event.id))


@router.get("/review", include_in_schema=False)
def review_page(
    request: Request,
    station: TheStation,
    night: NightDate | None = None,
    event: Word | None = None,
    after: Word | None = None,
) -> Response:
    """Shows `event`, or else the first without a verdict that follows `after`."""
    night = night or station.last_night()
    given = kinds_given(station.folder, *station.calendar().span(night))
    ids = list(given)
    start = ids.index(after) + 1 if after in given else 0
    waiting = [event_id for event_id in ids[start:] + ids[:start] if not given[event_id]]
    shown = event_with_id(station.folder, event or waiting[0]) if event or waiting else None
    if event and not shown:
        raise HTTPException(404, "There is no such event in this station's catalogue.")
    counts = {"total": len(ids), "waiting": len(waiting)}
    return page(request, "chores/review.html", title="Review", station=station, night=night, event=shown, **counts)


def _explained(event: Event) -> Explanation | None:
    if event.evidence is None or event.meteor_probability is None:
        return None
    return explain(event.evidence.to_map(), event.meteor_probability)


templates.filters.update(explained=_explained)
templates.globals.update(review_keys=KEYS)
