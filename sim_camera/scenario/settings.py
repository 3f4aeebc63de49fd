"""A scenario: what happens to a simulated station, and when."""

from datetime import UTC, datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from sim_camera.scenario.nuvu_switches import NuvuSwitches
from sim_camera.settings import LightCurve

FaultKind = Literal[
    "blocks",
    "hangs",
    "fails",
    "repeats",
    "drops",
    "unplugged",
    "dead",
    "light",
    "cooling_fails",
    "host_clock_step",
    "camera_clock_step",
    "slow_clock",
    "slow_frames",
    "gps_lost",
    "roof_closed",
    "conditions_silent",
    "kill_acquisition",
    "kill_detection",
    "link_cut",
]
KILLS: tuple[FaultKind, ...] = ("kill_acquisition", "kill_detection")
MAX_SPEED_PX_PER_FRAME = 200

_LONGEST_S = 400 * 86_400
# The default, least and greatest `value` of the kinds that take one.
_VALUES: dict[FaultKind, tuple[float, float, float]] = {
    "light": (20_000, 0, 1e7),
    "cooling_fails": (5, 0, 600),
    "host_clock_step": (3600, -1e7, 1e7),
    "camera_clock_step": (3600, -1e7, 1e7),
    "slow_clock": (0.001, -0.01, 0.01),
    "slow_frames": (0.001, -0.01, 0.01),
}


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ScriptedMeteor(_Table):
    at_s: float = Field(ge=0, le=_LONGEST_S)
    x: float | None = Field(None, ge=-4096, le=8192)
    y: float | None = Field(None, ge=-4096, le=8192)
    ra_deg: float | None = Field(None, ge=0, le=360)
    dec_deg: float | None = Field(None, ge=-90, le=90)
    end_ra_deg: float | None = Field(None, ge=0, le=360)
    end_dec_deg: float | None = Field(None, ge=-90, le=90)
    direction_deg: float = Field(0, ge=-360, le=360)
    speed_px_per_frame: float = Field(8, ge=0.01, le=MAX_SPEED_PX_PER_FRAME)
    duration_frames: float = Field(12, ge=1, le=500)
    slowing: float = Field(0, ge=0, le=0.9)
    peak_db: float | None = Field(None, ge=-30, le=60)
    peak_mag: float | None = Field(None, ge=-15, le=20)
    light_curve: LightCurve = "constant"
    expected: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = {name for name in self.model_fields_set if getattr(self, name) is not None}
        end = {"end_ra_deg", "end_dec_deg"}
        if given & {"x", "y", "ra_deg", "dec_deg"} not in ({"x", "y"}, {"ra_deg", "dec_deg"}):
            raise ValueError("a meteor begins either at x and y, or at ra_deg and dec_deg")
        if given & end and not given >= end | {"ra_deg"}:
            raise ValueError("an end needs all of ra_deg, dec_deg, end_ra_deg and end_dec_deg")
        if given & end and given & {"direction_deg", "speed_px_per_frame"}:
            raise ValueError("a meteor's end sets its direction_deg and speed_px_per_frame, so leave those out")
        if given >= {"peak_db", "peak_mag"}:
            raise ValueError("a meteor takes either peak_db or peak_mag")
        return self


class Fault(_Table):
    kind: FaultKind
    at_s: float = Field(ge=0, le=_LONGEST_S)
    for_s: float | None = Field(None, gt=0, le=_LONGEST_S)
    times: int = Field(1, ge=1, le=1_000_000)
    every_s: float | None = Field(None, gt=0, le=_LONGEST_S)
    value: float | None = None

    @property
    def size(self) -> float:
        return self.value if self.value is not None else _VALUES.get(self.kind, (1,))[0]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind in KILLS:
            if self.for_s or (self.times > 1 and not self.every_s):
                raise ValueError("a kill takes no for_s, and needs every_s if it comes several times")
        elif self.times > 1 and not (self.for_s and self.every_s and self.for_s < self.every_s):
            raise ValueError("a fault that comes several times needs for_s, and an every_s that is longer")
        if self.every_s and self.times == 1:
            raise ValueError("every_s needs times, the number of faults")
        if self.value is not None:
            if self.kind not in _VALUES:
                raise ValueError(f"a fault of kind {self.kind} takes no value")
            _, least, greatest = _VALUES[self.kind]
            if not least <= self.value <= greatest:
                raise ValueError(f"the value of {self.kind} must be from {least:g} to {greatest:g}")
        return self


class ScenarioSettings(_Table):
    start: datetime | None = Field(
        None, description="When the scenario begins; UTC unless it names a zone. Unset: now."
    )
    duration_s: float | None = Field(None, gt=0, le=_LONGEST_S, description="The run ends then. Unset: at Ctrl-C.")
    speed: float = Field(1, ge=1, le=1e6, description="At most so many times real time. 1 is real time.")
    idle_speed: float | None = Field(None, ge=1, le=1e7, description="The same while no frames flow. Unset: `speed`.")
    temperature_c: float | None = Field(None, ge=-100, le=30, description="Of the detector at first. Unset: cold.")
    gps_receiver: bool = Field(False, description="The station has a simulated GPS receiver.")
    relay: bool = Field(False, description="The station has a simulated power relay.")
    meteors: tuple[ScriptedMeteor, ...] = Field(
        (), max_length=10_000, description="`[[scenario.meteors]]` tables, which replace the random meteors."
    )
    faults: tuple[Fault, ...] = Field((), max_length=1000, description="`[[scenario.faults]]` tables.")
    nuvu: NuvuSwitches = NuvuSwitches()

    @field_validator("start")
    @classmethod
    def _in_range(cls, start: datetime | None) -> datetime | None:
        if start is not None and not 1972 <= start.year <= 2099:
            raise ValueError("should be in the years 1972 to 2099")
        return start and start.replace(tzinfo=start.tzinfo or UTC)
