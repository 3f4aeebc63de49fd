"""The same simulated meteors, searched with one or several variants of the detector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from calibration.psf import HALF_WIDTH_PER_SIGMA
from daemon.base.progress import counted_progress
from daemon.base.stopping import StopRequest
from daemon.errors import UserError
from daemon.tools.studies.population import LEAD_IN_FRAMES, meteor_in_view, spacing_frames
from daemon.tools.studies.scoring import MeteorRow, Score, events_in, score
from daemon.tools.studies.workers import in_order
from detect import DetectionSettings
from detect.detector import Detector
from meteord_client.messages import JsonMap
from sim_camera import Meteor, SimulationSettings, Simulator

_BATCH_FRAMES = 576  # in which meteors start
_START_TIME = 1_659_074_400.0


@dataclass(frozen=True)
class Trials:
    sky: SimulationSettings
    meteors: int
    jobs: int
    stop: StopRequest

    def run(self, variants: Sequence[DetectionSettings]) -> list[Score]:
        """A score for each variant. After a stop, they cover the batches of meteors that all variants finished."""
        each = _BATCH_FRAMES // spacing_frames(self.sky.width, self.sky.height)
        counts = [min(each, self.meteors - first) for first in range(0, self.meteors, each)]
        batches = [(batch, count, variant) for batch, count in enumerate(counts) for variant in variants]
        tasks = [partial(_search, self.sky, *batch) for batch in batches]
        frames = np.cumsum([_frames(self.sky, count) for _, count, _ in batches])
        results = []
        with counted_progress(int(frames[-1])) as progress:
            for result in in_order(tasks, self.jobs, self.stop):
                results.append(result)
                progress(int(frames[len(results) - 1]))
        if len(results) < len(variants):
            raise UserError("stopped before there was a result. For a quicker study, give a smaller --size.")
        scores = [Score() for _ in variants]
        for index, result in enumerate(results[: len(results) - len(results) % len(variants)]):
            scores[index % len(variants)].add(result)
        return scores


def _frames(sky: SimulationSettings, meteors: int) -> int:
    return LEAD_IN_FRAMES + meteors * spacing_frames(sky.width, sky.height) + math.ceil(sky.max_duration_frames)


def _search(sky: SimulationSettings, batch: int, count: int, variant: DetectionSettings) -> Score:
    rng, frames = np.random.default_rng([sky.seed or 0, batch]), _frames(sky, count)
    sky = sky.model_copy(update={"seed": int(rng.integers(2**53))})
    spacing, curves = spacing_frames(sky.width, sky.height), sky.light_curves
    meteors = [
        meteor_in_view(sky.model_copy(update={"light_curves": (curves[k % len(curves)],)}), rng, seq)
        for k, seq in enumerate(range(LEAD_IN_FRAMES, LEAD_IN_FRAMES + count * spacing, spacing))
    ]
    simulator = Simulator(sky, _START_TIME + batch * 600 % 7200, meteors)  # Other stars for each batch.
    detector = Detector(variant, sky.width, sky.height)
    if "psf_half_width_px" not in variant.model_dump(exclude_defaults=True):  # A station would measure it on the stars.
        detector.set_psf(max(0.5, HALF_WIDTH_PER_SIGMA * sky.psf_sigma_px))
    events = events_in(simulator.frames(frames), detector)
    own = (truth for truth in simulator.truth(frames)["meteors"] if "orbit" not in truth)
    known = [(Meteor(**truth["track"]), _row(truth)) for truth in own]
    return score(known, events, frames * sky.frame_period_s)


def _row(truth: JsonMap) -> MeteorRow:
    track, picks = truth["track"], truth["picks"]
    return MeteorRow(
        light_curve=track["light_curve"],
        peak_db=truth["peak_db"],
        ideal_snr=truth["ideal_snr"],
        peak_mag=min(pick["mag"] for pick in picks),
        speed_px_per_frame=truth["speed"],
        duration_frames=track["duration_frames"],
        whole_frames=sum(pick["whole"] for pick in picks),
    )
