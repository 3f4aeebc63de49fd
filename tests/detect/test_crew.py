import threading

import pytest

from kernels.crew import Crew
from sim_camera import Meteor
from sim_camera.hostile_settings import typical
from tests.detect.skies import meteors_in, search, sky


def test_jobs_run_side_by_side_and_a_failure_reaches_the_caller():
    crew, both = Crew(2), threading.Barrier(2, timeout=30)
    assert sorted(crew.run([both.wait, both.wait])) == [0, 1]
    with pytest.raises(ZeroDivisionError):
        crew.run([both.wait, lambda: both.wait() / 0])
    started = crew.start(both.wait)
    assert sorted([both.wait(), started()]) == [0, 1]
    with pytest.raises(ZeroDivisionError):
        crew.start(lambda: 1 / 0)()
    crew.close()


@pytest.mark.parametrize("hostile", [{}, typical("flaws", "aurora")], ids=["plain", "hostile"])
@pytest.mark.parametrize("lags", [False, True])
def test_no_report_depends_on_the_threads(hostile, lags, monkeypatch):
    monkeypatch.setattr("detect.search.blind.front_end.LIGHT_WORK_PIXELS", 0 if lags else 10**9)
    monkeypatch.setattr("kernels.crew.LIGHT_WORK_PIXELS", 0)
    monkeypatch.setattr("detect.search.blind.front_end._SEEDS_IN_A_JOB", 2)
    meteors = [Meteor(50, 20, 20, 30, 50, 9, 3), Meteor(70, 14, 140, 190, 250, 12, 12)]
    frames = list(sky(meteors, height=203, hostile=hostile).frames(110))
    alone, shared = (meteors_in(search(frames, threads=threads)) for threads in (1, 3))
    assert alone and alone == shared
