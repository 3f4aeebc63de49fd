"""How much light a saturated streak may have lost. It serves to choose meteors, and corrects no magnitude."""

import math

# Beside a saturated pixel, those that reach this share of its height over the sky count as saturated too,
# since a codec leaves a plateau rough.
PLATEAU_SHARE = 0.85
_GAUSSIAN_SIGMAS = 3.0  # beyond them, the lens's halo outshines the core
_HALO_POWER = 3  # of the distance, by which that halo falls
_MARGIN_MAG = 0.4  # about the estimate's scatter; a missed fireball is worse than a needless notice


def saturation_loss_mag(saturated_px: int, length_px: float, sigma_px: float) -> float:
    """The wider the saturated band is for the PSF's sigma, the higher the streak's peak stood above it."""
    if not saturated_px:
        return 0.0
    area, length = saturated_px / sigma_px**2, length_px / sigma_px  # in sigmas, from here on
    reach = (math.sqrt(length**2 + math.pi * area) - length) / math.pi  # the half width of a band with round ends
    core = min(reach, _GAUSSIAN_SIGMAS)
    peak = math.exp(core**2 / 2) * (reach / core) ** _HALO_POWER
    whole = peak * (math.sqrt(2 * math.pi) * length + 2 * math.pi)
    flanks = math.sqrt(2 * math.pi) * length * math.exp(core**2 / 2) * math.erfc(core / math.sqrt(2)) + 2 * math.pi
    loss_mag = max(2.5 * math.log10(whole / (area + flanks)), 0)
    return round(loss_mag + min(loss_mag / 2, _MARGIN_MAG), 2)
