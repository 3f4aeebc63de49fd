"""How closely platepars follow our plates, over random lenses. Run it as `python -m benchmarks.platepars`."""

import numpy as np

from tests.daemon.formats.test_platepars import LENSES, misses_px, random_plate, written
from tests.daemon.support import START

SEEDS = range(1000, 1100)

for lens in LENSES:
    plates, time = [random_plate(lens, seed) for seed in SEEDS], START + 3600
    worst_px = np.array([misses_px(written(plate, time), plate, time) for plate in plates])
    for way, each_px in zip(("to the sky", "back"), worst_px.T, strict=True):
        over = (each_px > 0.5).sum()
        print(f"{lens}, {way}: median {np.median(each_px):.2f} px, most {each_px.max():.2f}, {over} over 0.5")
