"""When each camera was at work, by all that a folder holds of it."""

from daemon.storage.catalogue_schema import CATALOGUE
from daemon.storage.folder import StationFolder
from daemon.storage.history import SLOT_S
from daemon.storage.listing import Span
from daemon.storage.sky_log import SKY_LOG


def active_times(folder: StationFolder, span: Span) -> list[tuple[str, float]]:
    """Cameras and times in order: at least the first event, spell or view of each ten minutes."""
    found = []
    for schema, path, table, column in (
        (CATALOGUE, folder.catalogue, "events", "begin_time"),
        (SKY_LOG, folder.sky_log, "spells", "begin_time"),
        (SKY_LOG, folder.sky_log, "views", "time"),
    ):
        query = (
            f"SELECT camera, min({column}) FROM {table} WHERE {column} >= ? AND {column} < ? "
            f"GROUP BY +camera, CAST({column} / {SLOT_S} AS INTEGER)"
        )
        found += schema.rows(path, query, *span)
    return sorted(found)
