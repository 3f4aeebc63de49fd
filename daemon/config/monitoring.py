"""The tables for the dashboard, alarms and keys."""

from urllib.parse import urlsplit

from pydantic import Field, field_serializer, field_validator

from acquisition.streams.address import without_secrets
from daemon.config.section import ConfigTable, ConfiguredPath
from daemon.messaging.web_address import DEFAULT_ADDRESS


class SecuritySettings(ConfigTable):
    keys_folder: ConfiguredPath | None = Field(
        None, description="A folder made by `meteord keys station`. Sockets beyond loopback then use CURVE."
    )
    encrypt_loopback: bool = Field(False, description="Use the keys on loopback TCP sockets too, as behind a tunnel.")
    allow_unencrypted: bool = Field(
        False, description="Without keys, let a socket bind beyond loopback, open to all on that network."
    )


class DashboardSettings(ConfigTable):
    listen: str = Field(DEFAULT_ADDRESS, description="Where `meteord dashboard` listens. `--listen` overrules it.")
    token_file: ConfiguredPath | None = Field(
        None, description="A file with the token that every request needs. `meteord keys token` makes one."
    )
    allow_without_token: bool = Field(
        False, description="Without a token, let the dashboard listen beyond loopback, open to all on that network."
    )


class MonitoringSettings(ConfigTable):
    webhook_url: str | None = Field(
        None, repr=False, description="Gets a JSON POST when an alarm starts, and one when it ends."
    )
    webhook_hold_s: float = Field(
        60, ge=0, le=86_400, description="An alarm must stay away this long to have ended, so that none flaps."
    )
    history_days: int = Field(7, ge=1, le=3660, description="How long readings are kept. Nights' totals stay.")
    dawn_report: bool = Field(True, description="Write each night's report into the folder's `reports/`.")

    @field_validator("webhook_url")
    @classmethod
    def _is_a_web_address(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url)
            is_plain = url.isascii() and url.isprintable() and " " not in url
            if not (is_plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0):
                raise ValueError("should be an address such as https://example.org/hook")
        return url

    @field_serializer("webhook_url", when_used="json-unless-none")
    def _without_secrets(self, url: str) -> str:
        """Chat services keep the key in the path."""
        return without_secrets(url)
