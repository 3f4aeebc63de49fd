import itertools
import threading

import pytest

from daemon.base.ahead import read_ahead


def test_items_come_in_order_and_a_failure_after_the_last_of_them():
    def items():
        yield from range(50)
        raise OSError("cut")

    got = []
    with pytest.raises(OSError, match="cut"):
        got.extend(read_ahead(items(), 4))
    assert got == list(range(50)) == list(read_ahead(iter(range(50)), 4))


def test_a_reader_that_is_left_reads_no_further_and_leaves_no_thread():
    source = itertools.count()
    ahead = read_ahead(source, 4)
    assert next(ahead) == 0
    ahead.close()
    assert next(source) <= 5 and not any(thread.name.startswith("reading") for thread in threading.enumerate())
