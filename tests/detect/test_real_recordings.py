"""Other people's recordings, searched with no configuration."""

import json

import numpy as np
import pytest

from acquisition.readers import Labels, find_recordings
from calibration.sky import Sky, angle_deg
from daemon.config.settings import Settings
from daemon.formats.ftpdetectinfo import parse_ftpdetectinfo
from daemon.formats.text import read_lines
from daemon.tools.process.streams import settings_for
from detect.detector import Detector
from tests.daemon.support import catalogue, succeed
from tests.detect.skies import meteors_in

FF_FRAMES = 256


def meteors_of(path, start=0):
    (recording,) = find_recordings([path], Labels()).recordings
    detector = Detector(settings_for(recording, Settings()).detection, *recording.size)
    frames = (frame for _, frame in recording.read(start))
    reports = [report for frame in frames for report in detector.push(frame.pixels, frame.seq, frame.time)]
    reports += detector.finish()
    detector.close()
    return meteors_in(reports)


def published_tracks(folder):
    """Rows of frame, x and y, by the name of their block."""
    tracks, name = {}, None
    for line in (folder / "FTPdetectinfo.txt").read_text().splitlines():
        if line.startswith("FF_"):
            name = line.strip()
        elif name and line[:1].isdigit():
            tracks.setdefault(name, []).append([float(field) for field in line.split()[:3]])
    return {name: np.array(rows) for name, rows in tracks.items()}


def distance_from_line_px(event, x, y):
    """The rms over the event's picks, from the line that best fits the points."""
    points, picks = np.c_[x, y], np.array([(pick.x, pick.y) for pick in event.picks])
    normal = np.linalg.svd(points - points.mean(axis=0))[2][1]
    return np.sqrt(np.mean(((picks - points.mean(axis=0)) @ normal) ** 2))


@pytest.mark.parametrize("number", range(8))
def test_each_published_meteor_is_found_on_its_line(real_data, number):
    folder = real_data / "sky" / "rms_ff"
    name, track = sorted(published_tracks(folder).items())[number]
    (event,) = meteors_of(folder / f"{name}.gz")
    assert sum(track[0, 0] - 1 <= pick.seq % FF_FRAMES <= track[-1, 0] for pick in event.picks) >= 4
    assert distance_from_line_px(event, track[:, 1], track[:, 2]) <= 1.5


def test_a_blocks_meteor_has_its_published_angular_speed_and_a_likely_limit(real_data, tmp_path):
    folder = real_data / "sky" / "rms_ff"
    seen = parse_ftpdetectinfo(read_lines(folder / "FTPdetectinfo.txt"))[0]
    published = list(zip(seen.time, seen.ra, seen.dec, strict=True))[1:-1]  # the ends are lit for a part of a frame
    succeed("process", next(folder.glob("FF_UK0006_20220914_*")), "--out", tmp_path)
    (event,) = (event for event in catalogue(tmp_path) if event["kind"] == "meteor")
    ours = [(pick["time"], pick["ra"], pick["dec"]) for pick in event["picks"]]
    ours = [pick for pick in ours if published[0][0] < pick[0] < published[-1][0] + 0.04]

    def deg_per_s(picks):
        times, ra, dec = np.array(picks).T
        directions = Sky(None, None).directions(ra, dec)
        return np.polyfit(times - times[0], angle_deg(directions, directions[0]), 1)[0]

    assert deg_per_s(ours) == pytest.approx(deg_per_s(published), rel=0.005)
    assert 5 < event["calibration"]["limiting_mag"] < 8


def test_a_fireball_in_cloud_is_one_event_and_cloud_alone_is_none(real_data):
    fireball, cloud = sorted((real_data / "sky" / "rms_ff").glob("FF_UK008T_*"))
    (event,) = meteors_of(fireball)
    assert distance_from_line_px(event, [730, 530], [220, 470]) < 10
    assert meteors_of(cloud) == []


def test_the_meteor_on_compressed_video_is_found_once(real_data):
    (event,) = meteors_of(real_data / "sky" / "video" / "meteor1.avi")
    assert set(range(100, 128)) <= {pick.seq for pick in event.picks}
    assert distance_from_line_px(event, [338, 364], [311, 359]) < 2


@pytest.mark.parametrize("mid_flight", [False, True])
@pytest.mark.parametrize("name", ["meteor1.avi", "meteor4.flv", "meteor5.flv", "example.gif"])
def test_each_clip_has_one_meteor_that_ends_where_it_ends(real_data, name, mid_flight):
    folder = real_data / "sky" / "video"
    label = json.loads((folder / "truth.json").read_text())[name]  # model-labelled
    (first, last), begin, end = label["frames"], complex(*label["begin"]), complex(*label["end"])
    start = mid_flight * (first + (last - first) // 3)
    (event,) = meteors_of(folder / name, start)
    assert len(event.picks) > 0.6 * (last - max(first, start))
    assert abs(complex(event.picks[-1].x, event.picks[-1].y) - end) < 8 + 0.1 * abs(end - begin)
