"""A small made-up stream that takes the detector down each of its paths, so that none is compiled in the night."""

from collections.abc import Iterator

import numpy as np

from detect.compiled import Array

SIDE_PX, _FRAMES = 64, 80


def rehearsal_frames(flawed: bool) -> Iterator[Array]:
    """A meteor among stars. A flawed stream also has cloud, and all that `detect.sensor` takes out."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:SIDE_PX, :SIDE_PX]
    noise = np.zeros((SIDE_PX, SIDE_PX))
    for seq in range(_FRAMES):
        sway = flawed * rng.normal(0, 0.3)
        light = 200 * np.exp(-((y - 30) ** 2 + (x - 4 * (seq - 40)) ** 2 / 3) / 2)
        for place in (8, 45, 56):
            light += 3000 * np.exp(-((y - place) ** 2 + (x - place - sway) ** 2) / 2)
        noise = flawed * 0.4 * np.roll(noise, 1, axis=0) + rng.normal(0, 10, noise.shape)
        if flawed:
            light += 0.2 * light.mean(axis=0) + 8 * np.sin(2 * x + rng.uniform(0, 7, (SIDE_PX, 1)))
            light += 30 * (seq > 60) * np.sin((x + y + seq) / 4)
            noise[1:] += 0.2 * noise[:-1]
        yield (500 + light + noise).astype(np.uint16)
