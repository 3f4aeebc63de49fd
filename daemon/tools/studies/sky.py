"""The simulated sky, as the command line describes it."""

import re
import secrets
from pathlib import Path
from typing import NamedTuple

from daemon.config.loading import load_settings, overruled
from daemon.config.settings import Settings
from daemon.errors import UserError
from sim_camera import SimulationSettings
from sim_camera.hostile_settings import TYPICAL, typical

# From well below what the blind search finds to above where the cluster front end starts; the paper's speeds.
_PEAK_DB = (-6.0, 12.0)
_SPEED_PX_PER_FRAME = (2.5, 35.0)
_DURATION_FRAMES = (4.0, 30.0)


class SkyOptions(NamedTuple):
    config: Path | None = None
    seed: int | None = None
    hostile: list[str] | None = None
    size: str | None = None

    def settings(self) -> Settings:
        """A strength that the configuration gives overrules the typical one of --hostile."""
        settings = load_settings(self.config)
        parts = [
            part for text in self.hostile or [] for part in re.split(r"[,;\s]+", text.lower().replace("_", "-")) if part
        ]
        for part in parts:
            if part != "all" and part not in TYPICAL:
                known = ", ".join(TYPICAL)
                raise UserError(f"--hostile {part[:60]}: the sky has no such part. Give all, or some of {known}.")
        configured = settings.simulation.hostile.model_dump(exclude_unset=True)
        return overruled(
            settings, "simulation", seed=self.seed, hostile=typical(*parts) | configured, **_sides(self.size)
        )


def study_sky(configured: SimulationSettings, speeds: tuple[float, float] = _SPEED_PX_PER_FRAME) -> SimulationSettings:
    """The configured sky with a seed, and with the studies' own ranges of meteors where it gives none."""
    given = configured.model_dump(exclude_unset=True)
    ranges = {}
    for name, (low, high) in {
        "peak_db": _PEAK_DB,
        "speed_px_per_frame": speeds,
        "duration_frames": _DURATION_FRAMES,
    }.items():
        ranges[f"min_{name}"] = min(low, given.get(f"max_{name}", low))
        ranges[f"max_{name}"] = max(high, given.get(f"min_{name}", high))
    seed = secrets.randbits(32) if configured.seed is None else configured.seed
    return SimulationSettings.model_validate(ranges | given | {"seed": seed})


def _sides(size: str | None) -> dict[str, int]:
    if size is None:
        return {}
    match = re.fullmatch(r"(\d{1,9})(?:\s*[x\u00d7*,]\s*(\d{1,9}))?", size.strip().lower())
    if not match:
        raise UserError(f"--size {size[:60]}: this is no size. Write width and height, as 512x512.")
    return {"width": int(match[1]), "height": int(match[2] or match[1])}
