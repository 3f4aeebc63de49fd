"""Turns the alarms of each second into episodes, with one start and one end."""

import uuid
from collections.abc import Iterable

from daemon.records import Alarm, AlarmEpisode


class AlarmEpisodes:
    """`open` holds the episodes by name, and may come from an earlier process."""

    def __init__(self, hold_s: float, open_episodes: dict[str, AlarmEpisode], now_s: float) -> None:
        self._hold_s = hold_s
        self.open = open_episodes
        self._seen_at_s = dict.fromkeys(open_episodes, now_s)

    def update(
        self, alarms: Iterable[Alarm], unix_time: float, now_s: float, is_last: bool = False
    ) -> list[AlarmEpisode]:
        """The episodes that have just started, or ended: those have an `end_time`. `now_s` is monotonic."""
        changes = []
        present = {alarm.name: alarm for alarm in alarms}
        for name, alarm in present.items():
            if name not in self.open:
                self.open[name] = AlarmEpisode(
                    **alarm.to_map(), id=uuid.uuid4().hex, begin_time=unix_time, end_time=None
                )
                changes.append(self.open[name])
            self._seen_at_s[name] = now_s
        for name in sorted(self.open.keys() - present.keys()):
            away_s = now_s - self._seen_at_s[name]
            if is_last or away_s >= self._hold_s:
                changes.append(self.open.pop(name).changed(end_time=unix_time - away_s))
        return changes
