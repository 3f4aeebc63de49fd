"""The events that most need a person's eye, and those that were no meteors."""

from daemon.records import Event
from daemon.records.events import RETRACTED
from daemon.storage.catalogue_schema import CATALOGUE
from daemon.storage.folder import StationFolder
from daemon.storage.listing import events_where

_BY_DOUBT = """
    SELECT id, json_extract(measurements, '$.review.kind') FROM events
    WHERE begin_time >= ? AND begin_time < ? AND kind != ? AND json_valid(measurements)
    ORDER BY abs(coalesce(json_extract(measurements, '$.meteor_probability'), 0.5) - 0.5), begin_time
"""


def kinds_given(folder: StationFolder, begin_time: float, end_time: float) -> dict[str, str | None]:
    """The kind that a review has given each event, by its id. Those of which the judge was least sure come first."""
    return dict(CATALOGUE.rows(folder.catalogue, _BY_DOUBT, begin_time, end_time, RETRACTED))


def false_events(folder: StationFolder, camera: str, since_time: float, count: int) -> list[Event]:
    """The latest that were nothing in the sky."""
    others = "kind != 'meteor' AND kind NOT IN ('satellite', 'aircraft', 'fragment', ?)"
    clause = f"WHERE {others} AND +camera = ? AND +begin_time >= ? ORDER BY number DESC LIMIT ?"
    return events_where(folder, clause, RETRACTED, camera, since_time, count)
