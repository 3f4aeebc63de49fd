from daemon.pipeline.pace import SearchPace


def test_threads_help_while_the_search_is_short_of_time_and_do_not_swing():
    pace, hurries, now = SearchPace(), True, 0.0

    def frames(alone_s):
        nonlocal hurries, now
        answers = []
        for _ in range(100):
            taken_s = alone_s / (1.5 if hurries else 1)
            answers.append(hurries := pace.hurries_after(now, now + taken_s))
            now += max(taken_s, 0.04)
        return answers[50:]

    assert not any(frames(0.015)) and all(frames(0.034)) and all(frames(0.08)) and not any(frames(0.02))
