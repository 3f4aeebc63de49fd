"""The hub's catalogue: what the stations saw, how far each has been followed, and the orbits."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import lru_cache
from pathlib import Path

import numpy as np

from daemon.base.wording import utc
from daemon.records import Orbit
from daemon.storage.database import compact_json
from daemon.storage.hub_listing import FILE_NAME, HUB_CATALOGUE, SELECT_ORBIT, SUMMARY
from orbits import Observation
from orbits.observation import Observatory

_LONGEST_METEOR_S = 120
_MAX_NEIGHBOURS = 60


class HubCatalogue:
    """One thread uses it, and wraps each change in a `transaction`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._database = HUB_CATALOGUE.open_for_writing(self.path, "PRAGMA foreign_keys = ON")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with HUB_CATALOGUE.explained(self.path), self._database:
            yield

    def close(self) -> None:
        self._database.close()

    def place(self, endpoint: str) -> tuple[int, str | None]:
        """The number and id of the last event taken from a station."""
        query = "SELECT last_number, last_id FROM stations WHERE endpoint = ?"
        return self._database.execute(query, (endpoint,)).fetchone() or (0, None)

    def move_place(self, endpoint: str, number: int, event_id: str | None) -> None:
        self._database.execute("REPLACE INTO stations VALUES (?, ?, ?)", (endpoint, number, event_id))

    def add(self, observation: Observation) -> None:
        """One that is known already is left alone, unless its station has measured it anew."""
        self._database.execute(
            "INSERT INTO observations VALUES (?1, ?2, ?3, 1, NULL, ?4) ON CONFLICT DO UPDATE "
            "SET begin_time = ?2, end_time = ?3, pending = 1, body = ?4 WHERE body != ?4",
            (observation.name, observation.begin_time, observation.end_time, _to_json(observation)),
        )

    def withdraw(self, name: str) -> None:
        """It is no meteor after all, so the others of its orbit are paired again."""
        partners = "UPDATE observations SET pending = 1 WHERE orbit = (SELECT orbit FROM observations WHERE name = ?)"
        self._database.execute(partners, (name,))
        self._database.execute("DELETE FROM observations WHERE name = ?", (name,))

    def orbits_of(self, names: Iterable[str]) -> list[str]:
        query = "SELECT orbit FROM observations WHERE name = ? AND orbit IS NOT NULL"
        return [orbit_id for name in names for (orbit_id,) in self._database.execute(query, (name,)).fetchall()]

    def orbits_between(self, begin_time: float, end_time: float) -> list[str]:
        rows = self._database.execute("SELECT id FROM orbits WHERE time >= ? AND time < ?", (begin_time, end_time))
        return [orbit_id for (orbit_id,) in rows]

    def pending_count(self) -> int:
        return self._database.execute("SELECT count(*) FROM observations WHERE pending").fetchone()[0]

    def pending_among(self, observations: Iterable[Observation]) -> list[Observation]:
        query = "SELECT 1 FROM observations WHERE name = ? AND pending"
        return [seen for seen in observations if self._database.execute(query, (seen.name,)).fetchall()]

    def next_pending(self) -> Observation | None:
        """The latest, so that a meteor in the sky now need not wait for a backlog."""
        query = "SELECT body FROM observations WHERE pending ORDER BY begin_time DESC LIMIT 1"
        row = self._database.execute(query).fetchone()
        return row and _from_json(row[0])

    def settle(self, observation: Observation) -> None:
        self._database.execute("UPDATE observations SET pending = 0 WHERE name = ?", (observation.name,))

    def around(self, observation: Observation, window_s: float) -> dict[Observation, str | None]:
        """Those within the window and the other members of their orbits, each with the id of its orbit."""
        begin_time, end_time = observation.begin_time - window_s, observation.end_time + window_s
        rows = self._database.execute(
            "WITH near AS (SELECT body, orbit FROM observations WHERE begin_time BETWEEN ? AND ? AND end_time >= ? "
            "ORDER BY name != ?, abs(begin_time - ?) LIMIT ?) "
            "SELECT * FROM near UNION SELECT body, orbit FROM observations WHERE orbit IN (SELECT orbit FROM near)",
            (
                min(begin_time, end_time - _LONGEST_METEOR_S),
                end_time,
                begin_time,
                observation.name,
                observation.begin_time,
                _MAX_NEIGHBOURS,
            ),
        )
        return {_from_json(body): orbit_id for body, orbit_id in rows}

    def store(self, orbit: Orbit, members: Sequence[Observation], orbit_id: str | None) -> Orbit:
        """A new orbit, or with an id a revision. Returns it with its id, number and revision."""
        orbit_id = orbit_id or self._new_id(orbit.time)
        revision = self._remove(orbit_id) + 1
        cameras = ", ".join(sorted({member.camera for member in members}))
        row = (orbit_id, revision, cameras, " ".join(orbit.flags), *(getattr(orbit, name) for name in SUMMARY))
        number = self._database.execute(f"INSERT INTO orbits VALUES (NULL{', ?' * len(row)})", row).lastrowid
        orbit = orbit.changed(id=orbit_id, number=number, revision=revision)
        self._database.execute("INSERT INTO bodies VALUES (?, ?)", (number, compact_json(orbit)))
        self._database.executemany(
            "UPDATE observations SET orbit = ? WHERE name = ?", [(orbit_id, m.name) for m in members]
        )
        return orbit

    def sporadic_radiants(self, begin_time: float, end_time: float) -> list[tuple[float, float, float]]:
        """RA, Dec and speed, in order of time."""
        query = (
            "SELECT ra_g, dec_g, v_g_km_s FROM orbits "
            "WHERE time BETWEEN ? AND ? AND shower IS NULL AND v_g_km_s > 0 ORDER BY time"
        )
        return self._database.execute(query, (begin_time, end_time)).fetchall()

    def holds(self, orbit_id: str, orbit: Orbit) -> bool:
        rows = self._database.execute(SELECT_ORBIT, (orbit_id,)).fetchall()
        return any(orbit.to_map().items() <= json.loads(body).items() for (body,) in rows)

    def retract(self, orbit_id: str) -> None:
        self._remove(orbit_id)
        self._database.execute("INSERT INTO retracted VALUES (?)", (orbit_id,))

    def _remove(self, orbit_id: str) -> int:
        """Returns the revision that it had, or 0."""
        self._database.execute("UPDATE observations SET orbit = NULL WHERE orbit = ?", (orbit_id,))
        row = self._database.execute("SELECT revision FROM orbits WHERE id = ?", (orbit_id,)).fetchone()
        self._database.execute("DELETE FROM orbits WHERE id = ?", (orbit_id,))
        return row[0] if row else 0

    def _new_id(self, time: float) -> str:
        stem = orbit_id = first_orbit_id(time)
        query = "SELECT 1 FROM orbits WHERE id = ?1 UNION ALL SELECT 1 FROM retracted WHERE id = ?1"
        taken = 1
        while self._database.execute(query, (orbit_id,)).fetchone():
            taken += 1
            orbit_id = f"{stem}_{taken}"
        return orbit_id


def first_orbit_id(time: float) -> str:
    return f"{utc(time):%Y%m%d_%H%M%S_%f}"[:-3]


def _to_json(observation: Observation) -> str:
    values = {field.name: getattr(observation, field.name) for field in fields(observation) if field.init}
    return compact_json(values | {"site": vars(observation.site)})


@lru_cache(maxsize=512)  # pairing remembers its fits by the identity of an observation
def _from_json(text: str) -> Observation:
    values = json.loads(text)
    values["warnings"] = tuple(values.get("warnings", ()))
    arrays = {name: np.array(value, float) for name, value in values.items() if isinstance(value, list)}
    return Observation(**values | arrays | {"site": Observatory(**values["site"])})
