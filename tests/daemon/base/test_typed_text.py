from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daemon.base.typed_text import typed_moment
from daemon.errors import UserError

NOON = datetime(2026, 10, 7, 12, tzinfo=UTC).timestamp()
WAYS = {
    "2026-10-07T23:41": "23:41|23.41|23h41|2341|11:41 pm|11:41PM|23:41 UT|23:41z|0:41+1|0:41 UTC+1|18:41 \u221205:00"
    "|2026-10-07 23.41|2026/10/07, 11:41 p.m.|2026-10-08 0:41+0100|\uff12\uff13:41\u00a0",
    "2026-10-07T23:41:05": "23:41:05|23.41.05|23h41m05s|20261007_234105|20261007234105|1791416465",
    "2026-10-07T23:41:05.5": "23:41:05,5|2026-10-07 23:41:05.500 UTC",
    "2026-10-08T00:00": "0:00|12 am",
}


def read(text):
    return typed_moment("--at", text, lambda: NOON)


@pytest.mark.parametrize("meant", WAYS)
def test_a_moment_is_read_as_people_write_it(meant):
    ways = WAYS[meant].split("|")
    assert {way: read(way) for way in ways} == dict.fromkeys(ways, datetime.fromisoformat(f"{meant}Z").timestamp())


@pytest.mark.parametrize(
    "text",
    ["23:41-23:45", "23:41.5", "23:41.30", "23:41 CET", "07/10/2026 23:41", "2026-10-07", "20261007", "13 pm", "23"],
)
def test_what_could_mean_another_moment_is_refused(text):
    with pytest.raises(UserError, match="no moment"):
        read(text)


@settings(deadline=None, derandomize=True, database=None)
@given(st.datetimes(datetime(1975, 1, 1), datetime(2100, 1, 1)), st.integers(-24, 28), st.text("0129:.-+ TPM"))
def test_any_iso_time_is_read_and_no_text_breaks_it(when, half_hours, junk):
    when = when.replace(tzinfo=timezone(timedelta(minutes=30 * half_hours)))
    assert read(when.isoformat()) == pytest.approx(when.timestamp(), abs=1e-5, rel=0)
    with suppress(UserError):
        read(junk)
