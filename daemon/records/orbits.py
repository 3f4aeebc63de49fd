"""A meteor that two sites or more have seen. See docs/orbits.md."""

from pydantic import Field

from daemon.records.record import Record
from daemon.records.station import StationSite


class FittedPicks(Record):
    """Columns, with an entry for each pick."""

    time_s: list[float | None]
    height_km: list[float | None]
    lag_m: list[float | None]
    along_arcsec: list[float | None]
    across_arcsec: list[float | None]
    abs_mag: list[float | None]
    outlier: list[bool]


class FittedObservation(Record):
    name: str
    event_id: str | None = None  # where it is one of our events
    camera: str
    site: StationSite
    clock_offset_s: float
    clock_offset_error_s: float | None
    rms_arcsec: float | None
    outvoted: bool = False  # the other cameras contradict its plate
    warnings: list[str] = Field(default_factory=list)  # from its station
    cued_by: str | None = None  # the other site's event, without which it would not have been found
    picks: FittedPicks


class Orbit(Record):
    """Angles are degrees, for J2000. A hub gives `id`, `number` and `revision`. Below escape speed there is no `e`."""

    id: str = ""
    number: int = 0
    revision: int = 0
    version: int
    time: float
    duration_s: float
    solar_longitude_deg: float
    v_init_km_s: float
    v_inf_km_s: float | None
    v_avg_km_s: float | None
    v_end_km_s: float | None
    length_km: float | None
    begin_height_km: float
    begin_latitude_deg: float
    begin_longitude_deg: float
    end_height_km: float
    end_latitude_deg: float
    end_longitude_deg: float
    azimuth_deg: float | None
    altitude_deg: float | None
    ra_apparent: float | None
    dec_apparent: float | None
    ra_g: float | None
    dec_g: float | None
    v_g_km_s: float | None
    v_h_km_s: float | None
    a_au: float | None
    e: float | None
    q_au: float | None
    i_deg: float | None
    peri_deg: float | None
    node_deg: float | None
    tisserand: float | None
    convergence_deg: float
    decelerates: bool
    begin_abs_mag: float | None
    peak_abs_mag: float | None
    mass_kg: float | None
    errors: dict[str, float | None]  # one sigma, by the name of the field
    observations: list[FittedObservation]
    shower: str | None
    shower_name: str | None
    flags: list[str]


class Outburst(Record):
    """A hub's word that a shower is far above its usual level or, with no `shower`, that a new radiant is active."""

    time: float
    begin_time: float  # of the span that was counted
    shower: str | None
    meteors: int
    expected: float
    false_per_year: float  # how often chance alone would give as strong a case
    ra_deg: float | None = None
    dec_deg: float | None = None
    v_g_km_s: float | None = None
