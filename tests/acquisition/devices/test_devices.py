"""The conditions signal, the GPS receiver and the relay, over real pseudo-terminals, files and sockets."""

import json
import os
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
import serial
import zmq
from hypothesis import given
from hypothesis import strategies as st

from acquisition import CameraError
from acquisition.devices.conditions import ConditionsSignal
from acquisition.devices.gps import NmeaDecoder
from acquisition.devices.listening import _lines
from acquisition.devices.relay import SerialRelay
from daemon.config.camera import ClockSettings, ConditionsSettings
from daemon.station.acquiring.assembly import listen_to_conditions, listen_to_gps
from tests.daemon.support import wait_for
from tests.sim_camera.scenario.support import fault


@pytest.fixture
def listen():
    with ExitStack() as stack:

        def start(**settings):
            conditions, listener = listen_to_conditions(ConditionsSettings(**settings))
            return conditions, stack.enter_context(closing(listener))

        yield start


def sentence(body):
    checksum = 0
    for byte in body.encode():
        checksum ^= byte
    return f"${body}*{checksum:02X}\r\n".encode()


def rmc(unix_time, status="A"):
    when = datetime.fromtimestamp(unix_time, UTC)
    return sentence(f"GPRMC,{when:%H%M%S}.00,{status},4311.57,N,08118.94,W,0.0,0.0,{when:%d%m%y},,")


def test_a_serial_signal_goes_stale_and_outlives_its_cable(port, listen):
    conditions, listener = listen(port=port.path, stale_s=0.5)
    assert conditions.verdict() == "stale"
    port.say_until(b"SAFE\r", lambda: conditions.verdict() == "yes")
    port.say_until(b"\xff\xfenot safe\r\n", lambda: conditions.verdict() == "no")
    port.close()
    wait_for(lambda: conditions.verdict() == "stale" and listener.error)
    port.plug()
    port.say_until(b"yes\n", lambda: conditions.verdict() == "yes" and not listener.error)


def test_two_cameras_share_a_port_and_either_may_leave(port, listen):
    first, holder = listen(port=port.path)
    port.say_until(b"yes\n", lambda: first.words == "yes")
    second, _ = listen(port=port.path)
    port.say_until(b"rain\n", lambda: first.words == second.words == "rain")
    holder.close()
    port.say_until(b"yes\n", lambda: second.words == "yes")


def test_the_end_of_a_line_that_began_before_the_port_opened_is_not_believed(port):
    with serial.Serial(str(port.path), timeout=0.1) as line:
        os.write(port.far_end, b"safe\nunsafe\n")
        wait_for(lambda: line.in_waiting == 12)
        assert next(filter(None, _lines(line))) == b"unsafe"


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_the_last_line_of_a_file_counts_however_it_is_saved(tmp_path, listen, encoding):
    path = tmp_path / "roof.txt"
    path.write_bytes(("closed\r\n" * 2000 + ' "Open" # 4 °C\r\n\r\n').encode(encoding, "replace"))
    conditions, _ = listen(file=path)
    wait_for(lambda: conditions.verdict() == "yes")
    path.write_bytes("rain".encode(encoding))
    wait_for(lambda: conditions.words == "rain")


def test_an_old_file_is_stale_until_it_is_touched(tmp_path, listen):
    path = tmp_path / "roof.txt"
    path.write_text("yes")
    os.utime(path, (0, time.time() - 3600))
    conditions, _ = listen(file=path)
    wait_for(lambda: conditions.words)
    assert conditions.verdict() == "stale"
    path.touch()
    wait_for(lambda: conditions.verdict() == "yes")


def test_a_topic_is_heard_in_one_part_or_two_and_its_neighbours_are_not(sockets, listen):
    with closing(zmq.Context.instance().socket(zmq.PUB)) as roof:
        roof.bind(f"ipc://{sockets}/roof")
        conditions, _ = listen(endpoint=f"ipc://{sockets}/roof", topic="roof")
        wait_for(lambda: roof.send(b"roof open") or conditions.verdict() == "yes")
        roof.send_multipart([b"roof", b"closed"])
        roof.send_multipart([b"roof2", b"open"])
        wait_for(lambda: conditions.verdict() == "no")
        time.sleep(0.1)
        assert conditions.words == "closed"


