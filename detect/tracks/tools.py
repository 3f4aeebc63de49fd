"""What a track looks at the frames with."""

from typing import NamedTuple

from detect.background.model import Background
from detect.model.history import History
from detect.model.optics import Optics
from detect.model.settings import DetectionSettings
from detect.tracks.matched_filter import MatchedFilter
from detect.tracks.spots import SpotLocator


class TrackTools(NamedTuple):
    """With a `sign` of -1 they see each frame mirrored about the sky, so that only dark things make tracks."""

    history: History
    background: Background
    optics: Optics
    matcher: MatchedFilter
    locator: SpotLocator
    sign: float

    @classmethod
    def of(
        cls, settings: DetectionSettings, history: History, background: Background, optics: Optics, sign: float = 1.0
    ) -> "TrackTools":
        matcher = MatchedFilter(settings, history, background, optics, sign)
        return cls(history, background, optics, matcher, SpotLocator(history, background, sign), sign)
