"""What was searched and how deeply, and how the sky looked. It outlives the recordings. See docs/flux.md."""

import base64
import json
import math
import sqlite3
import zlib
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import fields
from itertools import pairwise
from typing import NamedTuple, Self, TypeVar

import numpy as np

from calibration.sky import Array
from daemon.errors import tell
from daemon.records import Record
from daemon.storage.calibrations import StoredCalibration
from daemon.storage.database import Schema, compact_json
from daemon.storage.folder import StationFolder
from flux.exposure import Spell

_TABLES = """
    CREATE TABLE spells (begin_time REAL, camera TEXT, body BLOB NOT NULL, PRIMARY KEY (begin_time, camera));
    CREATE TABLE views (
        time REAL, camera TEXT, stars INTEGER NOT NULL, body BLOB NOT NULL, jpeg BLOB NOT NULL,
        PRIMARY KEY (time, camera)
    );
"""
SKY_LOG = Schema("log of the sky", int.from_bytes(b"metS"), [_TABLES])
MOST_OFFSET_S = 86_400  # that a correction may add to a clock
SPELL_S = 90  # more than any lasts
_SLIVER_S = 1e-3
_Kind = TypeVar("_Kind", bound=Record)


class PackedArray(Record):
    """Little-endian 32-bit floats, in base 64."""

    columns: int
    data: str

    @classmethod
    def around(cls, values: Array) -> Self:
        coarse = values.astype("<f4").view("<u4") & np.uint32(0xFFFF_FF00)  # five digits, which pack better
        return cls(columns=values.shape[1], data=base64.b64encode(coarse.tobytes()).decode())

    def unpacked(self) -> Array:
        return np.frombuffer(base64.b64decode(self.data), "<f4").reshape(-1, self.columns).astype(float)


class StoredSpell(Record):
    """A `Spell`, as it is stored and as the topic `exposure` carries it."""

    camera: str
    begin_time: float
    end_time: float
    plate: StoredCalibration
    period_s: float
    psf_sigma_px: float
    max_speed_px_per_frame: float
    gains: PackedArray
    zero_points_mag: PackedArray
    trials: PackedArray
    masked_share: float
    cloud_share: float
    moon_altitude_deg: float
    moon_lit_share: float
    catalogue: str | None = None  # the token of the one that holds its meteors
    newest_meteor: str | None = None  # in that, when it was stored
    stored_time: float = 0
    corrected_time: float = 0
    clock_offset_s: float = 0

    @property
    def recorded_span(self) -> tuple[float, float]:
        return self.begin_time - self.clock_offset_s, self.end_time - self.clock_offset_s

    def is_within(self, span: tuple[float, float]) -> bool:
        """Whether its middle is, as the frames were stamped."""
        return span[0] <= sum(self.recorded_span) / 2 < span[1]

    def cut_at(self, recorded_times: Iterable[float]) -> list[Self]:
        """Its longest piece keeps the trials, so that they count once."""
        times = {time + self.clock_offset_s for time in recorded_times}
        inner = sorted(time for time in times if self.begin_time + _SLIVER_S < time < self.end_time - _SLIVER_S)
        spans = list(pairwise([self.begin_time, *inner, self.end_time]))
        longest, none = max(spans, key=lambda span: span[1] - span[0]), self.trials.changed(data="")
        return [
            self.changed(begin_time=span[0], end_time=span[1], trials=self.trials if span is longest else none)
            for span in spans
        ]

    def outside(self, others: Sequence["StoredSpell"]) -> list[Self]:
        """The pieces of it whose frames none of the others covers."""
        pieces = self.cut_at(time for other in others for time in other.recorded_span)
        return [piece for piece in pieces if not any(piece.is_within(other.recorded_span) for other in others)]

    @classmethod
    def of_spell(cls, spell: Spell) -> Self:
        packed = {
            name: PackedArray.around(value) for name, value in vars(spell).items() if isinstance(value, np.ndarray)
        }
        return cls.from_map(vars(spell) | packed | {"plate": StoredCalibration.of_plate(spell.plate)})

    def to_spell(self) -> Spell:
        """Raises ValueError."""
        values = {each.name: getattr(self, each.name) for each in fields(Spell)}
        arrays = {name: value.unpacked() for name, value in values.items() if isinstance(value, PackedArray)}
        values.update(arrays, plate=self.plate.to_plate())
        return Spell(**values)