@given(st.binary(max_size=200))
def test_no_bytes_but_a_yes_allow_observing(data):
    conditions = ConditionsSignal(["yes"], 60)
    conditions.hear(data)
    assert conditions.verdict() != "yes" or b"yes" in data.lower()


def test_every_log_gives_the_times_that_gpsd_decoded(real_data):
    logs = sorted((real_data / "sky" / "nmea").glob("*.log"))
    assert logs
    for log in logs:
        decoder = NmeaDecoder()
        lines = [line for line in log.read_bytes().splitlines() if not line.startswith(b"#")]
        ours = {fix for line in lines for fix in decoder.times(line)}
        checked = Path(f"{log}.chk").read_bytes().splitlines()
        reports = [json.loads(line) for line in checked if line.startswith(b'{"class":"TPV"') and b'"time"' in line]
        theirs = {(datetime.fromisoformat(report["time"]).timestamp(), report["mode"] > 1) for report in reports}
        assert {time for time, valid in ours if valid} == {time for time, valid in theirs if valid}, log.name
        # Once, with no fix, gpsd joins an hour to the date from before a reset. We give the date that was sent.
        assert {time % 86_400 for time, _ in ours} >= {time % 86_400 for time, _ in theirs}, log.name
        assert len({time for time, _ in theirs} - {time for time, _ in ours}) <= ("coldboot" in log.name)


@given(st.sampled_from(["GPRMC", "GNZDA", "GPGGA"]), st.lists(st.text("0123456789.-AVN", max_size=9), max_size=14))
def test_any_fields_with_a_good_checksum_give_a_time_or_nothing(name, fields):
    assert len(NmeaDecoder().times(sentence(",".join([name, *fields])))) <= 1


def test_cut_joined_and_void_sentences():
    decoder, good = NmeaDecoder(), rmc(1_800_000_000)
    assert decoder.times(good[:30] + good.strip() + rmc(1_800_000_001)) == [
        (1_800_000_000, True),
        (1_800_000_001, True),
    ]
    assert decoder.times(good.replace(b"4311", b"4312") + rmc(1_800_000_002, "V")) == [(1_800_000_002, False)]
    assert decoder.times(sentence("GPZDA,000001.00,22,08,1999,,")) == [(935_280_001, False)]


def test_a_receiver_on_a_serial_port_tells_the_time(port):
    receiver, listener = listen_to_gps(ClockSettings(gps_port=port.path))
    with closing(listener):
        port.say_until(rmc(1_800_000_000), lambda: receiver.time())
        assert 0 <= receiver.time() - 1_800_000_000 < 5


def test_the_night_switches_a_serial_relay(play, port):
    relay = {"port": port.path, "on_hex": "A0 01 01 A2", "off_hex": "0xA0, 0x01, 0x00, 0xA1", "cut_when_cold": True}
    night = play(fault("unplugged", 0, 100), relay=relay).until(200)
    assert os.read(port.far_end, 99) == bytes.fromhex("A00100A1")
    night.until(340)
    assert os.read(port.far_end, 99) == bytes.fromhex("A00101A2") and night.night.state == "observe"


def test_a_missing_relay_is_named_and_holds_nothing_up(play, tmp_path):
    with pytest.raises(CameraError, match="No such file"):
        SerialRelay(tmp_path / "gone", 9600, b"1", b"0").set_power(True)
    relay = {"port": tmp_path / "gone", "on_hex": "01", "off_hex": "00", "cut_when_cold": True}
    night = play(fault("unplugged", 0, 10), relay=relay).until(40)
    assert "gone" in night.assembly.equipment.power.error and night.night.state == "observe"
