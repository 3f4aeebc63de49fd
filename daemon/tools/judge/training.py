"""The work of `meteord fit-judge`."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from daemon.base.stopping import StopRequest
from daemon.errors import UserError, cause, tell
from daemon.tools.judge.examples import Example, examples_in
from daemon.tools.judge.footage import Footage, clips_from, footage_in
from daemon.tools.studies.workers import in_order
from detect.judge.verdict import KINDS
from kernels.cores import usable_cores
from meteord_client.files import drafted
from sim_camera.clips.filming import film
from sim_camera.clips.visitors import Theme

if TYPE_CHECKING:
    from daemon.tools.judge.fitting import LeftOut

MIN_CLIPS, MAX_CLIPS = 8, 100_000
_SHARES: dict[Theme, int] = {"usual": 12, "busy": 3, "traffic": 5, "time-lapse": 5, "bright traffic": 3}
_SHARES |= {"long meteors": 3, "head-on meteors": 2}
_THEMES = [theme for theme, shares in _SHARES.items() for _ in range(shares)]
_CLIPS_FOR_A_CUT = 300  # each real recording gives one cut for so many simulated clips
_LINE_EVERY_CLIPS = 25
_BANDS = (0, 0.1), (0.1, 0.4), (0.4, 0.6), (0.6, 0.85), (0.85, 0.95), (0.95, 1.001)


def fit_judge(out: Path, clips: int, seed: int, footage: Sequence[Path], jobs: int | None, stop: StopRequest) -> str:
    """Returns how well the weights do on cameras that were left out."""
    if not find_spec("lightgbm"):
        raise UserError("fitting the judge needs LightGBM. Install meteord with its `judge` extra.")
    if not MIN_CLIPS <= clips <= MAX_CLIPS or seed < 0 or (jobs is not None and jobs < 1):
        raise UserError(f"--clips must be {MIN_CLIPS} to {MAX_CLIPS:,}, --seed 0 or more, and --jobs 1 or more.")
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise UserError(f"{out}: --out must name a file in a folder that exists.")
    from daemon.tools.judge.fitting import fit

    tasks, cameras = training_set(clips, seed, footage_in(footage)), []
    for examples in in_order(tasks, jobs or usable_cores(), stop):
        cameras.append(examples)
        if len(cameras) % _LINE_EVERY_CLIPS == 0:
            tell(f"searched {len(cameras):,} of {len(tasks):,} clips.")
    if len(cameras) < len(tasks):
        raise UserError(f"stopped after {len(cameras):,} of {len(tasks):,} clips; {out} was not written.")
    weights, left_out = fit(cameras)
    try:
        with drafted(out) as draft:
            weights.save(draft)
    except OSError as error:
        raise UserError(f"{out}: cannot be written ({cause(error)}).") from None
    return summary(left_out)


def training_set(clips: int, seed: int, footage: Sequence[Footage]) -> list[Callable[[], list[Example]]]:
    """A task for each camera."""
    cuts, themes = max(clips // _CLIPS_FOR_A_CUT, 1), (_THEMES[n * len(_THEMES) // clips] for n in range(clips))
    real = [partial(_real, each, cuts, [seed, number, 1]) for number, each in enumerate(footage)]
    return [*(partial(_simulated, [seed, number], theme) for number, theme in enumerate(themes)), *real]


def _simulated(seed: list[int], theme: Theme) -> list[Example]:
    return examples_in(film(np.random.default_rng(seed), theme))


def _real(footage: Footage, cuts: int, seed: list[int]) -> list[Example]:
    clips = enumerate(clips_from(footage, cuts, np.random.default_rng(seed)))
    found = ((number, example) for number, clip in clips for example in examples_in(clip))
    return [example._replace(track=example.track + (number << 20), is_real=True) for number, example in found]


def summary(left_out: "LeftOut") -> str:
    kinds, probabilities = np.array([example.kind for example in left_out.examples]), left_out.probabilities
    tracks, taken = Counter(kinds.tolist()), Counter(kinds[probabilities > 0.5].tolist())
    lines = ["On cameras that were left out of the fit:", f"{'kind':<12}{'tracks':>8}{'over 0.5':>10}"]
    lines += [f"{kind:<12}{tracks[kind]:>8}{taken[kind]:>10}" for kind in KINDS]
    lines += ["", f"{'probability':<12}{'tracks':>8}{'meteors':>10}"]
    for low, high in _BANDS:
        band = kinds[(low <= probabilities) & (probabilities < high)]
        share = f"{np.mean(band == 'meteor'):.2f}" if len(band) else "-"
        lines.append(f"{f'{low:g} to {min(high, 1):g}':<12}{len(band):>8}{share:>10}")
    return "\n".join(lines)
