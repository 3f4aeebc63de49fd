"""meteord score"""

import math
from pathlib import Path
from typing import Annotated

import typer

from daemon.base.wording import counted
from daemon.errors import UserError
from daemon.formats.lines import json_line


def score(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of run or process.", readable=False)],
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The truth, if not DIR/scenario.jsonl.", readable=False)
    ] = None,
    min_found: Annotated[
        float, typer.Option(metavar="SHARE", min=0, max=1, help="Least share of the meteors to be found.")
    ] = 1.0,
    max_false: Annotated[int, typer.Option(metavar="N", min=0, help="Most events that match no meteor.")] = 0,
    max_duplicates: Annotated[int, typer.Option(metavar="N", min=0, help="Most second events of a meteor.")] = 0,
    max_error_px: Annotated[
        float | None, typer.Option(metavar="PIXELS", min=0, help="Greatest median error of the picks.")
    ] = None,
    min_snr: Annotated[
        float, typer.Option(metavar="SNR", min=0, help="Meteors of a lower ideal signal to noise need not be found.")
    ] = 0.0,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object.")] = False,
) -> None:
    """Compare a catalogue with the truth of a scenario or simulation. The status is 1 if it misses a limit."""
    pass
    from daemon.storage.folder import StationFolder
    from daemon.storage.listing import stored_events
    from daemon.tools.score import read_truth, score_events

    if math.isnan(min_found + min_snr + (max_error_px or 0)):
        raise UserError("a limit is nan. Give a number.")
    station = StationFolder(folder)
    result = score_events(read_truth(truth or station.scenario_log), stored_events(station), min_snr)
    error_px = result["median_error_px"]
    limits = {
        f"--min-found {min_found:g}": result["found"] >= min_found * result["meteors"] - 1e-9,
        f"--max-false {max_false}": result["false"] <= max_false,
        f"--max-duplicates {max_duplicates}": result["duplicates"] <= max_duplicates,
        f"--max-error-px {max_error_px}": max_error_px is None or (error_px or 0) <= max_error_px,
    }
    missed = [limit for limit, is_met in limits.items() if not is_met]
    if as_json:
        print(json_line(result | {"passed": not missed}))
    else:
        print(
            f"found {result['found']} of {counted(result['meteors'], 'meteor')}, {result['false']} false, "
            f"{counted(result['duplicates'], 'duplicate')}"
            + ("" if error_px is None else f"; median error {error_px:.2f} px")
        )
    if missed:
        raise UserError(f"{folder}: the score misses {' and '.join(missed)}. --json lists the meteors and events.")
