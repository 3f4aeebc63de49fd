import json
import signal
import subprocess

from daemon.config.loading import load_settings
from daemon.storage.hub_listing import stored_orbits
from sim_camera.network import shared_meteoroid, slots_between
from tests.daemon.support import METEORD
from tests.orbits.flights import radiant_error_deg

PER_MINUTE = 30


def test_the_demonstration_turns_pixels_at_two_sites_into_a_true_orbit(tmp_path, sockets):
    options = ["--out", tmp_path, "--dashboard", "127.0.0.1:0", "--orbits", f"ipc://{sockets}/orbits", "--json"]
    command = [*METEORD, "network", *options, "--per-minute", str(PER_MINUTE)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as network:
        try:
            messages = (body for body in map(json.loads, network.stdout) if body["topic"] == "orbit")
            orbit = next(body for body in messages if body["errors"]["radiant_deg"] < 0.3)
        finally:
            network.send_signal(signal.SIGINT)
            network.stdout.read()
    assert network.returncode == 0

    seed = load_settings(tmp_path / "01F.toml").simulation.network_seed
    slots = slots_between(PER_MINUTE, orbit["time"] - 1, orbit["time"] + 5)
    truths = [shared_meteoroid(seed, PER_MINUTE, slot).orbit() for slot in slots]
    truth = min(truths, key=lambda truth: radiant_error_deg(orbit, truth))
    assert radiant_error_deg(orbit, truth) < 2
    assert abs(orbit["v_g_km_s"] - truth["v_g_km_s"]) < 2
    assert orbit["id"] in {stored.id for stored in stored_orbits(tmp_path / "hub")}
