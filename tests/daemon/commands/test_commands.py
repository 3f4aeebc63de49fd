import json
import select
import signal
import socket
import struct
import subprocess
import sys
from contextlib import closing
from dataclasses import asdict

import pytest
import zmq

from acquisition import VidReader
from daemon.messaging.messages import encode
from tests.daemon.support import METEORD, PATIENCE_S, START, made_up_event, meteord, refusal, succeed


@pytest.fixture(scope="module")
def files(tmp_path_factory, recording):
    folder = tmp_path_factory.mktemp("bad")
    (folder / "good.vid").symlink_to(recording)
    (folder / "empty.vid").touch()
    (folder / "nothing").mkdir()
    (folder / "text.vid").write_text("Dear diary" * 100)
    huge = bytearray(recording.read_bytes()[: 2 * 128 * 128])
    struct.pack_into("<2h", huge, 30, 30_000, 30_000)
    (folder / "huge.vid").write_bytes(huge)
    (folder / "typo.toml").write_text("[detection]\ndetecter = 'blind'")
    (folder / "dark.toml").write_text("calibration.dark = 'lost.fits'")
    return folder


@pytest.mark.parametrize(
    ("command", "told"),
    [
        ("process [red]lost\n.vid --out out", "[red]lost\\n.vid: no such file"),
        ("process empty.vid --out out", "empty.vid: the file is empty"),
        ("process text.vid --out out", "text.vid: not a VID file"),
        ("process huge.vid --out out", "huge.vid: impossible frame size"),
        ("process nothing --out out", "nothing: this folder holds no .vid files"),
        ("process good.vid --out text.vid/out", "text.vid/out: cannot write to this folder"),
        ("process good.vid --out out --config dark.toml", "lost.fits: cannot read the dark"),
        (
            "run typo.toml --out out",
            "typo.toml: line 2: detection.detecter is not a setting; did you mean detection.detector?",
        ),
        ("run lost.toml --out out", "lost.toml: cannot read"),
        ("run --replay text.vid --out out", "text.vid: not a VID file"),
        ("run --out out --duration nan", "--duration nan"),
        ("run --out out --events 7411", "7411: this is no endpoint"),
        ("run --out out --events ipc://a --frames ipc://a", "cannot share"),
        ("events out", "out: there is no such folder"),
        ("watch nowhere", "nowhere: this is no endpoint"),
        ("simulate text.vid", "text.vid: this file exists"),
        ("simulate new.vid --start tonight", "--start tonight"),
    ],
)
def test_bad_input_gets_one_line_and_makes_nothing(files, command, told):
    before = sorted(files.iterdir())
    assert told in refusal(*command.split(" "), cwd=files)
    assert sorted(files.iterdir()) == before


def test_a_port_in_use_is_named(tmp_path, sockets):
    with socket.create_server(("127.0.0.1", 0)) as server:
        endpoint = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        line = refusal("run", "--out", tmp_path, "--frames", f"ipc://{sockets}/frames", "--events", endpoint)
    assert f"{endpoint}: this endpoint is in use" in line


def test_the_demonstration_keeps_out_of_a_real_stations_folder(tmp_path, sockets):
    (tmp_path / "recordings").mkdir()
    (tmp_path / "recordings/dump_6AC5999C_02F.vid").touch()
    line = refusal("run", "--out", tmp_path, "--frames", f"ipc://{sockets}/a", "--events", f"ipc://{sockets}/b")
    assert "would delete" in line


def test_light_commands_import_nothing_heavy():
    code = "import sys, daemon.cli; assert not {'numpy', 'numba', 'pydantic', 'zmq'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_simulate_writes_a_recording_and_its_truth(tmp_path):
    (tmp_path / "sky.toml").write_text("[simulation]\nwidth = 64\nheight = 48\nmeteors_per_minute = 300")
    options = ["--config", "sky.toml", "--duration", 6, "--seed", 3, "--start", "2026-10-07T01:00:12"]
    succeed("simulate", "night.vid", *options, cwd=tmp_path)
    with VidReader(tmp_path / "night.vid") as reader:
        assert (reader.width, reader.height, len(reader), reader.first_time) == (64, 48, 193, START)
    truth = json.loads((tmp_path / "night.truth.json").read_text())
    assert truth["meteors"] and truth["settings"]["seed"] == 3


def test_watch_prints_at_once_and_outlasts_malformed_messages(sockets):
    command = [*METEORD, "watch", f"ipc://{sockets}/events", "--json"]
    with (
        closing(zmq.Context.instance().socket(zmq.XPUB)) as station,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as watch,
    ):
        try:
            station.rcvtimeo = 1000 * PATIENCE_S
            station.bind(f"ipc://{sockets}/events")
            while station.recv() != b"\x01outburst":  # the last of its subscriptions
                pass
            for parts in ([b"event"], [b"event", b"\xc1"], encode("health", {})):
                station.send_multipart(parts)
            station.send_multipart(encode("event", {"id": "one", **asdict(made_up_event())}))
            assert select.select([watch.stdout], [], [], PATIENCE_S)[0], "it printed nothing"
            line = json.loads(watch.stdout.readline())
        finally:
            watch.send_signal(signal.SIGINT)
        assert watch.stderr.read().count(b"malformed") == 2
    assert (line["topic"], line["id"], watch.returncode) == ("event", "one", 0)


@pytest.mark.parametrize("words", [["proces"], ["config", "chek"]])
def test_a_mistyped_command_gets_one_suggestion(words):
    assert meteord(*words).stderr.count("Did you mean") == 1
