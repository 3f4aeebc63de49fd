"""Flux estimates as a table for people, and as ECSV."""

from collections.abc import Sequence
from dataclasses import asdict, fields

from daemon.base.wording import counted, duration, moment, spreadsheet_text
from daemon.formats.text import one_line, software
from flux.estimates import FluxEstimate

VERSION = 1
_TYPES = {int: "int64", float: "float64", bool: "bool"}
_INDEX_SOURCES = {"fitted": "fitted", "tabled": "taken from the table, as the meteors are too few to fit it"}


def flux_lines(estimates: Sequence[FluxEstimate]) -> list[str]:
    """The last estimate is that of all the time."""
    whole = estimates[-1]
    lines = [f"{'From (UTC)':16}  {'Sol. long.':>10}  {'Hours':>6}  {'Meteors':>7}  {'Flux, /km2/h (95%)':30}  ZHR"]
    for each in estimates:
        label = "all" if each is whole else moment(each.begin_time, "%Y-%m-%d %H:%M")
        flux, zhr = _interval(each.flux_km2_h, each.flux_low_km2_h, each.flux_high_km2_h), zhr_words(each)
        lines.append(
            f"{label:16}  {each.solar_longitude_deg:10.3f}  {each.hours:6.2f}  {each.meteors:7,}  {flux:30}  {zhr}"
        )
    is_fitted = whole.index_source == "fitted"
    spread = f" ({whole.population_index_low:.2f} to {whole.population_index_high:.2f})" if is_fitted else ""
    return [
        *lines,
        "",
        f"{whole.shower}: {counted(whole.meteors, 'meteor')} in {duration(3600 * whole.hours)}, of which "
        f"{whole.chance_members:.1f} are members by chance. The flux is that of absolute magnitude 6.5 or brighter.",
        f"Population index {whole.population_index:.2f}{spread}, {_INDEX_SOURCES[whole.index_source]}. "
        f"Mass index {whole.mass_index:.2f}.",
        f"Limit: absolute magnitude {whole.limiting_abs_mag:.1f}, or {whole.limiting_mass_g:.2g} g. "
        f"Time-area product: {whole.time_area_km2_h:,.0f} km2 h.",
        *(["The shower does not stand out from chance, so this is an upper limit."] if whole.is_upper_limit else []),
    ]


def zhr_words(estimate: FluxEstimate) -> str:
    return _interval(estimate.zhr, estimate.zhr_low, estimate.zhr_high)


def flux_ecsv(estimates: Sequence[FluxEstimate]) -> str:
    columns = fields(FluxEstimate)
    lines = ["%ECSV 1.0", "---", "datatype:"]
    lines += [f"- {{name: {each.name}, datatype: {_TYPES.get(each.type, 'string')}}}" for each in columns]  # type: ignore[arg-type]
    lines += ["delimiter: ','", f"meta: {{version: {VERSION}, software: '{software()}'}}"]
    rows = [",".join(_cell(value) for value in asdict(estimate).values()) for estimate in estimates]
    return "\n".join([*(f"# {line}" for line in lines), ",".join(each.name for each in columns), *rows, ""])


def _cell(value: object) -> str:
    if isinstance(value, str):
        return '"{}"'.format(spreadsheet_text(one_line(value)).replace('"', '""'))
    return str(value)


def _interval(best: float, low: float, high: float) -> str:
    best_text, low_text, high_text = (f"{each:,.0f}" if each >= 100 else f"{each:.3g}" for each in (best, low, high))
    return f"{best_text} ({low_text} to {high_text})" if low else f"under {high_text}"
