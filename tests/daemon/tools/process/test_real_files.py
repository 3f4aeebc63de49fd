"""Whole searches of files whose times or pixels are odd."""

import numpy as np
import pytest

from tests.acquisition.readers.test_readers import write_cube, write_video
from tests.daemon.support import START, catalogue, refusal, succeed
from tests.detect.search.streaks.test_front_end import HEIGHT, WIDTH, points, streak

NAME = "north_20261007_010012"


def scene(times_s, begin_s=3.2, peak_sigmas=12):
    """A meteor of 0.6 s flies 200 pixels a second along row 60."""
    frames = np.random.default_rng(0).normal(200, 10, (len(times_s), HEIGHT, WIDTH))
    ends = 30 + 60j + 200 * np.clip(times_s - begin_s, 0, 0.6)
    for seq in np.flatnonzero(np.diff(ends)):
        frames[seq] += streak(ends[seq], ends[seq + 1], peak_sigmas)
    return (frames + points(np.array([20 + 20j, 150 + 110j]), 900)).astype(np.uint16)


def the_meteor(path, *options):
    said = succeed("process", path, "--out", path.parent / "out", "--workers", "1", *options).stderr
    (event,) = catalogue(path.parent / "out")
    assert event["kind"] == "meteor"
    return event, said


@pytest.mark.parametrize("begin_s", [1.6, 2.1, 4.5])
def test_a_meteor_is_on_time_before_and_after_a_change_of_rate(tmp_path, begin_s):
    stamps = [*range(75), *range(75, 195, 2)]
    video = write_video(
        tmp_path / f"{NAME}.mkv", scene(np.array(stamps) * 1001 / 30_000, begin_s), layout="gray16le", stamps=stamps
    )
    event, said = the_meteor(video)
    late_s = [pick["time"] - START - begin_s - (pick["x"] - 30) / 200 for pick in event["picks"][1:-1]]
    assert np.abs(late_s).max() < 0.01 and "its rate changes" in said and "from its name" in said


def test_a_meteor_that_clips_at_twelve_bits_is_flagged(tmp_path):
    frames = np.minimum(scene(np.arange(130) / 25, peak_sigmas=900), 4095)
    event, _ = the_meteor(write_cube(tmp_path / f"{NAME}.fits", frames, FPS=25))
    assert np.mean([pick["saturated"] for pick in event["picks"]]) > 0.7


def test_a_time_lapse_gives_its_streak_once_with_its_files(tmp_path):
    name = "north_20261007-030012_to_20261007-030327_timelapse.mkv"
    video = write_video(tmp_path / name, scene(5.0 * np.arange(40), 101), layout="gray16le")
    event, said = the_meteor(video, "--zone", "Europe/Berlin", "--snippets")
    assert (event["begin_time"], event["end_time"]) == (START + 100, START + 105) and "single streaks" in said
    assert event["snippet"] and the_meteor(video, "--zone", "+02:00", "--detector", "cluster")[0] == event
    for layout in ("png", "ftpdetectinfo", "csv"):
        succeed("export", tmp_path / "out", "--format", layout, "--out", tmp_path / layout)
    assert "--zone Berlin" in refusal("process", video, "--out", tmp_path / "out", "--zone", "Berlin")
