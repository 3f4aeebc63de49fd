"""The station's own search, on frames in memory."""

import math
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from acquisition import Frame
from acquisition.camera import FrameFormat
from acquisition.sites import camera_of
from acquisition.vid_format import MAX_SIDE_PX, MIN_SIDE_PX
from daemon.base.typed_text import typed_time
from daemon.config.loading import load_settings, overruled
from daemon.errors import UserError
from daemon.records import Event
from kernels.counts import Scale, has_light


def search(
    frames: ArrayLike,
    fps: float = 25,
    *,
    start: float | datetime | str = 0,
    camera: str = "CAM1",
    config: str | Path | None = None,
) -> list[Event]:
    """The events in an array [frame, row, column], of any numeric type and scale. Raises UserError.

    `start` is when the first exposure began, as Unix seconds, a datetime or text. Without a zone it is in UTC.
    """
    from daemon.pipeline.fitting import fitted_to  # these bring numba, which the tables can do without
    from daemon.pipeline.pipeline import Pipeline
    from daemon.pipeline.wiring import FrameSource, Outputs
    from daemon.storage.catalogue import Catalogue
    from daemon.storage.folder import StationFolder
    from daemon.storage.listing import stored_events

    values = _checked(frames, fps)
    start = typed_time("start", start) if isinstance(start, str) else start
    start_time = start.replace(tzinfo=start.tzinfo or UTC).timestamp() if isinstance(start, datetime) else start
    lit = [seq for seq, frame in enumerate(values) if has_light(frame)]
    if not lit:
        raise UserError("every pixel of the frames is NaN or infinite.")
    sample = next((values[seq] for seq in lit[len(lit) // 2 :] if np.nanstd(values[seq]) > 0), values[lit[0]])
    scale, top_counts = Scale.fitting(sample), 255 if values.dtype == np.uint8 else 65_535
    format = FrameFormat(values.shape[2], values.shape[1], 1 / fps, top_counts, "video")
    settings = overruled(fitted_to(format, load_settings(Path(config) if config else None)), "snippets", enabled=False)
    with tempfile.TemporaryDirectory() as scratch, closing(Catalogue(StationFolder(Path(scratch)))) as catalogue:
        source = FrameSource(camera_of(camera), format.size, kind=format.kind)
        with closing(Pipeline(source, Outputs(catalogue, writes_event_files=False), settings, live=False)) as pipeline:
            for seq in lit:
                pipeline.push(Frame(seq, start_time + seq / fps, scale.counts(values[seq])))
            pipeline.end_stream()
            if not pipeline.readings().frames_searched:
                raise UserError(f"{len(lit)} frames are too few to learn the sky from. Give more.")
        found = sorted(stored_events(catalogue.folder), key=lambda event: event.begin_time)
    return [_in_units_given(event, scale.gain) for event in found]


def _checked(frames: ArrayLike, fps: float) -> np.ndarray:
    values = np.ma.filled(frames.astype(float), np.nan) if isinstance(frames, np.ma.MaskedArray) else np.asarray(frames)
    if values.ndim != 3 or values.dtype.kind not in "uif":
        raise UserError(f"the frames are {values.dtype} of shape {values.shape}. Give numbers as [frame, row, column].")
    if not MIN_SIDE_PX <= min(values.shape[1:]) <= max(values.shape[1:]) <= MAX_SIDE_PX:
        raise UserError(
            f"the frames have shape {values.shape[1:]}, where a side must be {MIN_SIDE_PX} to {MAX_SIDE_PX}."
        )
    if not 1 / 60 <= fps <= 1e5:
        raise UserError(f"fps is {fps}. Give the frames a second, from 1/60 on.")
    return values


def _in_units_given(event: Event, gain: float) -> Event:
    used = event.calibration
    if used and used.zero_point_mag is not None:
        used = used.changed(zero_point_mag=round(used.zero_point_mag - 2.5 * math.log10(gain), 3))
    picks = [pick.changed(sum=pick.sum and pick.sum / gain) for pick in event.picks]
    return event.changed(picks=picks, calibration=used)
