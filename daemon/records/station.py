"""What a station is: where it stands, what it sees, and where its sockets are."""

from pydantic import Field

from daemon.records.record import Record


class StationSite(Record):
    name: str = ""
    latitude_deg: float
    longitude_deg: float  # east is positive
    height_m: float


class PlateView(Record):
    """`grid` holds columns of `x`, `y`, `az` and `alt`, and of `ra` and `dec` at `time`, row after row."""

    name: str | None
    time: float | None
    stars: int
    rms_deg: float | None
    centre_az: float | None
    centre_alt: float | None
    field_width_deg: float | None
    field_height_deg: float | None
    grid: dict[str, list[float | None]]


class CameraView(Record):
    """Where a camera stands and looks, for subscribers."""

    camera: str
    site: StationSite | None
    width: int
    height: int
    plate: PlateView | None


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
