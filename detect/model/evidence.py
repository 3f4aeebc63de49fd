"""What is measured of a track for the judge. Each question is asked once, and none is answered here.

A field's text says what a value means against a meteor; it becomes the event's `reason` where it weighed most. Fields
that only set the scene have none. A field's sign, where it has one, is the only way in which a higher value may move
the odds of a meteor. None is "not known".
"""

from dataclasses import dataclass, field
from typing import Any


def _measured(says: str, sign: int = 0) -> Any:
    return field(default=None, metadata={"says": says, "sign": sign})


_PACE = "moves {speed_px_per_frame:.2f} pixels a frame"
_DURATION = "lasts {duration_s:.1f} s"
_LIGHT_CURVE = "its light rises and falls unlike a meteor's"
_BEAT = "flickers {beat_hz:.0f} times a second"
_FAINT = "stands {significance:.0f} sigma above the noise"
_NOISY = "is no stronger than what comes and goes at that place"
_WIDE = "is {width_px:.1f} pixels wide, unlike a meteor in this camera"
_SWERVE = "strays from a meteor's path"
_OUTSHONE = "shows beside a brighter track"
_EDGE = "lies at the edge of the picture"


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """A frame is an exposure here. Shares of "its height" are of the track's own mean height in counts."""

    # How much is known
    period_s: float | None = _measured("")
    is_over: float | None = _measured("")  # 1 once the track has closed
    frames_before: float | None = _measured("")  # of its stream, up to 8
    frames_after: float | None = _measured("")  # since its last light, up to 8
    is_single_streak: float | None = _measured("")

    # Its strength
    significance: float | None = _measured(_FAINT)
    thresholds: float | None = _measured(_FAINT)  # its significance over the threshold
    height_sigma: float | None = _measured(_FAINT)
    peak_sigma: float | None = _measured(_FAINT)
    spotted_share: float | None = _measured(_FAINT)  # of its frames, that show it on their own
    saturated_share: float | None = _measured("")
    negative_share: float | None = _measured("its light is negative in sum", -1)

    # Its motion
    frames: float | None = _measured(_DURATION)
    duration_s: float | None = _measured(_DURATION)
    speed_px_per_frame: float | None = _measured(_PACE)
    speed_px_per_s: float | None = _measured(_PACE)
    speed_deg_per_s: float | None = _measured("moves {speed_deg_per_s:.2f} degrees a second")
    satellite_speeds: float | None = _measured("is no faster than a satellite", 1)  # over the fastest satellite's
    path_widths: float | None = _measured("moves only {path_widths:.0f} times its own width")
    headway: float | None = _measured("its light does not keep up with its motion")  # its spots' way over its path
    off_axis: float | None = _measured("runs along the rows or columns")  # 0 along them, and 1 on a diagonal
    turn_deg: float | None = _measured("turns by {turn_deg:.0f} degrees", -1)  # from its first half to its second
    quickening: float | None = _measured(_PACE)  # the logarithm of that ratio
    off_line_px: float | None = _measured(_SWERVE, -1)  # rms of its spots
    off_curve_px: float | None = _measured(_SWERVE, -1)  # from a parabola
    off_curve_errors: float | None = _measured(_SWERVE)
    unevenness: float | None = _measured("moves in jerks", -1)  # rms along its path, in widths and steps

    # Its shape
    width_px: float | None = _measured(_WIDE)  # sigma, where it is thinnest
    width_psfs: float | None = _measured("is {width_psfs:.1f} times as wide as a star")
    swelling: float | None = _measured(_WIDE)  # its greatest width over its least
    psf_px: float | None = _measured("")
    shoulder: float | None = _measured("is blurred")  # the light two PSFs aside, as a share of its height
    flank: float | None = _measured("its light spreads far to the side")
    one_sidedness: float | None = _measured("is the edge of something broad", -1)

    # Its light curve
    light_ratio: float | None = _measured(_LIGHT_CURVE)  # of its bright frames over its faint ones
    first_share: float | None = _measured("begins at full brightness")  # of its peak
    last_share: float | None = _measured(_LIGHT_CURVE)
    peak_phase: float | None = _measured(_LIGHT_CURVE)
    ups_and_downs: float | None = _measured(_LIGHT_CURVE)
    off_bell: float | None = _measured(_LIGHT_CURVE)  # rms from a parabola in magnitudes
    flash_ratio: float | None = _measured("flashes")  # of its most sudden frame over those around
    dark_share: float | None = _measured("is dark in many of its frames", -1)
    beat_depth: float | None = _measured(_BEAT, -1)
    beat_share: float | None = _measured(_BEAT, -1)  # of the light's variance
    beat_hz: float | None = _measured(_BEAT)

    # Its place at other times
    contrast: float | None = _measured(_NOISY, 1)  # its height over the rms that its path shows at other times
    frame_contrast: float | None = _measured(_NOISY, 1)  # the same for its median frame
    lit_before: float | None = _measured("its path was lit before", -1)  # these four are shares of its height
    precedes: float | None = _measured("its light is there before it arrives", -1)
    lingers: float | None = _measured("its light stays behind")
    remains: float | None = _measured("its light stays behind")
    ridge: float | None = _measured("follows a line that is always there")
    texture: float | None = _measured("lies on scenery, a caption or bright stars", -1)
    ground_sigma: float | None = _measured("lies where the picture is no sky")  # its background over the sky
    restlessness: float | None = _measured("lies where the picture keeps changing", -1)
    aside_sigma: float | None = _measured("the same track scores as much elsewhere", -1)  # rms
    on_stars: float | None = _measured("lies on twinkling stars", -1)
    trust: float | None = _measured("lies in cloud")

    # Beyond its ends
    room_before: float | None = _measured("comes in from beyond the picture")  # steps within it, up to 4
    room_after: float | None = _measured("flies out of the picture")
    outside_share: float | None = _measured("lies outside the picture", -1)
    edge_px: float | None = _measured(_EDGE, 1)
    light_before: float | None = _measured("its light goes on before its beginning")  # as a share of its own
    light_after: float | None = _measured("its light goes on after its end")
    afterglow_sigma: float | None = _measured("goes on faintly after its end", -1)

    # Other tracks
    crowd: float | None = _measured("is one of a crowd")
    alike: float | None = _measured("is one of a crowd that flies alike")
    crowd_width_px: float | None = _measured("is one of a crowd of blurred things")
    retraced: float | None = _measured("the same line has been lit before", -1)
    outshone: float | None = _measured(_OUTSHONE, -1)  # log10 of the brightest other's light over its own
    to_brightest_px: float | None = _measured(_OUTSHONE)  # from that one's path
    brightest_width_px: float | None = _measured(_OUTSHONE)
    join_steps: float | None = _measured("goes on where another track ends")
    join_turn_deg: float | None = _measured("turns off from another track")
    joined_s: float | None = _measured("keeps to a longer track")  # that one's duration
    joined_later: float | None = _measured("goes on where another track ends")  # 1 if the other began first

    # The whole scene
    flare_sigma: float | None = _measured("shows while the whole scene flares")
    noise_rise: float | None = _measured("shows while the whole scene changes")
    frozen_share: float | None = _measured("")
    kurtosis: float | None = _measured("")
    cloudiness: float | None = _measured("")
    twinkling: float | None = _measured("")
