"""The flights that another site's track allows, as this camera would see them. Places are x + iy."""

from typing import NamedTuple

from kernels.decorators import Array


class CuedFlights(NamedTuple):
    """Each flight lies at one `depth` along the other site's line of sight, which changes at a steady `slope`.

    Depths count in columns of `places`. At any time, a flight's depth is that at its middle plus slope x travelled.
    """

    times: Array  # [time], on this camera's clock
    places: Array  # [time, depth]; NaN far outside the frame
    travelled: Array  # [time]: 0 in the middle of its light, and 1 a sigma later
    light: Array  # [time], with a peak of 1
    slopes: Array  # [slope], evenly spaced
    chances: Array  # [depth, slope]: they add up to 1 over all that the air allows, in the frame or not
    dimming: Array  # [depth]: its light here, over its light there
    # One sigma of what the other site has told. The first two are of one end, and the others of the whole track.
    error_px: float
    timing_error_s: float
    plate_error_px: float
    clock_error_s: float
