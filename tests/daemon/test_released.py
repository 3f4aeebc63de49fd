"""What the first release stored and offered. Its archive holds a station's folder, a hub's, and what it printed."""

import json
import re
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from acquisition import SITES, Frame
from calibration.sky import Place
from daemon.storage.calibrations import CalibrationStore
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.history import samples
from daemon.storage.hub_catalogue import HubCatalogue
from tests.daemon.support import CAMERA, catalogue, event_record, meteord, succeed, unpack_tar


@pytest.fixture
def old(tmp_path):
    unpack_tar((Path(__file__).parent / "released" / "818e1da.tar.xz").read_bytes(), tmp_path)
    return tmp_path


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def test_its_events_and_orbits_read_as_they_did_and_the_catalogues_go_on(old):
    events = lines((old / "events.jsonl").read_text())
    added = {"revision": 1, "cued_by": None}
    moved = [event | added | {"snippet": event["snippet"] and str(old / event["snippet"])} for event in events]
    assert catalogue(old / "station") == moved != []
    with closing(Catalogue(StationFolder(old / "station"))) as store, closing(HubCatalogue(old / "hub")):
        store.add_event(event_record("new"))
    assert [event["id"] for event in catalogue(old / "station")] == [event["id"] for event in events] + ["new"]
    assert lines(succeed("orbit", old / "hub", "--json").stdout) == lines((old / "orbits.jsonl").read_text()) != []


@pytest.mark.parametrize("layout", ["ev", "ecsv"])
def test_its_events_export_as_they_did(old, layout):
    succeed("export", old / "station", "--format", layout, "--out", old / "now")
    then, now = ({path.name: path.read_text() for path in (old / name).iterdir()} for name in (layout, "now"))
    now = {name: re.sub(r"meteord_\d+\.\d+\.\d+", "meteord_0.1.0", text) for name, text in now.items()}
    additions = r".*(plate_rms|fit_along|fit_across)_deg.*\n"
    assert then == {name: re.sub(additions, "", text) for name, text in now.items()} != {}


def test_its_health_history_and_plates_open(old):
    then, now = (
        json.loads((old / "status.json").read_text()),
        json.loads(meteord("status", old / "station", "--json").stdout),
    )
    for process in (*then["processes"].values(), *now["processes"].values()):
        del process["age_s"]
    assert now == then | {"activity": "stopped"}
    last_time = then["processes"]["detection"]["health"]["time"]
    assert max(
        each.readings.frames_searched for each in samples(StationFolder(old / "station"), last_time - 600, last_time)
    )
    place = Place(SITES[2].latitude_deg, SITES[2].longitude_deg, SITES[2].height_m)
    assert CalibrationStore([old / "station/calibration"], "02F", (512, 512)).plate(2e9, place).plate.stars > 100


def test_its_functions_take_and_give_maps(old):
    from daemon.pipeline.darks import archived_darks, make_dark, store_dark

    from daemon.formats import Observation, observation_of, write_event_files

    event = lines((old / "events.jsonl").read_text())[0]
    assert isinstance(observation_of(event=event), Observation)
    assert [path.suffix for path in write_event_files(event, old / "files")] == [".txt", ".ecsv"]
    frames = [Frame(seq, 2e9 + seq, np.full((16, 16), 500, np.uint16)) for seq in range(4)]
    measured = {"frames": 4, "level_counts": 500, "noise_counts": 0, "hot_pixels": 0}
    assert make_dark("dark", (frame.pixels for frame in frames))[1] == {"name": "dark", **measured}
    stored = store_dark(StationFolder(old), CAMERA, frames)
    assert list(archived_darks(old)) == [stored | {"camera": "02F"}]
    assert not hasattr(sys.modules["daemon.pipeline.darks"], "nothing")
