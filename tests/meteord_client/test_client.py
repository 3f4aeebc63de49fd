import json
import re
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.client import Client, UserError
from daemon.messaging.keys import write_key_pair
from daemon.messaging.sockets import Publisher, own_subscriber
from meteord_client.keys import read_key
from tests.daemon.dashboard.support import MIDNIGHT, Processes, add_event
from tests.daemon.support import METEORD, ROOT, succeed, wait_for

MANUAL = ROOT / "docs/subscribers.md"


def hear(client, station, until):
    """The messages up to the one that satisfies `until`, while the station beats."""
    heard = []

    def step():
        if station:
            station.beat()
        while message := client.receive(0.05):
            heard.append(message)
            if until(message):
                return True
        return False

    wait_for(step)
    return heard


def numbers(client, station, last):
    heard = hear(client, station, lambda message: message.topic == "event" and message.body["number"] == last)
    return [body["number"] for topic, body in heard if topic == "event"]


def test_events_come_once_and_in_order_whatever_is_lost_or_repeated(tmp_path, sockets):
    with Processes(tmp_path, sockets) as station, Client(station.events_at, since=3) as client:
        station.store(130)
        assert numbers(client, station, 130) == list(range(4, 131))
        hear(client, station, lambda _: client.is_caught_up)
        station.store(2)
        station.events.publish("event", station.catalogue.event(add_event(station.catalogue, MIDNIGHT)))
        station.events.publish("event", {"id": "old", "number": 7})
        station.store(1, announce=True)
        assert numbers(client, station, 134) == [131, 132, 133, 134]
        station.store(1)  # only the health tells of this one
        assert numbers(client, station, 135) == [135]


def test_without_since_it_starts_at_the_present_and_outlasts_the_station(tmp_path, sockets):
    with Client(f"ipc://{sockets}/events", silence_s=0.5) as client:
        with Processes(tmp_path, sockets) as station:
            station.store(2)
        with Processes(tmp_path, sockets) as station:
            hear(client, station, lambda _: client.is_caught_up)
            station.store(1, announce=True)
            assert numbers(client, station, 3) == [3]
        hear(client, None, lambda message: message.topic == "silent")
        assert client.is_silent
        with Processes(tmp_path, sockets) as station:
            station.store(2)
            assert numbers(client, station, 5) == [4, 5] and not client.is_silent


@pytest.mark.parametrize("since", [2, 50])
def test_a_replaced_catalogue_is_read_from_its_start(tmp_path, sockets, since):
    with Processes(tmp_path, sockets) as station:
        station.store(3)
        with Client(station.events_at, since=since, since_id="of another catalogue") as client:
            hear(client, station, lambda message: message.topic == "new_catalogue")
            assert numbers(client, station, 3) == [1, 2, 3]


def test_a_catalogue_that_is_replaced_under_a_running_client(tmp_path, sockets):
    with Client(f"ipc://{sockets}/events", since=0) as client:
        for name, count in (("first", 5), ("second", 2)):
            with Processes(tmp_path / name, sockets) as station:
                station.store(count)
                assert numbers(client, station, count) == list(range(1, count + 1))


def test_a_trailing_health_does_not_cost_the_last_event_of_a_run(sockets):
    with closing(Publisher(f"ipc://{sockets}/events")) as station, Client(f"ipc://{sockets}/events") as client:
        wait_for(lambda: b"health" in station.new_subscriptions())
        station.publish("event", {"number": 1, "id": "a"})
        station.publish("health", {"last_event": {"number": 0, "id": None}})
        station.publish("event", {"number": 2, "id": "b"})
        assert numbers(client, None, 2) == [1, 2]


def test_events_that_aged_out_are_no_new_catalogue(tmp_path, sockets):
    with Processes(tmp_path, sockets) as station:
        station.store(6)
        with closing(sqlite3.connect(station.folder.catalogue)) as database, database:
            database.execute("DELETE FROM events WHERE number IN (2, 4, 6)")
        with Client(station.events_at, since=2, since_id="aged out") as client:
            assert numbers(client, station, 5) == [3, 5]
            hear(client, station, lambda _: client.is_caught_up)
            station.store(1, announce=True)
            assert numbers(client, station, 7) == [7]


def test_a_bookmark_repeats_only_the_event_whose_handling_failed(tmp_path, sockets):
    options = {"since": 0, "bookmark": tmp_path / "place.json"}
    with Processes(tmp_path, sockets) as station:
        station.store(5)
        with Client(station.events_at, **options) as client:
            assert numbers(client, station, 2) == [1, 2]
        with pytest.raises(ZeroDivisionError), Client(station.events_at, **options) as client:
            assert numbers(client, station, 4) == [3, 4]
            raise ZeroDivisionError
        with Client(station.events_at, **options) as client:
            assert numbers(client, station, 5) == [4, 5]
    options["bookmark"].write_text("notes")
    with pytest.raises(UserError, match="no bookmark"):
        Client(station.events_at, **options)


