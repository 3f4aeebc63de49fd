import pytest

from daemon.config.settings import Settings
from daemon.tools.doctor.capacity import Demand, check_memory, check_processor
from daemon.tools.doctor.computer import Load

HD = Load(1280, 720, 0.04, 40_000, receiving_s=0.005, is_compressed=True)


def demand(slowness):
    return Demand(HD, [slowness * each_s for each_s in (0.015, 0.013, 0.011, 0.007)])


@pytest.mark.parametrize(
    ("slowness", "cameras", "cores", "status", "words"),
    [
        (1, 3, 2, "ok", "full depth takes 1.5 of its 2 cores"),
        (1, 4, 2.1, "warn", "at full depth"),
        (1, 5, 2, "fail", "only with the cluster detector"),
        (1, 9, 2, "fail", "cannot carry 9 cameras at any depth"),
        (2.5, 1, 4, "ok", "at full depth"),
        (2.5, 1, 1, "fail", "only with the cluster detector"),
        (3.6, 1, 16, "fail", "only with fewer seeds and windows"),
        (3.6, 1, 16, "fail", "more cores would not help"),
    ],
)
def test_the_depth_at_which_a_computer_carries_its_cameras(slowness, cameras, cores, status, words):
    finding = check_processor(demand(slowness), cameras * [demand(slowness)], cores)
    assert (finding.status, bool(finding.remedy)) == (status, status != "ok") and words in finding.text


def test_a_light_camera_shares_the_verdict_of_a_heavy_one():
    assert check_processor(demand(0.1), [demand(0.1), demand(9)], 2).status == "fail"


@pytest.mark.parametrize(("free_gb", "status"), [(4, "ok"), (2, "warn"), (1.2, "fail")])
def test_memory_for_two_cameras_and_a_backlog(free_gb, status):
    assert check_memory([HD, HD], free_gb * 1e9).status == status


@pytest.mark.parametrize(("width", "is_compressed"), [(160, True), (161, True), (96, False)])
def test_a_trial_times_each_step(width, is_compressed):
    found = Demand.measured(Settings(), Load(width, 90, 0.04, 1, 0.0, is_compressed), 0.01)
    assert len(found.search_s) == 4 and found.search_s == sorted(found.search_s, reverse=True) and found.search_s[3] > 0


@pytest.mark.parametrize(("detector", "steps"), [("blind", 3), ("cluster", 1)])
def test_only_the_steps_that_a_detector_has_are_offered(detector, steps):
    found = Demand.measured(Settings.model_validate({"detection": {"detector": detector}}), Load(64, 64, 0.04, 1), 0.01)
    assert len(found.search_s) == steps
    too_slow = Demand(HD, [0.05, 0.045, 0.04][:steps])
    assert "at any depth" in check_processor(too_slow, [too_slow], 1).text
