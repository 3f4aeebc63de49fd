"""The simulated sky, as the command line describes it."""

import re

from daemon.config.loading import overruled
from daemon.config.settings import Settings
from daemon.errors import UserError
from sim_camera.hostile.settings import TYPICAL, typical


def with_sky(settings: Settings, seed: int | None, hostile: list[str] | None) -> Settings:
    """Applies --seed and --hostile. A strength that the configuration gives overrules the typical one."""
    parts = [part for text in hostile or [] for part in re.split(r"[,;\s]+", text.lower().replace("_", "-")) if part]
    for part in parts:
        if part != "all" and part not in TYPICAL:
            raise UserError(
                f"--hostile {part[:60]}: the sky has no such part. Give all, or some of {', '.join(TYPICAL)}."
            )
    configured = settings.simulation.hostile.model_dump(exclude_unset=True)
    return overruled(settings, "simulation", seed=seed, hostile=typical(*parts) | configured)