def test_only_allowed_keys_get_anything(tmp_path, sockets):
    keys = tmp_path / "keys"
    succeed("keys", "station", keys)
    succeed("keys", "new", tmp_path / "radar")
    write_key_pair(tmp_path / "stranger")
    assert (keys / "station.key_secret").stat().st_mode & 0o077 == 0
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"

    def client(name):
        pair = {"key": tmp_path / f"{name}.key_secret", "station_key": keys / "station.key"} if name else {}
        return Client(endpoint, since=0, silence_s=0.5, **pair)

    def assert_hears_nothing(client):
        assert [message.topic for message in hear(client, station, lambda _: True)] == ["silent"]

    security = {"keys_folder": keys, "encrypt_loopback": True}
    with Processes(tmp_path / "out", sockets, endpoint, security) as station:
        station.store(2)
        with client("radar") as radar, client("stranger") as stranger, client(None) as keyless:
            assert_hears_nothing(radar)
            succeed("keys", "allow", keys, tmp_path / "radar.key")
            assert numbers(radar, station, 2) == [1, 2]
            assert_hears_nothing(stranger)
            assert_hears_nothing(keyless)
        with closing(own_subscriber(endpoint, ["health"], station.settings.security)) as own:
            wait_for(lambda: station.beat() or own.receive(0.05))
        assert succeed("keys", "list", keys).stdout.split() == [
            read_key(tmp_path / "radar.key", "public").decode(),
            "radar",
        ]
        succeed("keys", "revoke", keys, "radar")
        with client("radar") as radar:
            assert_hears_nothing(radar)


@pytest.mark.parametrize("endpoint", ["tcp://*:7411", "tcp://0.0.0.0:7411", "tcp://[::]:7411", "tcp://eth0:7411"])
def test_no_plain_socket_leaves_loopback_unasked(endpoint):
    with pytest.raises(UserError, match="allow_unencrypted"):
        Publisher(endpoint)


@given(st.binary(max_size=60), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
def test_a_key_reads_in_any_encoding_and_rubbish_is_refused(tmp_path_factory, rubbish, encoding):
    path, _ = write_key_pair(tmp_path_factory.mktemp("key") / "a")
    key = read_key(path, "public")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert read_key(path, "public") == key
    path.write_bytes(b'public-key = "' + rubbish + b'"')
    with pytest.raises(UserError, match="holds no public key"):
        read_key(path, "public")


def test_the_client_installs_alone_and_receives_an_alert(start_station, tmp_path):
    (config := tmp_path / "station.toml").write_text("[simulation]\nwidth = 96\nheight = 96\nmeteors_per_minute = 120")
    station, uv, place = start_station(config), [sys.executable, "-m", "uv", "--quiet"], tmp_path / "empty"
    subprocess.run([*uv, "venv", "--python", sys.executable, place], check=True)
    subprocess.run([*uv, "pip", "install", "--python", place, ROOT / "meteord_client"], check=True)
    assert {path.name.partition("-")[0] for path in place.rglob("*.dist-info")} == {
        "meteord_client",
        "msgpack",
        "pyzmq",
    }
    assert sum(path.lstat().st_size for path in place.rglob("*")) < 30e6
    code = (
        f"from meteord_client import Client; print(next(b for t, b in Client({station.events_at!r}) if t == 'alert'))"
    )
    assert "'picks': [{" in subprocess.check_output([place / "bin/python", "-I", "-c", code], text=True)


@pytest.mark.parametrize("which", ["watch", "from meteord_client", "import msgpack"])
def test_the_manuals_subscribers_get_every_event(tmp_path, sockets, which):
    with Processes(tmp_path, sockets) as station:
        station.store(60)
        if which == "watch":
            command = [*METEORD, "watch", station.events_at, "--since", "0", "--json"]
        else:
            code = next(code for code in re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.S) if which in code)
            command = [sys.executable, "-u", "-c", code.replace("tcp://127.0.0.1:7411", station.events_at)]
        output = tmp_path / "output"
        with output.open("w") as file, subprocess.Popen(command, stdout=file, cwd=tmp_path) as subscriber:
            try:
                wait_for(lambda: station.beat() or output.read_text().count("\n") >= 60)
                station.store(1, announce=True)
                wait_for(lambda: station.beat() or output.read_text().count("\n") >= 61)
            finally:
                subscriber.kill()
    lines = output.read_text().splitlines()
    heard = [json.loads(line)["number"] if which == "watch" else int(line.split()[0]) for line in lines]
    assert heard == list(range(1, 62))
