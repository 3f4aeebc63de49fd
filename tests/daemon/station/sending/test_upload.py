import json
import shutil
import tarfile
from datetime import timedelta

import pytest

from acquisition.spans import SpanFile
from daemon.base.files import is_locked
from daemon.station.sending import upload
from daemon.station.sending.finished import SETTLING_S
from daemon.station.sending.upload import UploadQueue
from daemon.storage.calendar import DAY_S
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from tests.calibration.skies import simulator
from tests.daemon.dashboard.support import CALENDAR, MIDNIGHT, NIGHT, add_event
from tests.daemon.station.sending.support import plan_of, toml_of
from tests.daemon.support import CAMERA, record_run, wait_for

MORNING = CALENDAR.dawn(NIGHT) + SETTLING_S


def queue_of(store, clock=None, **table):
    """One that was turned on in the night."""
    queue = UploadQueue(plan_of(store.folder.root, upload=table), lambda: clock[0] if clock else 0)
    assert queue.pack(MIDNIGHT) is None
    return queue


def waiting(folder):
    return sorted(path.parent.name for path in folder.uploads.glob("[0-9]*/*.tar.bz2"))


def test_a_night_is_packed_when_it_is_over_and_fully_searched(store):
    folder = store.folder
    add_event(store, MIDNIGHT - DAY_S)  # before sending was turned on
    event_id = add_event(store, MIDNIGHT, snippet=True)
    for run, start in (("a", MIDNIGHT), ("b", MIDNIGHT + DAY_S)):  # the next night's backlog does not count
        record_run(folder.recordings, run * 16, list(simulator(start=start, width=16, height=16).frames(4)), range(4))
    queue, searched = queue_of(store, command=["true"]), SpanFile(folder.recordings, CAMERA, "searched")
    searched.add("a" * 16, [range(3)])
    searched.save()
    store.mark_snippet_cut(event_id)
    assert queue.pack(MORNING) is None and not waiting(folder)
    assert f"{NIGHT} is not sent, as it is still not fully searched" in queue.pack(MORNING + 2 * DAY_S)
    searched.add("a" * 16, [range(4)])
    searched.save()
    store.promise_snippet(event_id, folder.snippets / "later.vid")
    assert queue.pack(MORNING) is None and not waiting(folder)
    store.mark_snippet_cut(event_id)
    assert queue.pack(MORNING - 1) is None and not waiting(folder)
    assert queue.pack(MORNING) is None and waiting(folder) == [str(NIGHT)]
    with tarfile.open(*folder.uploads.glob("*/XX002F_20251007_*_detected.tar.bz2")) as packed:
        assert packed.getmember("./platepars_all_recalibrated.json").mode == 0o644


def test_a_command_gets_each_night_once_and_one_that_it_refuses_blocks_no_other(store, tmp_path, monkeypatch):
    monkeypatch.setattr(upload, "MAX_WAITING", 2)
    for day in (0, 1, 3):
        add_event(store, MIDNIGHT + day * DAY_S)
    script = f'case "$1" in *{NIGHT}*) test -e {tmp_path}/mended || exit 3;; esac; echo "$1" >> {tmp_path}/got'
    queue = queue_of(store, clock := [0], command=["sh", "-c", script, "sh"])
    assert queue.pack(MORNING + 4 * DAY_S) is None and len(waiting(store.folder)) == 2
    for clock[0] in range(0, 3000, 600):
        queue.pack(MORNING + 4 * DAY_S)
        trouble = queue.send()
    assert trouble == "1 night cannot be given to upload.command (it ended with status 3)"
    (tmp_path / "mended").touch()
    again = queue_of(store, command=["sh", "-c", script, "sh"])
    for _ in range(2):
        assert again.pack(MORNING + 4 * DAY_S) is again.send() is None
    got = [line.split("/")[-2] for line in (tmp_path / "got").read_text().splitlines()]
    assert got == [str(NIGHT + timedelta(days=day)) for day in (1, 3, 0)]
    shutil.rmtree(store.folder.uploads / str(NIGHT))  # as an owner does who has corrected it
    again.pack(MORNING + 4 * DAY_S)
    assert waiting(store.folder) == [str(NIGHT)]


