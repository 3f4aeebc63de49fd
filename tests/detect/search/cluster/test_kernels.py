"""Each kernel against plain NumPy, at odd sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from detect.model.counts_ring import CountsRing
from detect.model.white_codes import WHITE_UNIT
from detect.search.cluster.blobs import CELL_PX, blob_centres
from detect.search.cluster.centroids import CentroidLimits, centroids
from detect.search.cluster.exceedances import downscale, exceed_maxpixel, find_tuplets, halve, sigma_thresholds
from tests.detect.plain import counts, seeds, sides


@given(seeds, sides, sides, st.sampled_from([2, 4, 8, 16]))
def test_downscaling_takes_the_mean_of_the_highest(seed, width, height, factor):
    frame, out = counts(seed, height, width), np.zeros((height // factor, width // factor), np.uint16)
    downscale(frame, factor, out)
    blocks = sliding_window_view(frame, (factor, factor))[::factor, ::factor].reshape(*out.shape, -1)
    assert np.array_equal(out, np.sort(blocks)[..., -factor:].sum(axis=-1) // factor)
    if factor == 2:
        halve(frame, fast := np.zeros_like(out))
        assert np.array_equal(fast, out)


@given(seeds, st.integers(1, 300))
def test_an_exceedance_beats_every_earlier_frame(seed, pixels):
    frames, out = counts(seed, 6, pixels), np.zeros(pixels, np.uint8)
    older, part = frames[:4].max(axis=0), frames[4].copy()
    exceed_maxpixel(frames[5], older, part, out)
    assert np.array_equal(out, frames[5] > frames[:5].max(axis=0))
    assert np.array_equal(part, frames[4:].max(axis=0))


@given(seeds, st.integers(8, 70))
def test_thresholds_leave_out_the_four_highest(seed, frames):
    block, out = counts(seed, frames, 37) // 8, np.zeros(37, np.uint16)
    sigma_thresholds(block, 2.5, 0.1, out, (0, 37))
    kept = np.sort(block, axis=0)[:-4]
    assert out == pytest.approx(kept.mean(axis=0) + 2.5 * kept.std(axis=0, ddof=1), abs=1.01)


@given(seeds, sides, sides, st.integers(1, 9))
def test_tuplets(seed, width, height, needed):
    exceeds, owner = (counts(seed, 2, height, width) > [[[30000]], [[60000]]]).astype(np.uint8)
    places = np.zeros((width * height, 2), np.int64)
    found = places[: find_tuplets(exceeds, owner, 1, needed, places)]
    wanted = (sliding_window_view(exceeds, (3, 3)).sum(axis=(2, 3)) >= needed) & (exceeds > owner)[1:-1, 1:-1]
    assert np.array_equal(found[:, ::-1], np.argwhere(wanted) + 1)


@given(seeds, sides, sides)
def test_blobs_are_the_weighted_centres_of_touching_cells(seed, width, height):
    rng = np.random.default_rng(seed)
    white = (rng.uniform(5, 9, (height, width)) * WHITE_UNIT * (rng.random((height, width)) < 0.02)).astype(np.int16)
    y, x = np.nonzero(white >= 5 * WHITE_UNIT)
    lit = np.zeros((height // CELL_PX + 1, width // CELL_PX + 1), bool)
    lit[y // CELL_PX, x // CELL_PX] = True
    patch, weight = ndimage.label(lit, np.ones((3, 3)))[0][y // CELL_PX, x // CELL_PX], (white[y, x] - 160.0) ** 2
    patches = [patch == label for label in np.unique(patch) if np.sum(patch == label) >= 3]
    wanted = [np.average((x + 1j * y)[own], weights=weight[own]) for own in patches]
    cells = np.zeros((height // CELL_PX + 3, width // CELL_PX + 3, 4))
    found = blob_centres(white, np.zeros(white.shape, np.uint8), cells, 200)
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(wanted)) and not cells.any()


@given(seeds, st.integers(8, 20))
def test_a_centroid_weighs_each_pixel_by_the_root_of_its_excess(seed, frames):
    block, tuplets = counts(seed, frames, 40, 40) // 256, np.array([(17, 18), (18, 18), (19, 20), (22, 21)])
    x, y = tuplets.T
    block[-1, y, x] += np.uint16([900, 2000, 500, 4000])
    kept = np.sort(block[:, y, x], axis=0)[:-4]
    excess = (block[-1, y, x] - kept.mean(axis=0)) / kept.std(axis=0, ddof=1)
    found = centroids(
        tuplets,
        1,
        CountsRing(block, block[:0].astype(np.uint8)),
        np.arange(frames),
        CentroidLimits(16, 5, 1.5, -2.0, 0.1),
    )
    assert found == pytest.approx([np.average(x + 1j * y, weights=np.sqrt(excess))])