class SkyView(Record):
    """What goes with a picture of the sky."""

    camera: str
    time: float
    width: int
    height: int
    meridian: PackedArray  # the picture's middle column, in counts
    stars: PackedArray  # as in `Glimpse`
    arcsec_per_px: float | None = None
    plate_rms_deg: float | None = None
    zero_point_mag: float | None = None
    limiting_mag: float | None = None
    psf_half_width_px: float | None = None
    star_width_px: float | None = None  # as in `Glimpse`
    gamma: float | None = None
    hot_pixels: int | None = None
    flaws: dict[str, float | None]
    reason: str | None = None  # why there is no plate

    @property
    def stars_matched(self) -> int:
        return len(self.stars.unpacked())


class SkyNotes(NamedTuple):
    spells: list[StoredSpell]
    views: list[tuple[SkyView, bytes]]


def add_sky_notes(folder: StationFolder, notes: SkyNotes) -> None:
    spells = [(spell.begin_time, spell.camera, _packed(spell)) for spell in notes.spells]
    views = [(view.time, view.camera, view.stars_matched, _packed(view), jpeg) for view, jpeg in notes.views]
    _write(
        folder, ("REPLACE INTO spells VALUES (?, ?, ?)", spells), ("REPLACE INTO views VALUES (?, ?, ?, ?, ?)", views)
    )


def replace_spells(folder: StationFolder, old: Iterable[StoredSpell], new: Iterable[StoredSpell]) -> None:
    gone = [(spell.begin_time, spell.camera) for spell in old]
    added = [(spell.begin_time, spell.camera, _packed(spell)) for spell in new]
    if gone or added:
        deleting = "DELETE FROM spells WHERE begin_time = ? AND camera = ?"
        _write(folder, (deleting, gone), ("REPLACE INTO spells VALUES (?, ?, ?)", added))


def forget_sky_before(folder: StationFolder, spells_time: float, views_time: float) -> None:
    spells, views = "DELETE FROM spells WHERE begin_time < ?", "DELETE FROM views WHERE time < ?"
    _write(folder, (spells, [(spells_time,)]), (views, [(views_time,)]))


def spells_between(folder: StationFolder, begin_time: float, end_time: float) -> list[StoredSpell]:
    clause = "WHERE begin_time >= ? AND begin_time < ? ORDER BY begin_time"
    return [spell for spell, _ in _sound_rows(folder, StoredSpell, "spells", "''", clause, begin_time, end_time)]


def spells_recorded_during(folder: StationFolder, camera: str, span: tuple[float, float]) -> list[StoredSpell]:
    """Those that share frames with a span of the frames' own times."""
    near = spells_between(folder, span[0] - MOST_OFFSET_S - SPELL_S, span[1] + MOST_OFFSET_S)
    return [s for s in near if s.camera == camera and s.recorded_span[0] < span[1] and s.recorded_span[1] > span[0]]


def spells_span(folder: StationFolder) -> tuple[float, float] | None:
    """When the first and the last began."""
    query = "SELECT (SELECT min(begin_time) FROM spells), (SELECT max(begin_time) FROM spells)"
    first, last = SKY_LOG.rows(folder.sky_log, query)[0]
    return None if first is None else (first, last)


def views_between(
    folder: StationFolder, begin_time: float, end_time: float, camera: str | None = None
) -> list[tuple[SkyView, bytes]]:
    clause = "WHERE time >= ? AND time < ? AND camera = coalesce(?, camera) ORDER BY time"
    return _views(folder, clause, begin_time, end_time, camera)


