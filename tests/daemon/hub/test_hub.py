import json
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager

import pytest

from daemon.config.loading import load_settings, shipped_configuration
from daemon.errors import UserError
from daemon.hub.revising import revise
from daemon.messaging.sockets import Publisher
from daemon.pipeline import revising
from daemon.pipeline.reviewing import ReviewChoice, review_event
from daemon.records import EventCalibration, Pick, StationSite
from daemon.station.detecting.catch_up import CatchUpServer
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.hub_catalogue import HubCatalogue
from daemon.storage.hub_listing import stored_orbits
from daemon.storage.sky_log import StoredSpell
from daemon.tools.network import ensure_is_own_folder
from meteord_client.messages import decode
from meteord_client.subscriber import Subscriber
from orbits import OrbitSettings
from tests.daemon.hub.test_outbursts import SPELLS, perseid
from tests.daemon.support import METEORD, PATIENCE_S, event_record, refusal, succeed, wait_for
from tests.flux.skies import TIME
from tests.orbits.flights import as_event, meteor, observe, radiant_error_deg

CAMERAS = ("01F", "02F", "03F")


class StationWithoutCamera:
    """A station's real catalogue, socket and catch-up service."""

    def __init__(self, folder, endpoint):
        folder.mkdir()
        self.folder, self.endpoint = StationFolder(folder), endpoint
        self.catalogue = Catalogue(self.folder)
        self.come_up()

    def come_up(self):
        self.publisher = Publisher(self.endpoint)
        self.catch_up = CatchUpServer(self.publisher, self.folder)

    def go_down(self):
        self.catch_up.close()
        self.publisher.close()
        self.publisher = None

    def see(self, number, **changes):
        seen = observe(number, self.folder.root.name)
        self.catalogue.add_event(event_record(seen.name, camera=seen.camera, **as_event(seen)).changed(**changes))
        if self.publisher:
            self.publisher.publish("event", self.catalogue.event(seen.name))

    def beat(self):
        if self.publisher:
            self.publisher.publish("health", {"process": "detection", "last_event": self.catch_up.last_event})

    def close(self):
        if self.publisher:
            self.go_down()
        self.catalogue.close()


class Network:
    def __init__(self, folder, sockets, stack):
        self.folder, self.endpoint = folder, f"ipc://{sockets}/orbits"
        self.stations = [
            stack.enter_context(closing(StationWithoutCamera(folder / camera, f"ipc://{sockets}/{camera}")))
            for camera in CAMERAS
        ]
        entries = "".join(f'[[hub.stations]]\nendpoint = "{station.endpoint}"\n' for station in self.stations)
        (folder / "hub.toml").write_text(f'[hub]\nfolder = "hub"\norbits_endpoint = "{self.endpoint}"\n{entries}')
        self.subscriber = stack.enter_context(
            closing(Subscriber(self.endpoint, ["orbit", "retract", "health", "outburst"]))
        )

    @contextmanager
    def hub(self):
        with subprocess.Popen([*METEORD, "hub", self.folder / "hub.toml"], stdout=subprocess.DEVNULL) as process:
            try:
                self.wait_for("health", lambda health: health["pid"] == process.pid)
                yield process
            finally:
                process.kill()

    def wait_for(self, wanted, holds=bool):
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            if parts := self.subscriber.receive(0.2):
                topic, body = decode(parts)
                if topic == wanted and holds(body):
                    return body
            for station in self.stations:
                station.beat()
        raise AssertionError(f"no such {wanted} message came")


@pytest.fixture
def network(tmp_path, sockets):
    with ExitStack() as stack:
        yield Network(tmp_path, sockets, stack)


def test_an_orbit_is_published_and_then_revised_despite_useless_events(network):
    tavistock, elginfield, north = network.stations
    with network.hub() as process:
        tavistock.see(0, site=StationSite(latitude_deg=100, longitude_deg=0, height_m=0))
        tavistock.see(1)
        elginfield.see(1)
        first = network.wait_for("orbit")
        north.see(1)
        second = network.wait_for("orbit")
        elginfield.see(2, site=None)
        health = network.wait_for("health", lambda health: health["events_unusable"] == 2)
        for number in range(10, 60):
            north.see(number)
        network.wait_for("health", lambda health: "camera 03F: 50 meteors or more in a row" in str(health["problems"]))
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
    assert (first["revision"], second["revision"], second["id"]) == (1, 2, first["id"])
    assert [seen["camera"] for seen in second["observations"]] == list(CAMERAS)
    assert radiant_error_deg(second, meteor(1)[0].orbit()) < 0.3
    assert health["status"] == "warning"
    assert any("site of camera 02F is not known" in problem for problem in health["problems"])
    assert json.loads(succeed("orbit", network.folder / "hub", "--json").stdout) == second


def test_nothing_is_lost_or_doubled_by_an_outage_of_either_end(network):
    tavistock, elginfield, _ = network.stations
    with network.hub():
        tavistock.see(0)
        elginfield.see(0)
        tavistock.see(1)
        network.wait_for("health", lambda health: (health["events"], health["orbits"]) == (3, 1))
    elginfield.see(1)  # the hub has been killed
    elginfield.go_down()
    tavistock.see(2)
    elginfield.see(2)
    with network.hub():
        network.wait_for("health", lambda health: health["events"] == 1)
        elginfield.come_up()
        network.wait_for("health", lambda health: (health["events"], health["orbits"]) == (3, 2))
    orbits = list(stored_orbits(network.folder / "hub"))
    assert sorted(orbit.observations[0].name for orbit in orbits) == ["0_01F", "1_01F", "2_01F"]
    assert {orbit.revision for orbit in orbits} == {1}


