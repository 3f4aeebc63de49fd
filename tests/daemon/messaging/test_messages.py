import socket
from contextlib import closing, suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daemon.errors import UserError
from daemon.messaging.frames import decode_frame
from daemon.messaging.messages import encode
from daemon.messaging.sockets import Publisher
from meteord_client.endpoints import checked, for_connecting
from meteord_client.messages import MalformedMessage, decode

seeded = settings(max_examples=200)
BODY = {"version": 1, "run": "r", "first_time": 1.0, "index": 0, "skipped": 0, "seq": 7, "time": 1.0}
BODY |= {"width": 20, "height": 16, "published_time": 2.0}
PIXELS = np.arange(320, dtype="<u2").reshape(16, 20)


def test_numpy_values_and_nan_become_plain():
    body = {"a": np.float32(1.5), "b": (np.int64(2), float("nan")), "c": np.array([np.inf])}
    assert decode(encode("event", body)) == ("event", {"version": 1, "a": 1.5, "b": [2, None], "c": [None]})


def test_a_frame_may_gain_fields():
    _, frame = decode_frame([b"frame", msgpack.packb(BODY | {"new": 1}), PIXELS.tobytes()])
    assert frame.seq == 7 and np.array_equal(frame.pixels, PIXELS)


@seeded
@given(st.lists(st.binary(max_size=30), max_size=4))
def test_noise_is_no_frame(parts):
    with pytest.raises(MalformedMessage):
        decode_frame(parts)


@seeded
@given(st.sampled_from(list(BODY)), st.none() | st.floats() | st.integers(-(2**63), 2**63) | st.text(max_size=3))
def test_a_changed_field_gives_a_sound_frame_or_none(key, value):
    with suppress(MalformedMessage):
        _, frame = decode_frame([b"frame", msgpack.packb(BODY | {key: value}), PIXELS.tobytes()])
        assert frame.pixels.shape == PIXELS.shape and frame.seq >= 0 and np.isfinite(frame.time)


@seeded
@given(st.sampled_from(["", "tcp://", "ipc://", "tcp://localhost:"]), st.text(max_size=8))
def test_an_endpoint_is_accepted_or_refused(start, rest):
    with suppress(UserError):
        assert checked(checked(start + rest)).startswith(("tcp://", "ipc://"))


def test_a_wildcard_is_reached_on_loopback():
    assert for_connecting("tcp://*:7411") == for_connecting("tcp://localhost:7411") == "tcp://127.0.0.1:7411"


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(UserError, match="in use"):
        Publisher(f"tcp://127.0.0.1:{server.getsockname()[1]}")


def test_an_ipc_path_is_taken_only_from_the_dead(sockets):
    with closing(Publisher(f"ipc://{sockets}/a")), pytest.raises(UserError, match="in use"):
        Publisher(f"ipc://{sockets}/a")
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(f"{sockets}/b")
    Publisher(f"ipc://{sockets}/b").close()
    (sockets / "notes").write_text("mine")
    with pytest.raises(UserError, match="a file or folder"):
        Publisher(f"ipc://{sockets}/notes")
    assert (sockets / "notes").read_text() == "mine"
