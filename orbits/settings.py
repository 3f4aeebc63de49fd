"""Settings of pairing and solving."""

from pydantic import BaseModel, ConfigDict, Field


class OrbitSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    window_s: float = Field(1, gt=0, le=60, description="Greatest difference between two sites' clocks that is paired.")
    min_convergence_deg: float = Field(
        10, ge=0, le=90, description="A solution whose planes meet at a smaller angle is flagged."
    )
    monte_carlo_runs: int = Field(200, ge=20, le=10_000, description="Refits that give the uncertainties.")
    shower_radius_deg: float = Field(3, gt=0, le=30, description="Greatest distance from a shower's radiant.")
    shower_speed_share: float = Field(0.1, gt=0, le=1, description="Greatest relative difference from its speed.")
    luminous_efficiency: float = Field(0.007, gt=0, le=1, description="Share of the kinetic energy that becomes light.")
    zero_magnitude_w: float = Field(945, gt=0, le=1e6, description="Power of a meteor of absolute magnitude 0.")
