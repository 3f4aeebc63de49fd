"""`meteord bench`, `study` and `simulate --hostile`, as real processes."""

import csv
import json
import signal
import subprocess

import numpy as np
import pytest
from PIL import Image

from sim_camera import SimulationSettings, Simulator, write_recording
from sim_camera.hostile_settings import TYPICAL
from tests.daemon.support import METEORD, PATIENCE_S, START, meteord, refusal, succeed

SMALL = ("--size", "96x80", "--seed", 1)
SKY = SimulationSettings(width=96, height=80, seed=1, meteors_per_minute=0, cosmic_rays_per_s=0.2)


def study(name, out, *options):
    record = json.loads(succeed("study", name, "--out", out, "--json", *options).stdout)
    assert record == json.loads((out / f"{name}.json").read_text())
    for file in record["files"]:
        if file.endswith(".png"):
            with Image.open(out / file) as plot:
                assert np.asarray(plot).std() > 10
    return record


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_bench_accounts_for_its_time():
    result = json.loads(succeed("bench", "--size", 96, "--frames", 64, "--trials", 2, "--json").stdout)
    assert {"background", "cluster", "search", "refinement"} <= set(result["stage_ms"])
    assert sum(result["stage_ms"].values()) == pytest.approx(result["cpu_ms"], abs=0.01)
    assert (result["frames"], result["highest_rate_hz"]) == (128, min(result["trial_rates_hz"]))
    assert result["highest_rate_hz"] >= 1e3 / result["longest_ms"] - 0.1


def test_sensitivity_finds_the_strong_and_misses_the_weak_on_any_number_of_cores(tmp_path):
    record = study("sensitivity", tmp_path / "two", *SMALL, "--meteors", 27, "--jobs", 2)
    meteors = table(tmp_path / "two" / "sensitivity-meteors.csv")
    assert len(meteors) == record["meteors"] == 27
    assert np.mean([row["found"] == "1" for row in meteors if float(row["ideal_snr"]) > 20]) > 0.9
    assert {row["found"] for row in meteors if float(row["ideal_snr"]) < 5} == {"0"}
    assert set(record["light_curves"]) == {"constant", "parabolic", "late"}

    # Stopped, one process leaves the first batch, and that is the same as two processes gave.
    options = ["study", "sensitivity", "--out", tmp_path / "one", *SMALL, "--meteors", 5000, "--jobs", 1]
    with subprocess.Popen([*METEORD, *map(str, options)], stdout=-1, stderr=-1, text=True) as process:
        assert "seed 1" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        printed, _ = process.communicate(timeout=2 * PATIENCE_S)
    assert (process.returncode, "Half are found at" in printed) == (0, True)
    assert table(tmp_path / "one" / "sensitivity-meteors.csv")[:16] == meteors[:16]


def test_the_blind_search_finds_more_than_the_cluster_front_end(tmp_path):
    record = study("front-ends", tmp_path, *SMALL, "--meteors", 9, "--jobs", 1)
    assert record["blind"]["found"] > record["cluster"]["found"] > 0
    assert record["jointly"] + record["blind_only"] == record["blind"]["found"]


def test_higher_thresholds_leave_fewer_meteors(tmp_path):
    study("thresholds", tmp_path, *SMALL, "--meteors", 8, "--blocks", "32", "--tuplets", "9, 5", "--jobs", 1)
    counts = table(tmp_path / "thresholds-counts.csv")
    usual, strict, blind = ([int(row["true"]) for row in counts if row["tuplet_pixels"] == n] for n in ("5", "9", ""))
    assert blind[0] >= usual[0] >= strict[0] and usual[0] > 0
    assert blind == sorted(blind, reverse=True) and blind[-1] < blind[0]


def test_the_papers_field_favours_slow_meteors_streaks_almost_threefold(tmp_path):
    record = study("field-of-view", tmp_path, "--seed", 1, "--meteors", 100_000)
    assert 2.5 < record["slow_over_fast"]["streaks"] < 3


def test_injection_gives_a_recordings_limit_and_names_a_bad_file(tmp_path):
    write_recording(SKY, tmp_path / "night" / "good.vid", 400, START)
    (tmp_path / "night" / "bad.vid").write_bytes(b"not a recording")
    options = ["--zero-point", 16.7, "--meteors", 24, "--seed", 1, "--brightest", 7, "--jobs", 1, "--json"]
    result = meteord("study", "inject", tmp_path / "night", "--out", tmp_path / "out", *options)
    assert (result.returncode, "bad.vid" in result.stderr) == (1, True), result.stderr
    record = json.loads(result.stdout)
    assert (record["meteors"], record["zero_point"]) == (24, "given")
    assert record["half_at_peak_mag"] == pytest.approx(9, abs=0.7)
    [sample, *_] = table(tmp_path / "out" / "inject-samples.csv")
    assert float(sample["variance_per_count"]) == pytest.approx(14, rel=0.2)


def test_injection_into_images_without_stars_is_in_instrumental_magnitudes(tmp_path):
    for frame in Simulator(SKY.model_copy(update={"star_limit_mag": -5})).frames(100):
        Image.fromarray((frame.pixels // 8).clip(0, 255).astype(np.uint8)).save(tmp_path / f"{frame.seq:03}.png")
    record = study("inject", tmp_path / "out", tmp_path, "--meteors", 8, "--seed", 1, "--jobs", 1, "--faintest", -6.5)
    assert record["zero_point"] == "instrumental"
    assert record["found"] >= 7


def test_simulate_lays_the_configuration_over_the_typical_sky(tmp_path):
    (tmp_path / "sky.toml").write_text("[simulation.hostile]\ncloud_cover = 0.9\n")
    parts = ("--hostile", "Cloud, hot_pixels", "--hostile", "moon", "--config", tmp_path / "sky.toml")
    succeed("simulate", tmp_path / "a.vid", "--duration", 2, *SMALL, *parts)
    truth = json.loads((tmp_path / "a.truth.json").read_text())
    assert {nuisance["kind"] for nuisance in truth["nuisances"]} == {"cloud", "moon", "hot_pixel"}
    assert truth["settings"]["hostile"]["cloud_cover"] == 0.9
    assert ",".join(TYPICAL) in "".join(succeed("simulate", "--help").stdout.split())


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("bench --hostile fog", "--hostile fog"),
        ("simulate a.vid --size big", "--size big"),
        ("study sensitivity --out out --meteors 0", "--meteors 0"),
        ("study thresholds --out out --blocks 4,64", "--blocks 4"),
        ("study inject a.vid --out out --zero-point nan", "--zero-point nan"),
        ("study inject absent.vid --out out", "absent.vid"),
        ("study field-of-view --out /dev/null/out", "/dev/null/out"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, arguments, named):
    assert named in refusal(*arguments.split(), cwd=tmp_path)
    assert not list(tmp_path.iterdir())
