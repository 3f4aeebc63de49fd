"""The tables for what a station sends by itself: notices for a person, and nights for a network."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_serializer, model_validator

from daemon.config.section import ConfigTable, ConfiguredPath


def _listed(given: object) -> object:
    if not isinstance(given, list | tuple):
        raise ValueError('should be a list, as in ["first", "second"]')
    return tuple(given)


def _command(words: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
    if not (words and words[0]) or any("\0" in word for word in words):
        raise ValueError("should be a program, and then its arguments")
    if "/" in words[0] and info.context:
        return str(Path(info.context["folder"], words[0])), *words[1:]
    return words


def _url(url: str) -> str:
    if not (re.fullmatch(r"[A-Za-z0-9]{1,32}://.*", url := url.strip()) and url.isprintable()):
        raise ValueError("should be one of apprise's addresses, such as ntfys://HOST/TOPIC")
    return url


def _host(host: str) -> str:
    if not re.fullmatch(r"[\w.-]{1,253}|[0-9A-Fa-f]*:[0-9A-Fa-f.]*:[0-9A-Fa-f:.]*", host, re.ASCII):
        raise ValueError("should be a server's name or address alone; its user, port and folder have their own keys")
    return host.lower()


def scheme_of(url: str) -> str:
    """All of an apprise address that may be shown. Some services have their key where others have a host."""
    return f"{url.partition('://')[0].lower()}://"


Command = Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(_command)]


class _WithCommand(ConfigTable):
    @field_serializer("command", when_used="json-unless-none", check_fields=False)
    def _program_alone(self, words: tuple[str, ...]) -> list[str]:
        return [words[0], *["..."] * len(words[1:])]


class NoticeSettings(_WithCommand):
    brighter_than_mag: float | None = Field(
        None, ge=-30, le=15, description="A meteor this bright, allowing for saturation, gets a notice. Unset: none."
    )
    night_summary: bool = Field(True, description="Send a summary of each night, once it is fully searched.")
    max_per_hour: int = Field(10, ge=1, le=600, description="The most notices of meteors in any hour.")
    urls: Annotated[tuple[Annotated[str, AfterValidator(_url)], ...], BeforeValidator(_listed)] = Field(
        (), max_length=16, repr=False, description="Addresses for apprise, which needs the extra `notices`."
    )
    webhook: bool = Field(False, description="Post notices to `monitoring.webhook_url` too.")
    command: Command | None = Field(
        None, repr=False, description="A program and its arguments. It gets a notice as JSON, and its picture's path."
    )

    @property
    def is_on(self) -> bool:
        return bool(self.urls or self.webhook or self.command)

    @field_serializer("urls", when_used="json")
    def _without_secrets(self, urls: tuple[str, ...]) -> list[str]:
        return [f"{scheme_of(url)}..." for url in urls]


class UploadSettings(_WithCommand):
    host: Annotated[str, AfterValidator(_host)] | None = Field(
        None, description="The SFTP server that gets each night, which needs the extra `sftp`. Unset: none."
    )
    port: int = Field(22, ge=1, le=65_535, description="That server's port.")
    code: str | None = Field(
        None, max_length=32, description="By which the network knows this camera, as UK0006. Unset: `camera.code`."
    )
    user: str | None = Field(
        None, min_length=1, max_length=64, description="Unset: that code in small letters, as RMS has it."
    )
    remote_folder: str = Field(
        "files", min_length=1, max_length=1000, description="It must exist. A relative one starts at the user's home."
    )
    key_file: ConfiguredPath | None = Field(None, description="The station's private SSH key, with no passphrase.")
    known_hosts: ConfiguredPath | None = Field(None, description="A file with the server's key, in OpenSSH's format.")
    command: Command | None = Field(
        None, repr=False, description="In place of a server, a program and its arguments. It gets each archive's path."
    )

    @property
    def is_on(self) -> bool:
        return bool(self.host or self.command)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.host and self.command:
            raise ValueError("give either host or command, not both")
        if self.host and not (self.key_file and self.known_hosts):
            raise ValueError("host needs key_file and known_hosts; see docs/rms.md")
        return self
