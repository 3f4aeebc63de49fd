"""The spells in which tracks of noise are sought. Searching and fitting them is costly, so it is not done always."""

from collections import deque

_SPELL_FRAMES, _EVERY_SPELLS = 24, 6
_FIRST_SPELLS, _FEWEST_FIRST_SPELLS, _USUAL_PIXELS = 8, 2, 350_000  # a larger frame shows as much noise in fewer


class Spells:
    def __init__(self, pixels: int, first_seq: int = 0, is_resumed: bool = False) -> None:
        # A stream's first are all watched, unless its noise is plain.
        self.first_count = min(max(round(_FIRST_SPELLS * _USUAL_PIXELS / pixels), _FEWEST_FIRST_SPELLS), _FIRST_SPELLS)
        self.every = _EVERY_SPELLS * (2 if pixels > 2 * _USUAL_PIXELS else 1)  # later on
        self._first_seq = first_seq - is_resumed * _FIRST_SPELLS * _SPELL_FRAMES
        self._watched: deque[int] = deque(maxlen=_FIRST_SPELLS)  # the latest

    def beginning_with(self, seq: int) -> int | None:
        spell, frames = divmod(seq - self._first_seq, _SPELL_FRAMES)
        return None if frames else spell

    def watch(self, spell: int) -> None:
        self._watched.append(spell)

    def is_watched(self, seq: float) -> bool:
        return (seq - self._first_seq) // _SPELL_FRAMES in self._watched
