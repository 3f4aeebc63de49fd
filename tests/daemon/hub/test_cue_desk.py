"""Stations and a hub that search as one, over real sockets."""

import socket
from contextlib import ExitStack, closing

import pytest
import zmq

from daemon.config.loading import load_settings
from daemon.hub.cue_desk import CueDesk
from daemon.messaging.cue_sockets import StationEnd, keys_for_hub
from daemon.messaging.keys import KeysFolder, write_key_pair
from daemon.pipeline.wiring import Outputs
from daemon.records import Event, StationSite
from daemon.records.cues import MAX_OPEN_CUES, Greeting, SharedTrack, SiteCue
from daemon.station.detecting.pipelines import Pipelines
from daemon.station.detecting.together import looker
from daemon.station.detecting.together.cue_queue import CueQueue
from daemon.station.detecting.together.hub_link import HubLink
from daemon.station.preparing import make_plan
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.held import HeldTracks
from daemon.tools.score import read_truth, score_events
from meteord_client.keys import read_client_keys
from tests.daemon.support import START, Station, catalogue, refusal, wait_for
from tests.daemon.two_sites import CLOCK_OFF_S, truth_of

SITE = StationSite(name="Elginfield", latitude_deg=43.19, longitude_deg=-81.32, height_m=324)


@pytest.fixture
def network(tmp_path, sockets):
    """The configurations of a hub and two stations, whose link has keys. The hub has a plain endpoint too."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    hub_key, _ = write_key_pair(tmp_path / "hub")
    hub = "[security]\nencrypt_loopback = true\n"
    hub += f'[hub]\nkey = "hub.key_secret"\ncues_endpoints = ["{address}", "ipc://{sockets}/cues"]\n'
    for camera in ("01F", "02F"):
        (keys := KeysFolder(tmp_path / f"{camera}-keys")).make()
        keys.allow(hub_key)
        hub += f'[[hub.stations]]\nendpoint = "ipc://{sockets}/{camera}"\nstation_key = "{keys.public_file}"\n'
        together = f'[together]\nhub = "{address}"\nhub_key = "hub.key"\nmax_cues_per_minute = 600\n'
        (tmp_path / f"{camera}.toml").write_text(f'{together}[security]\nkeys_folder = "{keys.root}"\n')
    (tmp_path / "hub.toml").write_text(hub)
    return address


def test_stations_catch_up_on_what_they_saw_while_the_hub_was_away(two_sites, network, tmp_path, sockets, monkeypatch):
    monkeypatch.setattr(looker, "NICENESS", 0)  # or the other tests would leave it no time
    with ExitStack() as stack:
        stations = []
        for recording in two_sites:
            for folder in (tmp_path, sockets):
                (folder / recording.stem).mkdir()
            arguments = [tmp_path / f"{recording.stem}.toml", "--replay", recording]
            stations.append(
                stack.enter_context(closing(Station(tmp_path / recording.stem, sockets / recording.stem, arguments)))
            )
        for station in stations:
            station.until_exit()
            assert not any(event["cued_by"] for event in station.heard["event"] + catalogue(station.out))

        announced, links = [], []
        for recording, station in zip(two_sites, stations, strict=True):
            plan = make_plan(load_settings(tmp_path / f"{recording.stem}.toml"), StationFolder(station.out), recording)
            outputs = Outputs(
                stack.enter_context(closing(Catalogue(plan.folder))), lambda *message: announced.append(message)
            )
            held, pipelines = stack.enter_context(closing(HeldTracks(plan.folder))), Pipelines(plan, outputs)
            pipelines.new(plan.format, live=True).close()
            links.append(stack.enter_context(closing(HubLink(plan, outputs, pipelines, held))))
            links[-1].searched_time = lambda: START + 3600

        def cued():
            return [event for topic, event in announced if topic == "event" and event.cued_by]

        with closing(CueDesk(load_settings(tmp_path / "hub.toml"))):
            wait_for(cued)
        with closing(CueDesk(load_settings(tmp_path / "hub.toml"))) as desk:  # it has forgotten all
            wait_for(lambda: len(cued()) >= 4 and desk.readings.clocks and not desk.readings.cues_waiting)
            assert desk.readings.clocks[0].offset_s == pytest.approx(-CLOCK_OFF_S, abs=0.005)
            assert not desk.failure and not any(link.alarms() or link.readings().cues_refused for link in links)
            KeysFolder(tmp_path / "01F-keys").revoke("hub")
            wait_for(lambda: any("not allowed" in alarm.text for alarm in links[0].alarms()))

    events = [[Event.from_map(event) for event in catalogue(station.out)] for station in stations]
    assert {event.cued_by for own in events for event in own} <= {None, *(event.id for own in events for event in own)}
    for recording, own in zip(two_sites, events, strict=True):
        score = score_events(read_truth(truth_of(recording)), own, min_snr=0)
        assert (score.false, score.duplicates) == (0, 0)


def welcome(end, camera, tries):
    greeting = Greeting(camera=camera, site=SITE, link="a", is_new=True, told_from_time=0, searched_time=0)
    answers = (answer for _ in range(tries) for answer in (end.send(greeting), *end.received(0.05, 1))[1:])
    return next(answers, None)


def test_the_hub_lets_in_only_its_stations_and_outlasts_nonsense(network, tmp_path, sockets):
    write_key_pair(tmp_path / "stranger")
    station = load_settings(tmp_path / "01F.toml")
    known = keys_for_hub(network, station.together.hub_key, station.security)
    with ExitStack() as stack:
        desk = stack.enter_context(closing(CueDesk(load_settings(tmp_path / "hub.toml"))))
        for keys in (None, read_client_keys(tmp_path / "stranger.key_secret", tmp_path / "hub.key")):
            assert welcome(stack.enter_context(closing(StationEnd(network, keys))), "01F", 10) is None
        plain = stack.enter_context(zmq.Context.instance().socket(zmq.DEALER))
        plain.connect(f"ipc://{sockets}/cues")
        for parts in ([b""], [b"track", b"\xc1"], [b"greeting", b"\x81\xa7version\x01"]):
            plain.send_multipart(parts)
        wait_for(lambda: desk.readings.malformed_messages == 3)
        assert welcome(stack.enter_context(closing(StationEnd(network, known))), "01F", 2000).is_known
        assert welcome(stack.enter_context(closing(StationEnd(f"ipc://{sockets}/cues", None))), "02F", 2000).is_known


def test_a_hub_on_another_computer_needs_keys(tmp_path):
    (tmp_path / "station.toml").write_text('[together]\nhub = "tcp://hub.example.org:7421"\n')
    assert "together.hub_key" in refusal("run", tmp_path / "station.toml", "--out", tmp_path / "out")


def test_a_station_looks_no_oftener_than_it_allows_and_at_the_newest_first():
    def cue(time):
        picks = [(time + step, 0, 45, 1) for step in (0, 0.03, 0.06)]
        errors = {"error_deg": (0, 0), "plate_error_deg": 0, "clock_error_s": 0}
        track = SharedTrack(id="a", camera="01F", site=SITE, standing="alone", picks=picks, period_s=0.03, **errors)
        return SiteCue(track=track, offset_s=0, clock_error_s=0, nulls=0, least_score=0)

    now, taken = [0.0], []
    queue = CueQueue(30, lambda: now[0])
    assert sum(queue.add(cue(100 * number)) for number in range(50)) == MAX_OPEN_CUES
    assert [each.track.begin_time for each in queue.take()] == [100 * (MAX_OPEN_CUES - 1)]
    while now[0] < 600:
        now[0] += 0.1
        queue.add(cue(now[0]))
        taken += queue.take()
    assert 295 <= len(taken) <= 300 + MAX_OPEN_CUES
