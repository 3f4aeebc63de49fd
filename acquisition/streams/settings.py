"""Settings of a stream."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_serializer, field_validator

from acquisition.streams.address import checked_source, without_secrets


class StreamSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    source: str | None = Field(
        None, max_length=2000, repr=False, description="A stream's address or a V4L2 device. `--camera` overrules it."
    )
    delay_s: float = Field(
        0, ge=0, le=10, description="A stream's fixed delay, from the end of its first row's exposure until it is sent."
    )
    stall_s: float = Field(3, ge=0.5, le=60, description="A stream that is silent this long is opened again.")
    transport: Literal["tcp", "udp"] = Field("tcp", description="How RTSP carries the pictures.")
    options: dict[str, str | bool | int | float] = Field(
        default_factory=dict,
        repr=False,
        description='For a plug-in, its arguments. For a stream, FFmpeg\'s options, as `{ video_size = "1280x720" }`.',
    )

    @field_validator("source")
    @classmethod
    def _is_source(cls, source: str | None) -> str | None:
        return source and checked_source(source)

    @field_serializer("source", when_used="json-unless-none")
    def _without_secrets(self, source: str) -> str:
        return without_secrets(source)

    @field_serializer("options", when_used="json")
    def _names_alone(self, options: dict[str, object]) -> dict[str, str]:
        return dict.fromkeys(options, "...")
