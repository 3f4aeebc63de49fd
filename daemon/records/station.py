"""What a station is: where it stands, the size of its frames, and where its sockets are."""

from pydantic import Field

from daemon.records.record import Record


class StationSite(Record):
    name: str = ""
    latitude_deg: float
    longitude_deg: float  # east is positive
    height_m: float


class SocketAddress(Record):
    endpoint: str
    keys_folder: str | None


class StationDescription(Record):
    """It is empty for a folder in which no station has run."""

    camera: str | None = None
    site: StationSite | None = None
    width: int | None = None
    height: int | None = None
    frame_period_s: float = 0
    sockets: dict[str, SocketAddress] = Field(default_factory=dict)  # `frames` and `events`
