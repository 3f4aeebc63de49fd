"""The tables of `meteord hub` and `meteord orbit`."""

from typing import Self

from pydantic import Field, model_validator

from daemon.config.section import ConfigTable, ConfiguredPath
from daemon.messaging.endpoints import DEFAULT_ORBITS

MAX_STATIONS = 64


class FollowedStation(ConfigTable):
    endpoint: str
    station_key: ConfiguredPath | None = None


class HubSettings(ConfigTable):
    folder: ConfiguredPath | None = Field(
        None, description="Where `hub` keeps its catalogue, if not in `./meteord-hub`. `--out` overrules it."
    )
    orbits_endpoint: str = Field(DEFAULT_ORBITS, description="Where orbits are published. `--orbits` overrules it.")
    cues_endpoints: tuple[str, ...] = Field(
        (), max_length=8, description="Where stations that search as one connect. Without any, each searches alone."
    )
    key: ConfiguredPath | None = Field(None, description="The hub's .key_secret file, for stations that use keys.")
    showers: ConfiguredPath | None = Field(None, description="A table of showers, in place of the shipped one.")
    false_outbursts_per_year: float = Field(
        1, ge=0.001, le=1000, description="Alerts that chance may give, of showers and of new radiants each."
    )
    stations: tuple[FollowedStation, ...] = Field(
        (),
        max_length=MAX_STATIONS,
        description="One `[[hub.stations]]` for each camera: its events `endpoint`, and its `station_key` file if any.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({station.endpoint for station in self.stations}) < len(self.stations):
            raise ValueError("two stations have the same endpoint; list each once")
        if self.key is None and any(station.station_key for station in self.stations):
            raise ValueError("a station has a station_key, so the hub needs its own key too")
        return self
