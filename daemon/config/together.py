"""The table of sites that search as one."""

from typing import Self

from pydantic import Field, model_validator

from daemon.config.section import ConfigTable, ConfiguredPath


class TogetherSettings(ConfigTable):
    false_per_hour: float = Field(
        1, ge=0.001, le=1000, description="False pairs that two cameras may give, in a hub or `process --together`."
    )
    hub: str | None = Field(
        None, description="The one of `hub.cues_endpoints` that a station shares its tracks with, and takes cues from."
    )
    hub_key: ConfiguredPath | None = Field(
        None, description="That hub's .key file. The station must also allow it, as it does a subscriber's."
    )
    max_cues_per_minute: float = Field(60, ge=1, le=6000, description="The most that a station looks for.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.hub_key and not self.hub:
            raise ValueError("hub_key needs hub, which is one of that hub's cues_endpoints")
        return self