def test_a_night_that_cannot_be_packed_is_told_and_tried_again(store):
    add_event(store, MIDNIGHT)
    queue = queue_of(store, clock := [0], command=["true"])
    (obstacle := store.folder.uploads / ".packing").touch()
    assert "a night cannot be packed" in queue.pack(MORNING)
    obstacle.unlink()
    clock[0] = 60
    assert queue.pack(MORNING) is None and waiting(store.folder) == [str(NIGHT)]


def test_a_server_that_is_away_for_an_hour_and_then_cuts_the_link_gets_the_night_once_and_whole(store, sshd):
    add_event(store, MIDNIGHT)
    queue = queue_of(store, clock := [0], **sshd.table)
    queue.pack(MORNING)
    (archive,) = store.folder.uploads.glob("*/*.tar.bz2")
    archive.write_bytes(content := archive.read_bytes() + bytes(range(256)) * 3000)  # as long as one with FF blocks
    sshd.is_away = True
    for clock[0] in range(0, 3600, 5):
        if clock[0] == 1800:
            queue = queue_of(store, clock, **sshd.table)
        assert "1 night cannot be given to 127.0.0.1" in queue.send()
    assert 10 <= sshd.connections <= 16
    sshd.is_away, sshd.allowed_bytes, clock[0] = False, 500_000, 4200
    assert queue.send() and sshd.arrived() == []
    clock[0] += 600
    assert queue.send() is None
    connections = sshd.connections
    queue = queue_of(store, clock, **sshd.table)
    assert queue.pack(MORNING + DAY_S) is queue.send() is None and sshd.connections == connections
    assert [path.read_bytes() for path in sshd.files.iterdir()] == [content] and sshd.arrived() == [archive.name]


@pytest.mark.long
def test_a_station_sends_its_night_by_itself_through_an_outage_and_two_kills(tmp_path, sshd, inbox, start_station):
    def start(time, more=""):
        sky = {"width": 256, "height": 256, "seed": 3, "meteors_per_minute": 0}
        text = toml_of(upload=sshd.table, notices={"urls": [inbox.apprise_url]}, simulation=sky)
        text += f"[night]\ndark_frames = 32\n[scenario]\nstart = 2026-10-08T{time}:00Z\n{more}"
        (tmp_path / "station.toml").write_text(text)
        return start_station(tmp_path / "station.toml")

    def kill(station):
        station.signal("detection", 9)
        station.close()
        wait_for(lambda: not any(is_locked(folder.root / f"{name}.lock") for name in ("station", "upload")))

    folder, sshd.is_away = StationFolder(tmp_path / "out"), True
    meteor = "[[scenario.meteors]]\nx = 30\ny = 40\ndirection_deg = 35\npeak_db = 20\nat_s = "
    start("04:00", f"duration_s = 12\n{meteor}7\n{meteor}9\n").until_exit()
    assert not waiting(folder)

    station = start("12:00")  # after sunrise
    station.until(lambda: sshd.connections and inbox.accepted)
    station.until(lambda: "upload_failing" in repr(station.health("detection")))
    (archive,) = folder.uploads.glob("*/*.tar.bz2")
    content = archive.read_bytes()
    kill(station)

    sshd.is_away, sshd.allowed_bytes, sshd.stalls = False, len(content) // 2, True
    station = start("12:30")
    sshd.wait_for_draft()
    kill(station)
    assert sshd.arrived() == []

    sshd.allowed_bytes, sshd.stalls = None, False
    station = start("13:00")
    station.until(lambda: "sent XX0001" in station.output)
    kill(station)
    connections = sshd.connections
    start("13:30", "duration_s = 12\n").until_exit()
    assert sshd.connections == connections and not waiting(folder)

    (arrived,) = sshd.files.iterdir()
    night = arrived.name.removesuffix("_detected.tar.bz2")
    assert arrived.read_bytes() == content and night.startswith("XX0001_20261008_0400")
    with tarfile.open(arrived) as packed:
        assert packed.extractfile(f"./FTPdetectinfo_{night}.txt").readline().split()[-1] == b"000002"
        platepars = json.load(packed.extractfile("./platepars_all_recalibrated.json"))
        assert platepars and {f"./{name}" for name in platepars} <= set(packed.getnames())
    (summary,) = inbox.bodies("apprise")
    assert "2 meteors" in summary["message"] and len(list(stored_events(folder, kind="meteor"))) == 2
