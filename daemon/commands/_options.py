"""Command-line options that `simulate`, `bench` and `study` share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file of settings.", readable=False)]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Fixes noise and meteors; new by default.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Size = Annotated[
    str | None, typer.Option(metavar="WxH", help="Pixels of a frame, as 512x512; by default the configuration's.")
]
Hostile = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PARTS",
        help="Some of: cloud, moon, aurora, flashes, twinkling, satellites, aircraft, fireballs, hot-pixels, "
        "cosmic-tracks, banding, gain, bias, drops, trail, pickup, smear, shake, coma, flaws, denoising, insects, "
        "birds, rain. all is those from cloud to drops; flaws is those from trail to coma, with twinkling.",
    ),
]
