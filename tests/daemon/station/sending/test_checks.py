import sys

import pytest

from daemon.config.loading import load_camera
from daemon.config.settings import Settings
from daemon.tools import service_user
from daemon.tools.config_check import check
from daemon.tools.doctor.sending import check_sending
from daemon.tools.from_rms import convert
from tests.daemon.station.sending.support import SECRET, make_key, toml_of


def problems_of(folder, text, **how):
    (folder / "station.toml").write_text(text)
    return check(folder / "station.toml", **how)[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'[notices]\nurls = "json://127.0.0.1/{SECRET}"', "line 2: notices.urls: should be a list"),
        (f'[notices]\nurls = ["{SECRET}"]', "one of apprise's addresses"),
        (f'[notices]\nurls = ["nosuch://{SECRET}/{SECRET}"]', "line 2: address 1 of notices.urls, nosuch://..."),
        (f'[notices]\nwebhook = "http://127.0.0.1/{SECRET}"', "notices.webhook: should be a valid boolean"),
        (f'[monitoring]\nwebhook_url = "htp://127.0.0.1/{SECRET}"', "should be an address"),
        (f'[notices]\ncommand = ["curl json://127.0.0.1/{SECRET}"]', "names no program"),
        (f'[upload]\ncommand = "send {SECRET}"', "should be a list"),
        ("[upload]\ncommand = []", "should be a program"),
        ("[notices]\nwebhook = true", "Set monitoring.webhook_url"),
        ("[notices]\nbrighter_than_mag = -3", "nobody to tell"),
        ('[notices]\ncommand = ["true"]\nnight_summary = false', "no notice at all"),
        ('[notices]\ncommand = ["true"]\nbrighter_than_mag = 0\n[calibration]\nenabled = false', "needs magnitudes"),
        ('[upload]\nhost = "127.0.0.1"', "needs key_file and known_hosts"),
        (f'[upload]\nhost = "me:{SECRET}@127.0.0.1:22"', "name or address alone"),
        ('[upload]\nhost = "127.0.0.1"\ncommand = ["true"]', "not both"),
        ('[upload]\ncode = "7"', "line 2: upload.code: '7' is no RMS code"),
    ],
)
def test_a_setting_that_cannot_work_is_named_without_its_secret(tmp_path, text, words):
    (problem,) = problems_of(tmp_path, text)
    assert words in problem and SECRET not in problem


def test_keys_and_extras_are_checked_and_keep_no_camera_from_starting(tmp_path, sshd, inbox, monkeypatch):
    text = toml_of(upload=sshd.table, notices={"urls": [inbox.apprise_url]})
    assert problems_of(tmp_path, text) == []
    assert "02F is no RMS code; set upload.code" in problems_of(tmp_path, text.replace("code =", "# "))[0]
    make_key(sshd.folder / "locked", "-N", "passphrase")
    (sshd.folder / "locked").replace(sshd.folder / "station")
    (sshd.folder / "known_hosts").write_text("")
    key, hosts = problems_of(tmp_path, text)
    assert "has a passphrase" in key and f"has no key of {sshd.name}" in hosts
    for extra in ("apprise", "paramiko"):
        monkeypatch.setitem(sys.modules, extra, None)
    notices, upload = problems_of(tmp_path, text)
    assert "extra `notices`" in notices and "extra `sftp`" in upload
    assert problems_of(tmp_path, text, chosen_alone=True) == []
    assert sshd.connections == inbox.tries == 0


def test_a_key_and_a_command_that_the_units_cannot_see_are_named(tmp_path, sshd, monkeypatch):
    monkeypatch.setattr(service_user, "CONFIG_FOLDER", tmp_path)
    monkeypatch.setattr(service_user, "HIDDEN_FOLDERS", [sshd.folder])
    (sshd.folder / "tell").touch(0o755)
    problems = problems_of(tmp_path, toml_of(upload=sshd.table, notices={"command": ["server/tell"]}))
    hidden = [problem.split(": ")[2] for problem in problems if "the units cannot see" in problem]
    assert hidden == [str(sshd.folder / name) for name in ("tell", "station", "known_hosts")]


def test_the_doctor_logs_in_and_writes_nothing(sshd):
    def findings(**other):
        return [(each.status, each.text) for each in check_sending(Settings(upload=sshd.table | other))]

    assert list(check_sending(Settings())) == []
    assert [status for status, _ in findings()] == ["warn", "ok"]  # the camera is simulated
    assert findings(remote_folder="other")[1] == ("fail", "127.0.0.1: the server has no folder other")
    assert list(sshd.files.iterdir()) == []


def test_moving_in_from_rms_turns_nothing_on(tmp_path, capsys):
    (tmp_path / ".config").write_text(
        "stationID: XX0001\nlatitude: 50\nlongitude: 1\nelevation: 80\ndevice: rtsp://127.0.0.1/a\nwidth: 128\n"
        "height: 72\nexternal_script_run: true\n[Upload]\nupload_enabled: true\nhostname: 127.0.0.1\nhost_port: 2222\n"
        "remote_dir: files\nrsa_private_key: ~/.ssh/id_rsa\n"
    )
    settings = load_camera(convert(tmp_path, tmp_path / "station.toml", overwrite=False)[0])
    assert (settings.upload, settings.notices) == (Settings().upload, Settings().notices)
    assert not (settings.upload.is_on or settings.notices.is_on)
    assert "nothing is sent until you ask the network" in capsys.readouterr().err
