"""The check of a stream or a plug-in. It takes frames for a while, as the station would."""

import time
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from acquisition import CameraError, Frame
from acquisition.coded import CodedFrame
from daemon.base.wording import counted
from daemon.config.settings import Settings
from daemon.config.source import describe_source
from daemon.station.acquiring.camera_source import failure_in_words, open_connection
from daemon.tools.doctor.computer import Load
from daemon.tools.doctor.finding import Finding
from daemon.tools.doctor.flaws import flaws_finding
from detect.survey import SURVEY_FRAMES

_GOOD_TIME_S = 0.02


class StreamTrial(NamedTuple):
    findings: list[Finding]
    load: Load | None = None


def try_stream(settings: Settings, trial_s: float, patience_s: float) -> StreamTrial:
    frames: list[Frame] = []
    last: Frame
    try:
        with closing(open_connection(settings.camera)) as camera:
            camera.start()
            give_up_at, began_cpu_s, count = time.monotonic() + patience_s, time.process_time(), 0
            while time.monotonic() < give_up_at and count * camera.frame_period_s <= max(
                trial_s, camera.frame_period_s
            ):
                if frame := camera.read(0.2):
                    last, count = replace(frame, pixels=frame.pixels.copy()), count + 1
                    frames += [last] * (len(frames) < SURVEY_FRAMES)
                    give_up_at = time.monotonic() + patience_s
            if count < 2:
                raise CameraError(f"no frames came in {patience_s:g} s; check the camera, or raise --wait")
    except Exception as error:
        text, _, remedy = failure_in_words(error).partition("; ")
        return StreamTrial([Finding("camera", "fail", f"{describe_source(settings)}: {text}", remedy)])
    (height, width), period_s = last.pixels.shape, camera.frame_period_s
    cpu_s, frame_bytes, codec = (time.process_time() - began_cpu_s) / count, last.pixels.nbytes, "raw"
    if isinstance(last, CodedFrame):
        packets = next(frame.group for frame in frames if isinstance(frame, CodedFrame))
        frame_bytes, codec = sum(map(len, packets)) // len(packets), last.coding.codec
    text = (
        f"{describe_source(settings)} gives {width} x {height} pixels, {codec}, at {1 / period_s:.4g} frames a second"
    )
    findings = [Finding("camera", "ok", f"{text}; a frame takes {1000 * cpu_s:.1f} ms to receive")]
    if lost := last.seq - frames[0].seq + 1 - count:
        remedy = 'check the cable and the network, and use camera.transport = "tcp"'
        findings.append(Finding("frames", "fail", f"{counted(lost, 'frame')} came damaged or not at all", remedy))
    if last.time_error_s is not None:
        text = f"frame times are good to {1000 * last.time_error_s:.1f} ms, apart from the camera's fixed delay"
        is_good = last.time_error_s < _GOOD_TIME_S
        findings.append(Finding("timestamps", "ok" if is_good else "warn", text, "" if is_good else "use a cable"))
    findings += filter(None, [flaws_finding("flaws", "in these frames", (frame.pixels for frame in frames), settings)])
    return StreamTrial(findings, Load(width, height, period_s, frame_bytes, cpu_s, isinstance(last, CodedFrame)))