def test_an_event_that_gains_its_plate_while_the_hub_is_away_still_gives_an_orbit(network):
    first, second = network.stations[:2]
    first.see(0)
    second.see(0)
    whole = second.catalogue.event("0_02F")
    blind = [Pick(seq=pick.seq, time=pick.time, x=pick.x, y=pick.y) for pick in whole.picks]
    revising.revise(second.catalogue, whole.id, lambda _: whole.changed(picks=blind))
    with network.hub():
        network.wait_for("health", lambda health: health["events"] == 2 and not health["events_pending"])
    assert list(stored_orbits(network.folder / "hub")) == []
    revising.revise(
        second.catalogue, whole.id, lambda _: whole.changed(calibration=EventCalibration(warning="the camera moved"))
    )
    with network.hub():
        network.wait_for("health", lambda health: health["orbits"])
    (orbit,) = stored_orbits(network.folder / "hub")
    assert ([seen.warnings for seen in orbit.observations], orbit.flags) == (
        [[], ["the camera moved"]],
        ["station_warning"],
    )


def test_an_event_measured_anew_revises_or_retracts_its_orbit(tmp_path):
    def arrive(seen):
        with catalogue.transaction():
            catalogue.add(seen)
            if (newcomer := catalogue.next_pending()) is None:
                return []
            catalogue.settle(newcomer)
            return [getattr(each, "revision", "retracted") for each in revise(catalogue, newcomer, OrbitSettings(), [])]

    with closing(HubCatalogue(tmp_path)) as catalogue:
        assert arrive(observe(0, "01F")) == []
        assert arrive(observe(0, "02F")) == [1]
        assert arrive(observe(0, "02F")) == []
        assert arrive(observe(0, "02F", error_deg=0.002)) == [2]
        assert arrive(observe(0, "02F", clock_off_s=3)) == ["retracted"]
    assert list(stored_orbits(tmp_path)) == []


def test_reports_that_wait_together_give_one_revision(tmp_path):
    def arrive(*views):
        with catalogue.transaction():
            for seen in views:
                catalogue.add(seen)
            orbits = revise(catalogue, catalogue.next_pending(), OrbitSettings(), [])
            assert catalogue.pending_count() == 0
        return [(orbit.revision, len(orbit.observations)) for orbit in orbits]

    with closing(HubCatalogue(tmp_path)) as catalogue:
        assert arrive(*(observe(0, camera) for camera in CAMERAS)) == [(1, 3)]
        assert arrive(observe(0, "04F"), observe(0, "05F")) == [(2, 5)]
        assert arrive(observe(0, "06F"), observe(0, "01F", error_deg=0.002)) == [(3, 6)]
        assert arrive(observe(0, "02F", clock_off_s=3)) == [(4, 5)]


def test_the_example_configuration_lists_two_stations():
    assert len(load_settings(shipped_configuration("hub.toml")).hub.stations) == 2


def test_a_hub_without_stations_is_refused(tmp_path):
    (tmp_path / "hub.toml").write_text("[hub]")
    assert "an orbit needs two sites" in refusal("hub", tmp_path / "hub.toml")


def test_a_damaged_catalogue_is_refused_and_kept(tmp_path):
    (tmp_path / "orbits.sqlite").write_text("not a database" * 100)
    with pytest.raises(UserError, match="damaged"):
        HubCatalogue(tmp_path)
    assert (tmp_path / "orbits.sqlite").read_text() == "not a database" * 100


def test_the_demonstration_takes_no_folder_of_other_use(tmp_path):
    (tmp_path / "hub.toml").write_text("mine")
    with pytest.raises(UserError, match="holds other files"):
        ensure_is_own_folder(tmp_path)


def test_the_hub_tells_of_an_outburst_and_notes_it(network):
    station = network.stations[1]
    with network.hub():
        network.wait_for("health", lambda health: health["stations"][1]["caught_up"])
        for number in range(120):
            seen = perseid(number, TIME + 1 + 4 * number)
            station.catalogue.add_event(seen.changed(name=f"ev_{number}"))
        network.wait_for("health", lambda health: health["events"] == 120)
        station.publisher.publish("exposure", {"camera": "02F"})
        for spell in SPELLS:
            station.publisher.publish("exposure", StoredSpell.of_spell(spell))
        alert = network.wait_for("outburst")
        wait_for(lambda: (network.folder / "hub/outbursts.jsonl").exists() and noted(network))
    assert (alert["shower"], alert["meteors"]) == ("PER", 120) and noted(network) == [alert]


def noted(network):
    return [json.loads(line) for line in (network.folder / "hub/outbursts.jsonl").read_text().splitlines()]


def test_a_review_beside_a_station_retracts_its_orbit_and_undoing_it_gives_one_again(network):
    first, second = network.stations[:2]
    with network.hub():
        first.see(0)
        second.see(0, name="ev_20261007_010012A_02F")
        orbit = network.wait_for("orbit")
        review_event(second.folder, "0_02F", ReviewChoice(kind="satellite"))
        assert network.wait_for("retract")["id"] == orbit["id"]
        review_event(second.folder, "0_02F", ReviewChoice(undo=True))
        assert network.wait_for("orbit")["v_init_km_s"] == pytest.approx(orbit["v_init_km_s"])
