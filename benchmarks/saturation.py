"""How much too faint saturated meteors measure, and what is left after the allowance for that.

Run it as `python -m benchmarks.saturation`.
"""

import numpy as np

from tests.detect.saturated import Peaks, peaks_of

METEORS = 8  # of each magnitude

random = np.random.default_rng(3)
for mag in (3, 1, 0, -2, -4, -6):
    found = [
        peaks_of(
            mag,
            speed_px_per_frame=random.uniform(2, 18),
            halo=True,
            psf_sigma_px=random.uniform(0.7, 1.6),
            light_curve=str(random.choice(["constant", "parabolic", "late"])),
            seed=int(random.integers(1000)),
        )
        for _ in range(METEORS)
    ]
    peaks = np.array([each for each in found if each])
    spans = (
        f"{name} {each.min():+.1f} to {each.max():+.1f}" for name, each in zip(Peaks._fields, peaks.T, strict=True)
    )
    print(f"{mag:+}: {len(peaks)} of {METEORS} found;", ", ".join(spans))
