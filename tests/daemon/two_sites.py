"""Two simulated cameras that see the same faint meteors."""

import json
from dataclasses import replace

from sim_camera import SimulationSettings, Simulator
from sim_camera.network import POINTINGS_DEG
from tests.daemon.support import START, write_vid

FRAMES, CLOCK_OFF_S, PER_MINUTE, SEED, FAINTEST_MAG = 520, 0.12, 120, 4, 9.5


def record_site(folder, camera):
    """With its truth beside it, on its own clock."""
    is_poor, (azimuth_deg, altitude_deg) = camera == "01F", POINTINGS_DEG[camera]
    sky = SimulationSettings(
        **{"camera": camera, "azimuth_deg": azimuth_deg, "altitude_deg": altitude_deg, "seed": 1 + is_poor},
        **{"network_seed": SEED, "network_meteors_per_minute": PER_MINUTE, "network_faintest_mag": FAINTEST_MAG},
        sky_electrons=40 if is_poor else 12,
        meteors_per_minute=0,
    )
    simulator, late_s = Simulator(sky, START), CLOCK_OFF_S * is_poor
    truth = simulator.truth(FRAMES)
    for pick in (pick for meteor in truth["meteors"] for pick in meteor["picks"]):
        pick["time"] += late_s
    (folder / f"{camera}.truth.json").write_text(json.dumps(truth))
    frames = (replace(frame, time=frame.time + late_s) for frame in simulator.frames(FRAMES))
    return write_vid(folder / f"{camera}.vid", frames, sky.camera_code)


def truth_of(recording):
    return recording.with_suffix(".truth.json")
