"""Playing a scenario in the test's own process, through the same assembly as the station."""

import ctypes
import json
import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from acquisition.night.routine import NightRoutine
from daemon.config.settings import Settings
from daemon.config.source import camera_settings
from daemon.station.acquiring.assembly import assembled
from daemon.station.common.library import library_path
from daemon.storage.folder import StationFolder
from sim_camera.scenario.journal import records
from tests.daemon.support import needs

MIDNIGHT = datetime(2026, 10, 8, 4, tzinfo=UTC)  # in Ontario, with no Moon
START = MIDNIGHT.timestamp()
PERIOD_S = 0.1
FAR_APART = [(0, 179.9), (43, -81), (67, 20), (-90, 0)]  # latitudes and longitudes
SKY = {
    "width": 24,
    "height": 16,
    "frame_period_s": PERIOD_S,
    "seed": 1,
    "cosmic_rays_per_s": 0,
    "meteors_per_minute": 0,
    "star_limit_mag": -5,
}


def fault(kind, at_s, for_s=None, **more):
    return {"kind": kind, "at_s": at_s, **({"for_s": for_s} if for_s else {}), **more}


def tables_for(*faults, driver="simulated", **tables):
    """A small camera on a fast clock, with some tables laid over it."""
    if driver == "fake-nuvu":
        needs(shutil.which("cc"), "a C compiler")
    usual = {
        "camera": {"driver": driver, "shutter_travel_s": 0.05},
        "simulation": SKY,
        "night": {"dark_frames": 0, "retry_s": 1},
        "scenario": {"start": MIDNIGHT, "speed": 1e6, "faults": list(faults)},
    }
    return {name: usual.get(name, {}) | tables.get(name, {}) for name in usual | tables}


def write_config(path, tables):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(toml, value)) + "]"
        return value.isoformat() if isinstance(value, datetime) else json.dumps(value, default=str)

    path.write_text("".join(f"{name} = {toml(table)}\n" for name, table in tables.items()))
    return path


def journal(folder, record_type):
    return [record for record in records(StationFolder(folder).scenario_log) if record["type"] == record_type]


def is_safe(record):
    return not record["shutter_open"] and record["gain"] == 1


def first_after(records, at_s, condition):
    return next(record for record in records if record["at_s"] >= at_s and condition(record))


def sun_altitude_deg(latitude_deg, longitude_deg, time):
    """A textbook formula, good to about a degree, that shares nothing with the product's."""
    day = (time - datetime(2026, 1, 1, tzinfo=UTC).timestamp()) / 86_400
    season = 2 * np.pi * (day - 79) / 365.24
    longitude = season + 0.0334 * (np.sin(2 * np.pi * (day - 3) / 365.24) - 0.965)
    declination = np.arcsin(np.sin(np.radians(23.44)) * np.sin(longitude))
    early_min = 9.87 * np.sin(2 * season) - 7.53 * np.cos(season) - 1.5 * np.sin(season)
    hour_angle = 2 * np.pi * (day % 1 - 0.5 + early_min / 1440) + np.radians(longitude_deg)
    latitude = np.radians(latitude_deg)
    sine = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    return np.degrees(np.arcsin(sine))


def truly_missing(frames, period_s=PERIOD_S):
    return int(np.round(np.diff([frame.time for frame in frames]) / period_s - 1).sum())


@dataclass
class Play:
    assembly: object
    night: NightRoutine = None
    frames: list = field(default_factory=list)
    darks: list = field(default_factory=list)
    states: list = field(default_factory=list)  # (seconds, state) at each change

    @property
    def rig(self):
        return self.assembly.rig

    @property
    def keeper(self):
        return self.assembly.equipment.timekeeper

    @property
    def lost(self):
        return {cause: count for cause, count in self.keeper.ledger.lost().items() if count}

    @property
    def state_names(self):
        return [state for _, state in self.states]

    def step(self):
        began_s = self.rig.clock.monotonic()
        self.night.step(self.assembly.prepare_step())
        if not self.states or self.states[-1][1] != self.night.state:
            self.states.append((began_s, self.night.state))

    def until(self, at_s):
        while self.rig.clock.monotonic() < at_s:
            self.step()
        return self


@contextmanager
def playing(folder, *faults, nuvu=(), **tables):
    tables = tables_for(*faults, **tables)
    tables["scenario"]["nuvu"] = {"load_order_matters": False, **dict(nuvu)}  # pytest has numpy already
    settings = Settings(**tables)
    if path := library_path(settings):
        ctypes.CDLL(str(path), os.RTLD_GLOBAL)
    with assembled(settings, StationFolder(folder)) as assembly:
        play = Play(assembly)
        camera = camera_settings(settings)
        play.night = NightRoutine(assembly.equipment, settings.night, camera, play.frames.append, play.darks.append)
        try:
            yield play
        finally:
            play.night.close()
