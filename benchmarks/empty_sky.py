"""False meteors in hours of simulated sky without a meteor, with nothing recorded: python benchmarks/empty_sky.py"""

import argparse
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from scipy import stats

from calibration.psf import HALF_WIDTH_PER_SIGMA
from daemon.base.stopping import StopRequest
from daemon.config.loading import overruled
from daemon.errors import refusals_as_lines
from daemon.tools.studies.sky import SkyOptions
from detect import Report
from detect.detector import Detector
from detect.model.reports import MeasuredEvent, TrackAlert
from sim_camera import Simulator

LINE_EVERY_S = 300  # of sky


def show(reports: list[Report], hours: float, counts: Counter[str], alerted: set[int], scores: list[float]) -> None:
    for report in reports:
        if isinstance(report, TrackAlert):
            alerted.add(report.track)
        elif isinstance(report, MeasuredEvent):
            counts[report.kind] += 1
            scores += [report.significance] * (report.kind == "meteor")
            first = report.picks[0]
            print(
                f"{hours:7.3f} h  {report.kind} {counts[report.kind]}: {report.significance} sigma, "
                f"as noise gives {report.false_per_hour} times an hour, "
                f"{report.mle_db} dB, {report.detector}, seq {first.seq}, ({first.x:.0f}, {first.y:.0f}), "
                f"{len(report.picks)} frames at {report.speed_px_per_frame:.1f} px",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--size", help="as 512x512")
    parser.add_argument("--hostile", action="append", help="parts of the hostile sky; fireballs are left out")
    parser.add_argument("--false-per-hour", type=float, help="the rate to ask for")
    parser.add_argument("--accept-sigma", type=float, help="a fixed threshold instead")
    parser.add_argument("--config", type=Path)
    options = parser.parse_args()
    settings = SkyOptions(options.config, options.seed, options.hostile, options.size).settings()
    asked = {"accept_sigma": options.accept_sigma, "false_per_hour": options.false_per_hour}
    settings = overruled(settings, "detection", **asked)
    sky, stop = settings.simulation, StopRequest()

    counts: Counter[str] = Counter()
    alerted: set[int] = set()
    scores: list[float] = []
    hours, due_s, began = 0.0, LINE_EVERY_S, time.monotonic()
    with closing(Detector(settings.detection, sky.width, sky.height)) as detector:
        detector.set_psf(HALF_WIDTH_PER_SIGMA * sky.psf_sigma_px)  # a station would measure it on the stars
        for frame in Simulator(sky, meteors=[]).frames(max(1, round(options.hours * 3600 / sky.frame_period_s))):
            hours = (frame.seq + 1) * sky.frame_period_s / 3600
            show(detector.push(frame.pixels, frame.seq, frame.time), hours, counts, alerted, scores)
            if hours * 3600 >= due_s:
                due_s += LINE_EVERY_S
                taken_s = time.monotonic() - began
                print(f"{hours:7.3f} h  {counts['meteor']} false meteors so far, after {taken_s:.0f} s", flush=True)
            if stop.requested():
                break
        show(detector.finish(), hours, counts, alerted, scores)
    false = counts.pop("meteor", 0)
    print(
        f"{false} false meteors in {hours:.3f} hours of {sky.width} x {sky.height}, seed {sky.seed}: "
        f"{false / hours:.2f} an hour, and under {stats.gamma.ppf(0.9, false + 1) / hours:.2f} with 90% confidence. "
        f"Tracks with an alert: {len(alerted)}. Other events: {dict(counts) or 'none'}."
    )
    if options.accept_sigma:
        levels = (options.accept_sigma + step / 4 for step in range(6))
        print(", ".join(f"{sum(score >= level for score in scores)} from {level} sigma" for level in levels))


if __name__ == "__main__":
    with refusals_as_lines():
        main()
