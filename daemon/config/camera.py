"""The tables for the camera, the night and the devices beside them."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from acquisition import CameraCode
from acquisition.nuvu.settings import EmccdSettings
from acquisition.plug_ins import plug_in_names
from acquisition.sites import camera_of
from acquisition.streams.settings import StreamSettings
from daemon.config.section import ConfigTable, ConfiguredPath

_BAUD = Field(9600, ge=50, le=4_000_000, description="Speed of the serial port.")


BUILT_IN_DRIVERS = ("simulated", "nuvu", "fake-nuvu", "stream")


class CameraSettings(StreamSettings, EmccdSettings):
    driver: str = Field(
        "simulated",
        max_length=100,
        description="`simulated`, `nuvu`, `stream` (which `source` implies), a plug-in's name, or `fake-nuvu`: the "
        "simulated camera behind a fake libnuvu and the real driver.",
    )
    code: str | None = Field(
        None, description="Site number and letter, as `02F`; for a stream or a plug-in, any name, as `UK0006`."
    )
    library: ConfiguredPath = Field(Path("/opt/NuvuCameras/lib/libnuvu.so"), description="The vendor's library.")

    @property
    def is_simulated(self) -> bool:
        return self.driver in ("simulated", "fake-nuvu")

    @property
    def tells_its_format(self) -> bool:
        """A stream or a plug-in, whose size and rate are known only from its frames."""
        return not self.is_simulated and self.driver != "nuvu"

    @model_validator(mode="before")
    @classmethod
    def _source_implies_stream(cls, table: Any) -> Any:
        return {"driver": "stream"} | table if isinstance(table, dict) and table.get("source") else table

    @field_validator("driver")
    @classmethod
    def _is_installed(cls, name: str) -> str:
        if name not in BUILT_IN_DRIVERS and name not in plug_in_names():
            raise ValueError(f"should be one of {', '.join([*BUILT_IN_DRIVERS, *plug_in_names()])}")
        return name

    @field_validator("code")
    @classmethod
    def _is_camera_code(cls, text: str | None, known: ValidationInfo) -> str | None:
        is_emccd = known.data.get("driver") in ("simulated", "nuvu", "fake-nuvu")
        return None if text is None else str((CameraCode.parse if is_emccd else camera_of)(text))

    @model_validator(mode="after")
    def _is_named(self) -> Self:
        if (self.driver == "stream") != bool(self.source):
            raise ValueError('a source, as "rtsp://HOST/PATH", goes with driver = "stream" and with no other')
        if self.driver == "nuvu" and not (self.serial and self.code):
            raise ValueError(
                'a Nuvu camera needs a code, as "02F", and its serial; with serial = "?", doctor lists them'
            )
        if "driver" not in self.model_fields_set and self.model_fields_set & {"serial", "library"}:
            raise ValueError('give driver = "nuvu" too, or the camera is a simulated one')
        return self


class ConditionsSettings(ConfigTable):
    port: ConfiguredPath | None = Field(None, description="A serial port that gives a word on each line.")
    baud: int = _BAUD
    file: ConfiguredPath | None = Field(None, description="Or a file, written again and again; its last line counts.")
    endpoint: str | None = Field(None, max_length=200, description="Or a ZeroMQ publisher, as `tcp://HOST:PORT`.")
    topic: str = Field("conditions", min_length=1, max_length=100, description="The publisher's topic.")
    yes_words: tuple[str, ...] = Field(
        ("yes", "safe", "open", "ok", "true", "1"),
        min_length=1,
        max_length=100,
        description="The words that allow observing, in any case. All others forbid it.",
    )
    stale_s: float = Field(60, ge=0.1, le=86_400, description="A word that is older forbids observing.")

    @property
    def source(self) -> Path | str | None:
        return self.port or self.file or self.endpoint

    @field_validator("endpoint")
    @classmethod
    def _is_endpoint(cls, text: str | None) -> str | None:
        if text is not None and not text.startswith(("tcp://", "ipc://")):
            raise ValueError("should be tcp://HOST:PORT or ipc://PATH")
        return text

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for source in (self.port, self.file, self.endpoint)) > 1:
            raise ValueError("give only one of port, file and endpoint")
        return self


class RelaySettings(ConfigTable):
    port: ConfiguredPath | None = Field(None, description="Serial port of a relay in the camera's power line.")
    baud: int = _BAUD
    on_hex: str = Field("", max_length=300, description="The bytes that give the camera power, as `A0 01 01 A2`.")
    off_hex: str = Field("", max_length=300, description="The bytes that cut it.")
    after_failures: int = Field(3, ge=2, le=1000, description="Failures in a row before the power is cycled.")
    cut_when_cold: bool = Field(
        False,
        description="Also cut a camera that is safe from light but cannot be warmed first. The maker warns of it.",
    )

    @field_validator("on_hex", "off_hex")
    @classmethod
    def _is_hexadecimal(cls, text: str) -> str:
        try:
            return bytes.fromhex(text.lower().replace("0x", "").replace(",", " ")).hex(" ")
        except ValueError:
            raise ValueError('should be pairs of hexadecimal digits, as "A0 01 01 A2"') from None

    @model_validator(mode="after")
    def _has_commands(self) -> Self:
        if self.port and not (self.on_hex and self.off_hex and self.on_hex != self.off_hex):
            raise ValueError("a relay needs on_hex and off_hex, the two commands in its manual")
        return self


class ClockSettings(ConfigTable):
    gps_port: ConfiguredPath | None = Field(None, description="Serial port of a GPS receiver that sends NMEA.")
    gps_baud: int = _BAUD
    tolerance_s: float = Field(
        0.25, ge=0.001, le=60, description="Times are suspect when camera and computer differ by more."
    )
    rate_tolerance: float = Field(
        0.0005, ge=0.00001, le=1, description="Warn when the frame rate is off by more than this share."
    )
