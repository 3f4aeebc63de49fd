"""The sensor, the camera's timing, and recordings."""

import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

import sim_camera.camera
from acquisition import CameraError, VidError, VidReader
from sim_camera import Meteor, SimulatedCamera, SimulationSettings, Simulator, write_recording

START = 1_700_000_000.0
BUSY = SimulationSettings(seed=3, width=75, height=51, frame_period_s=0.125, meteors_per_minute=99, lead_in_frames=0)


def blank(**changes):
    empty = {"star_limit_mag": -5, "hot_pixel_fraction": 0, "cosmic_rays_per_s": 0, "meteors_per_minute": 0}
    return SimulationSettings(**{"seed": 1, "width": 101, "height": 63, "vignetting": 0} | empty | changes)


def stack(settings, frames, meteors=None):
    return np.array([frame.pixels for frame in Simulator(settings, meteors=meteors).frames(frames)], float)


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def time(self):
        return START + self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(sim_camera.camera, "time", clock := Clock())
    return clock


def test_noise_never_repeats_at_any_shift():
    noise = stack(blank(), 64)
    noise = (noise - noise.mean()) / noise.std()
    correlation = np.fft.ifftn(np.abs(np.fft.fftn(noise)) ** 2).real.ravel() / noise.size
    assert np.abs(correlation[1:]).max() < 5.5 / np.sqrt(noise.size)
    simulator = Simulator(blank())
    rows = np.concatenate([simulator.frame(seq).pixels for seq in (0, 2**16, 2**31, 2**32, 2**40)])
    assert len(np.unique(rows, axis=0)) == len(rows)


def test_frames_depend_on_seed_and_number_but_not_on_order():
    in_order, simulator = stack(BUSY, 60), Simulator(BUSY)
    assert all(np.array_equal(simulator.frame(seq).pixels, in_order[seq]) for seq in (40, 41, 7, 59, 7))
    assert not np.array_equal(stack(blank(seed=None), 1), stack(blank(seed=None), 1))


def test_bias_vignetting_and_saturation():
    sky = stack(blank(vignetting=0.4, sky_electrons=100, bias_counts=300), 200).mean(axis=0) - 300
    assert sky[29:34, 48:53].mean() == pytest.approx(700, rel=0.01)
    assert sky[::62, ::100].mean() == pytest.approx(420, rel=0.02)
    assert stack(blank(), 2, [Meteor(0, 2, 30, 30, 0, 5, 40)]).max() == 38_000


def test_hot_pixels_stay_and_cosmic_rays_do_not():
    hot = stack(blank(hot_pixel_fraction=0.002), 100).mean(axis=0) > 584 + 35
    assert hot.sum() == round(0.002 * hot.size)
    hits = stack(blank(cosmic_rays_per_s=8, sky_electrons=0.001), 400) > 600
    assert hits.any(axis=(1, 2)).mean() == pytest.approx(1 - np.exp(-8 * 0.031119), abs=0.07)
    assert hits.sum(axis=0).max() <= 3


def test_frames_arrive_as_their_exposures_end(clock):
    camera = SimulatedCamera(BUSY)
    with pytest.raises(CameraError):
        camera.read(0)
    clock.sleep(5)
    camera.start()
    assert (camera.read(0.0625), clock.now) == (None, 5.0625)
    for expected in Simulator(BUSY, START + 5).frames(5):
        frame = camera.read(1)
        assert (frame.seq, frame.time, clock.time()) == (expected.seq, expected.time, expected.time + 0.125)
        assert np.array_equal(frame.pixels, expected.pixels)
    camera.close()
    camera.close()


def test_the_ring_overwrites_the_oldest_and_counts(clock):
    camera = SimulatedCamera(blank(frame_period_s=0.125, ring_frames=4))
    camera.start()
    clock.sleep(4 * 0.125)
    assert (camera.read(0).seq, camera.overwritten_frames) == (0, 0)
    clock.sleep(6 * 0.125)
    assert [camera.read(0).seq for _ in range(4)] == [6, 7, 8, 9]
    assert (camera.read(0), camera.overwritten_frames) == (None, 5)
    clock.sleep(90 * 86_400)
    assert camera.read(0).seq == camera.overwritten_frames + 5 == 90 * 86_400 * 8 + 6


def test_camera_on_the_real_clock_accounts_for_every_frame():
    camera = SimulatedCamera(blank(frame_period_s=0.002), START)
    camera.start()
    frames = [camera.read(30) for _ in range(20)]
    camera.close()
    assert frames[-1].seq == 19 + camera.overwritten_frames


def test_live_truth_is_always_whole_and_memory_is_flat(clock, tmp_path):
    path = tmp_path / "live.truth.json"
    camera = SimulatedCamera(BUSY, truth_path=path)
    camera.start()
    tracemalloc.start()
    try:
        sizes = []
        for _ in range(3):
            assert all(camera.read(1) for _ in range(200))
            assert json.loads(path.read_text())["meteors"]
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    camera.close()
    assert sizes[-1] - sizes[0] < 150_000
    assert json.loads(path.read_text()) == Simulator(BUSY, START).truth(600)


def test_camera_outlives_its_truth_file(clock, tmp_path, caplog):
    with pytest.raises(CameraError, match="cannot be written"):
        SimulatedCamera(BUSY, truth_path=tmp_path).start()
    camera = SimulatedCamera(BUSY, truth_path=tmp_path / "truth.json")
    camera.start()
    (tmp_path / "truth.json").unlink()
    assert [camera.read(1).seq for _ in range(99)] == list(range(99))
    assert len(caplog.records) == 1


def test_recording_holds_the_simulators_frames_and_truth(tmp_path):
    progress = []
    truth_path = write_recording(BUSY, tmp_path / "night.vid", 80, START, progress.append)
    simulator = Simulator(BUSY, START)
    assert (truth_path.name, progress) == ("night.truth.json", list(range(1, 81)))
    assert json.loads(truth_path.read_text()) == simulator.truth(80)
    with VidReader(tmp_path / "night.vid") as reader:
        for stored, made in zip(reader, simulator.frames(80), strict=True):
            assert (stored.seq, stored.time) == (made.seq, made.time)
            assert np.array_equal(stored.pixels[1:], made.pixels[1:])


def test_an_interrupted_recording_agrees_with_its_truth(tmp_path):
    def interrupt(written):
        if written == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_recording(BUSY, tmp_path / "a.vid", 80, START, interrupt)
    with VidReader(tmp_path / "a.vid") as reader:
        assert json.loads((tmp_path / "a.truth.json").read_text()) == Simulator(BUSY, START).truth(len(reader))


@pytest.mark.parametrize(
    ("name", "frames", "start", "cause"),
    [("a.vid", 0, START, "empty"), ("a.vid", 5, -9, "1970"), ("a.vid", 10**10, 0, "GB"), ("", 5, START, "directory")],
)
def test_impossible_recordings_are_refused_before_writing(tmp_path, name, frames, start, cause):
    with pytest.raises(VidError, match=cause):
        write_recording(SimulationSettings(), tmp_path / name, frames, start)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "bad",
    [{"widht": 9}, {"width": 8}, {"min_peak_db": 20}, {"camera": "2F"}, {"camera": "77A"}, {"bias_counts": 40_000}],
    ids=str,
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(ValidationError):
        SimulationSettings(**bad)


def test_settings_load_without_the_heavy_libraries():
    code = "import sys, sim_camera; assert not {'numba', 'astropy', 'erfa', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(sim_camera.__file__).parent.parent)
