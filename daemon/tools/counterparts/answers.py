"""What a camera shows of an echo. See docs/archives.md."""

from typing import Literal, Self

from daemon.base.wording import utc
from daemon.errors import printable
from daemon.formats.echoes import Echo
from daemon.records import Event, Record

VERSION = 1


class Counterpart(Record):
    version: int
    id: str
    time: float
    camera: str | None
    outcome: Literal["found", "limit", "unseen"]  # from the best to the worst, as they sort
    reason: str | None
    range_km: float | None
    peak_mag: float | None
    limiting_mag: float | None
    miss_sigma: float | None
    chance: float | None
    event: Event | None

    @classmethod
    def to(cls, echo: Echo, camera: str | None, outcome: str, **known: object) -> Self:
        head = {"version": VERSION, "id": echo.id, "time": echo.places[0].time, "camera": camera, "outcome": outcome}
        return cls.from_map(dict.fromkeys(cls.model_fields) | head | known)


def counterpart_line(answer: Counterpart) -> str:
    line = f"{utc(answer.time):%Y-%m-%d %H:%M:%S.%f}"[:-3] + f" UTC  {answer.id}  {answer.camera or '-'}  "
    if event := answer.event:
        first, last = event.picks[0], event.picks[-1]
        line += f"found from ({first.x:.0f}, {first.y:.0f}) to ({last.x:.0f}, {last.y:.0f})"
        line += f", peak magnitude {answer.peak_mag:.1f}" if answer.peak_mag is not None else ""
        return printable(f"{line}, {event.significance} sigma, chance {answer.chance:.2g}")
    limit = answer.limiting_mag
    return printable(line + (f"unseen: {answer.reason}" if limit is None else f"fainter than magnitude {limit:.1f}"))
