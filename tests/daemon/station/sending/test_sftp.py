import random
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.config.sending import UploadSettings
from daemon.errors import UserError
from daemon.station.sending import sftp
from daemon.station.sending.sftp import send_file, server_keys
from tests.daemon.station.sending.support import make_key

CONTENT = random.Random(1).randbytes(1_500_001)


@pytest.fixture
def send(sshd, tmp_path):
    (tmp_path / "night").write_bytes(CONTENT)
    return lambda **other: send_file(UploadSettings(**sshd.table | other), "XX0001", tmp_path / "night")


def test_an_upload_that_is_cut_off_goes_on_from_what_is_sound(sshd, send):
    sshd.allowed_bytes = 1_000_000
    with pytest.raises(UserError):
        send()
    assert sshd.arrived() == []
    with (sshd.files / ".night.part").open("r+b") as draft:
        draft.seek(600_000)
        draft.write(bytes(4096))
    sshd.allowed_bytes, sshd.bytes_in = None, 0
    send()
    assert [path.name for path in sshd.files.iterdir()] == ["night"]
    assert (sshd.files / "night").read_bytes() == CONTENT and sshd.bytes_in < 1_100_000
    sshd.bytes_in = 0
    send()  # as after a crash, before the success was noted
    assert sshd.bytes_in < 20_000


def test_an_older_file_and_a_longer_draft_are_replaced(sshd, send):
    (sshd.files / "night").write_bytes(b"older")
    (sshd.files / ".night.part").write_bytes(CONTENT + b"more")
    send()
    assert (sshd.files / "night").read_bytes() == CONTENT


def test_a_link_that_stalls_is_given_up(sshd, send, monkeypatch):
    monkeypatch.setattr(sftp, "PATIENCE_S", 1.5)
    sshd.allowed_bytes, sshd.stalls = 300_000, True
    with pytest.raises(UserError, match="stopped answering"):
        send()


def test_each_refusal_is_named_and_leaves_no_night(sshd, send):
    with pytest.raises(UserError, match="has no folder other"):
        send(remote_folder="other")
    other = make_key(sshd.folder / "other")
    with pytest.raises(UserError, match=r"does not let \w+ in"):
        send(key_file=sshd.folder / "other")
    sshd.configure("-P write")
    with pytest.raises(UserError, match="Permission denied"):
        send()
    sshd.configure()
    logins = (sshd.folder / "log").read_text().count("Accepted publickey")
    for known in (other, make_key(sshd.folder / "third", "-t", "ecdsa")):
        (sshd.folder / "known_hosts").write_text(f"{sshd.name} {known}")
        with pytest.raises(UserError, match=r"the server's key, SHA256:\S+, is not the one in"):
            send()
    assert (sshd.folder / "log").read_text().count("Accepted publickey") == logins == 2
    assert sshd.arrived() == []


def test_rsa_keys_as_an_rms_station_has_them(sshd, send):
    (sshd.folder / "authorized").write_text(make_key(sshd.folder / "rsa", "-t", "rsa", "-b", "2048", "-m", "PEM"))
    send(key_file=sshd.folder / "rsa")
    assert sshd.arrived() == ["night"]


def test_known_hosts_as_it_is_saved_hashed_revoked_or_spoilt(sshd):
    path, settings = sshd.folder / "known_hosts", UploadSettings(**sshd.table)
    line = path.read_text()

    @given(st.text(st.characters(codec="utf-8", exclude_characters="\0")), st.sampled_from(["utf-8-sig", "utf-16"]))
    def among_other_lines(text, encoding):
        path.write_text(f"# {text}\n@cert-authority * a b\n {line.replace(' ', '  ')}{text}", encoding, newline="\r\n")
        assert len(server_keys(settings)) == 1

    among_other_lines()
    path.write_text(line)
    subprocess.run(["ssh-keygen", "-H", "-f", path], check=True, capture_output=True)
    assert "127.0.0.1" not in path.read_text() and len(server_keys(settings)) == 1
    for text in ("", f"#a,{line}", line.replace("127.0.0.1", "127.0.0.2"), f"{line}@revoked {line}"):
        path.write_text(text)
        with pytest.raises(UserError, match="has no key of"):
            server_keys(settings)
