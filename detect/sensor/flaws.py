"""A camera's flaws, as the detector has measured them."""

from dataclasses import dataclass

# For each flaw: from what strength it is worth telling, and how.
_TOLD = {
    "row_trail": (0.02, "each pixel hands {:.0%} of its charge to the next of its row"),
    "column_trail": (0.02, "each pixel hands {:.0%} of its charge to the next of its column"),
    "row_correlation": (0.05, "the noise has a correlation of {:+.2f} along the rows"),
    "column_correlation": (0.05, "the noise has a correlation of {:+.2f} along the columns"),
    "frame_correlation": (0.05, "the noise has a correlation of {:+.2f} from frame to frame"),
    "pickup_sigma": (0.02, "electrical pickup draws bands of {:.2f} times the noise"),
    "smear": (0.004, "frame transfer smears {:.1%} of the light along the columns"),
    "shake_px": (0.04, "the image shakes by {:.2f} pixels rms"),
    "twinkling": (0.12, "bright stars twinkle by {:.0%}"),
    "corner_widening": (0.1, "stars are {:.0%} wider in the corners than in the middle"),
}


@dataclass(frozen=True)
class Flaws:
    """Each is 0 where none was found. The correlations are what remains once the trails are undone."""

    row_trail: float = 0.0
    column_trail: float = 0.0
    row_correlation: float = 0.0
    column_correlation: float = 0.0
    frame_correlation: float = 0.0
    pickup_sigma: float = 0.0
    smear: float = 0.0
    shake_px: float = 0.0
    twinkling: float = 0.0
    corner_widening: float = 0.0

    def in_words(self) -> list[str]:
        """A phrase for each flaw that is strong enough to matter."""
        strengths = ((getattr(self, name), least, words) for name, (least, words) in _TOLD.items())
        return [words.format(strength) for strength, least, words in strengths if abs(strength) >= least]
