"""The spells in which tracks of noise are sought. That costs as much as the search itself, so it is not done always."""

from collections import deque

FIRST_SPELLS = 8  # of a stream, which are all watched unless its noise is plain
_SPELL_FRAMES = 24


class Spells:
    def __init__(self, first_seq: int, is_resumed: bool = False) -> None:
        self._first_seq = first_seq - is_resumed * FIRST_SPELLS * _SPELL_FRAMES
        self._watched: deque[int] = deque(maxlen=FIRST_SPELLS)  # the latest

    def beginning_with(self, seq: int) -> int | None:
        spell, frames = divmod(seq - self._first_seq, _SPELL_FRAMES)
        return None if frames else spell

    def watch(self, spell: int) -> None:
        self._watched.append(spell)

    def is_watched(self, seq: float) -> bool:
        return (seq - self._first_seq) // _SPELL_FRAMES in self._watched