def view_counts(folder: StationFolder, begin_time: float = -math.inf, end_time: float = math.inf) -> dict[str, int]:
    """By camera."""
    query = "SELECT camera, count(*) FROM views WHERE time >= ? AND time < ? GROUP BY camera"
    return dict(SKY_LOG.rows(folder.sky_log, query, begin_time, end_time))


def clearest_view(
    folder: StationFolder, camera: str, begin_time: float = -math.inf, end_time: float = math.inf
) -> tuple[SkyView, bytes] | None:
    best = "SELECT rowid FROM views WHERE time >= ? AND time < ? AND camera = ? ORDER BY stars DESC LIMIT 1"
    return next(iter(_views(folder, f"WHERE rowid = ({best})", begin_time, end_time, camera)), None)


def latest_view(folder: StationFolder, camera: str | None, least_stars: int = 0) -> tuple[SkyView, bytes] | None:
    clause = "WHERE camera = coalesce(?, camera) AND stars >= ? ORDER BY time DESC LIMIT 1"
    return next(iter(_views(folder, clause, camera, least_stars)), None)


def noted_times(folder: StationFolder, begin_time: float, end_time: float) -> list[float]:
    """Of spells and views. Each shows that frames were searched, though they may have held no event."""
    spells = "SELECT begin_time FROM spells WHERE begin_time >= ?1 AND begin_time < ?2"
    query = f"{spells} UNION SELECT time FROM views WHERE time >= ?1 AND time < ?2"
    return [time for (time,) in SKY_LOG.rows(folder.sky_log, query, begin_time, end_time)]


def last_noted_before(folder: StationFolder, time: float) -> float | None:
    spells = "SELECT max(begin_time) AS last FROM spells WHERE begin_time < ?1"
    query = f"SELECT max(last) FROM ({spells} UNION SELECT max(time) FROM views WHERE time < ?1)"
    return SKY_LOG.rows(folder.sky_log, query, time)[0][0]


def sky_counts(folder: StationFolder, begin_time: float, end_time: float) -> tuple[int, int]:
    """Of spells and of views."""
    spells = "SELECT count(*) FROM spells WHERE begin_time >= ?1 AND begin_time < ?2"
    views = "SELECT count(*) FROM views WHERE time >= ?1 AND time < ?2"
    return tuple(SKY_LOG.rows(folder.sky_log, f"SELECT ({spells}), ({views})", begin_time, end_time)[0])


def _views(folder: StationFolder, clause: str, *values: object) -> list[tuple[SkyView, bytes]]:
    return _sound_rows(folder, SkyView, "views", "jpeg", clause, *values)


def _write(folder: StationFolder, *changes: tuple[str, Iterable[tuple]]) -> None:
    """It is opened for each write, as those are a minute apart and come from several threads."""
    # Its log is then folded only by the last connection to close, when no other can write.
    database = SKY_LOG.open_for_writing(folder.sky_log, "PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0")
    with closing(database), SKY_LOG.explained(folder.sky_log), database:
        for statement, rows in changes:
            database.executemany(statement, rows)


def _packed(record: Record) -> bytes:
    return zlib.compress(compact_json(record).encode())


def _sound_rows(
    folder: StationFolder, kind: type[_Kind], table: str, column: str, clause: str, *values: object
) -> list[tuple[_Kind, bytes]]:
    """One by one, so that a damaged row or page costs no others."""
    found, damaged = [], 0
    with SKY_LOG.opened_for_reading(folder.sky_log) as database:
        for (rowid,) in database.execute(f"SELECT rowid FROM {table} {clause}", values).fetchall():
            try:
                for body, more in database.execute(f"SELECT body, {column} FROM {table} WHERE rowid = ?", (rowid,)):
                    found.append((kind.from_map(json.loads(zlib.decompress(body))), more))
            except (ValueError, TypeError, zlib.error, sqlite3.DatabaseError):
                damaged += 1
    if damaged:
        tell(f"{folder.sky_log}: warning: {damaged:,} of its {table} cannot be read, and are left out.")
    return found
