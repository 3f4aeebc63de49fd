"""The night that an RMS network takes, read as its correlator reads it."""

import configparser
import json
import re
import shutil
from contextlib import closing
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from acquisition.readers import Labels, find_recordings
from daemon.config.settings import Settings
from daemon.errors import UserError
from daemon.formats.event_files import read_observations
from daemon.formats.rms_codes import own_code, stand_in_code
from daemon.formats.rms_night import write_rms_night
from daemon.records.events import SourceBlock
from daemon.storage.calibrations import read_stored_calibration
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from daemon.storage.painted_masks import store_mask
from daemon.storage.sky_log import SkyNotes, StoredSpell, add_sky_notes
from daemon.tools.export import Selection, export_selection
from daemon.tools.export_rms import RmsChoice
from flux.exposure import Spell
from sim_camera import Meteor
from tests.calibration.skies import SIZE, apart_deg, search, simulator
from tests.daemon.formats.rms_reading import block_time, correlator_input, on_sky
from tests.daemon.support import PERIOD_S, START, record_run, refusal, succeed

NIGHT = date(2026, 10, 6)
NAME = "CA0001_20261007_010012_000000"
METEORS = [Meteor(70.2, 14, 30, 40, 30, 9, 40), Meteor(112.5, 16, 220, 30, 120, 9, 40)]
PIXEL_DEG = 14.72 / 512
EVERYTHING = Selection(None, None, [], None, False)


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """A station's folder, with its recording."""
    root, camera = tmp_path_factory.mktemp("rms") / "station", simulator(METEORS)
    frames = list(camera.frames(170))
    search(root, frames)
    record_run(root / "recordings", "a1b2c3d4", frames, range(len(frames)))
    events = list(stored_events(StationFolder(root)))
    assert [event.kind for event in events] == ["meteor", "meteor"]
    return SimpleNamespace(folder=StationFolder(root), events=events, camera=camera, frames=frames)


@pytest.fixture(scope="module")
def night(searched, tmp_path_factory):
    return write_rms_night(searched.folder, "02F", NIGHT, tmp_path_factory.mktemp("network"), code="ca0001")


@pytest.fixture
def copy(searched, tmp_path):
    shutil.copytree(searched.folder.root, tmp_path / "station", ignore=shutil.ignore_patterns("recordings"))
    return StationFolder(tmp_path / "station")


@pytest.fixture
def exported(searched, tmp_path):
    """Stores events beside the same plates, but without frames, and exports their night."""

    def export(*events, **options):
        folder = StationFolder(tmp_path / "station")
        shutil.copytree(searched.folder.root / "calibration", folder.root / "calibration", dirs_exist_ok=True)
        with closing(Catalogue(folder)) as catalogue:
            for event in events:
                catalogue.add_event(event)
        written = write_rms_night(folder, "02F", NIGHT, tmp_path / "out", **options)
        return written, correlator_input(tmp_path / "out")

    return export


def with_picks(event, **changes):
    return event.changed(picks=[pick.changed(**changes) for pick in event.picks])


def platepar_miss_px(meteor):
    """Between the directions in its rows, and those that its platepar gives their pixels."""
    placed = [on_sky(meteor.platepar, *row[1:3], time) for row, time in zip(meteor.rows, meteor.times, strict=True)]
    return apart_deg(np.transpose(placed), meteor.rows[:, 3:5].T).max() / PIXEL_DEG


def test_the_folder_has_the_names_and_files_of_a_station(night):
    assert night.folder.parts[-2:] == ("CA0001", NAME) and [*night.folder.parents[1].iterdir()] == [night.folder.parent]
    names = {path.name for path in night.folder.iterdir()}
    blocks = {name for name in names if re.fullmatch(r"FF_CA0001_\d{8}_\d{6}_\d{3}_\d{7}\.fits", name)}
    assert names - blocks == {
        *(f"FTPdetectinfo_{NAME}.txt", "platepars_all_recalibrated.json", f"CALSTARS_{NAME}.txt"),
        *(".config", "platepar_cmn2010.cal", "meteord_night.json"),
    }
    assert blocks == set(json.loads((night.folder / "platepars_all_recalibrated.json").read_text()))
    assert (night.meteors, night.blocks, night.in_words()) == (2, 2, [])


def test_a_correlator_loads_each_meteor_with_its_times_directions_and_site(searched, night):
    for meteor, event in zip(correlator_input(night.folder.parents[1]), searched.events, strict=True):
        assert meteor.times == pytest.approx([pick.time for pick in event.picks], abs=1e-5, rel=0)
        assert meteor.rows[:, 8] == pytest.approx([pick.mag for pick in event.picks], abs=0.006)
        assert platepar_miss_px(meteor) < 0.1
        true = searched.camera.pixels_to_j2000(*meteor.rows[4, 1:3], meteor.times[4])
        assert apart_deg(true, meteor.rows[4, 3:5]) < 0.3 * PIXEL_DEG
        p = meteor.platepar
        assert [p[key] for key in ("station_code", "lat", "lon", "elev")] == ["CA0001", 43.1928, -81.3157, 324]
        assert (p["X_res"], p["Y_res"]) == (SIZE, SIZE)
        assert (p["fov_h"], p["fov_v"]) == pytest.approx((SIZE * PIXEL_DEG,) * 2, rel=0.02)
        centre = searched.camera.pixels_to_j2000(SIZE / 2, SIZE / 2, (p["JD"] - 2440587.5) * 86_400)
        assert apart_deg(centre, (p["RA_d"], p["dec_d"])) < 0.4  # of date, and not of J2000
        assert p["mag_lev"] - 2.5 * np.log10(meteor.rows[:, 7]) == pytest.approx(meteor.rows[:, 8], abs=0.01)


def test_our_own_solver_finds_the_site_beside_the_meteors(night):
    seen = read_observations(night.folder / f"FTPdetectinfo_{NAME}.txt")
    assert [(each.camera, each.site.latitude_deg) for each in seen] == [("CA0001", 43.1928)] * 2


def test_the_matched_stars_lie_where_the_platepar_and_the_sky_put_them(searched, night):
    platepar = json.loads((night.folder / "platepar_cmn2010.cal").read_text())
    date, x, y, _, ra, dec, _ = np.array(platepar["star_list"]).T
    assert len(x) > 50
    assert np.median(apart_deg(on_sky(platepar, x, y, (date[0] - 2440587.5) * 86_400), (ra, dec))) < 0.2 * PIXEL_DEG
    name, _, _, *rows, end = (night.folder / f"CALSTARS_{NAME}.txt").read_text().splitlines()[11:]
    assert block_time(name) + 127.5 * PERIOD_S == pytest.approx(START + 16 * PERIOD_S, abs=0.01, rel=0)
    row, column = np.array([line.split() for line in rows], float).T[:2]
    assert np.abs((x + 1j * y)[:, None] - (column + 1j * row)).min(axis=1).max() < 0.01 and end.startswith("###")


def test_a_block_shows_its_meteor_in_the_frames_that_its_rows_name(searched, night):
    meteor = correlator_input(night.folder.parents[1])[0]
    with fits.open(night.folder / meteor.name) as units:
        header, (highest, when, mean, spread) = units[0].header, (np.array(unit.data) for unit in units[1:])
    assert {"NROWS", "NCOLS", "NBITS", "NFRAMES", "FIRST", "CAMNO", "FPS"} <= set(header)
    frames = np.array([frame.pixels for frame in searched.frames[header["FIRST"] :][: header["NFRAMES"]]])
    assert block_time(meteor.name) == pytest.approx(searched.frames[header["FIRST"]].time, abs=1e-3, rel=0)
    assert np.array_equal(highest[1:], frames.max(axis=0)[1:])
    assert np.median(spread / frames.std(axis=0)) == pytest.approx(1, abs=0.1)
    assert np.median(np.abs(mean - frames.mean(axis=0)) / spread) < 0.1
    # A row is the end of a frame's streak, so that frame is the brightest halfway back to the row before.
    x, y = np.rint((meteor.rows[1:-2, 1:3] + meteor.rows[2:-1, 1:3]) / 2).astype(int).T
    assert np.array_equal(when[y, x] + 1, np.rint(meteor.rows[2:-1, 0]))
    (block,) = find_recordings([night.folder / meteor.name], Labels()).recordings
    assert (block.kind, block.frames) == ("ff", header["NFRAMES"])


def test_frame_numbers_carry_a_rolling_shutter_and_fields(searched, exported):
    rolling, woven = searched.events
    rolling = rolling.changed(picks=[p.changed(time=p.time + p.y / SIZE * PERIOD_S) for p in rolling.picks])
    woven = woven.changed(picks=[pick.changed(seq=pick.seq // 2) for pick in woven.picks])
    written, (first, second) = exported(rolling, woven, settings=Settings(detection={"rolling_shutter": 1}))
    for meteor, event in ((first, rolling), (second, woven)):
        assert meteor.times == pytest.approx([pick.time for pick in event.picks], abs=1e-5, rel=0)
    assert np.diff(first.rows[:, 0]) == pytest.approx(1 + np.diff([p.y for p in rolling.picks]) / SIZE, abs=0.002)
    assert second.fps == 16.07 and np.diff(second.rows[:, 0]) == pytest.approx(0.5, abs=0.002)
    assert "deinterlace_order: -1" in (written.folder / ".config").read_text()
    assert written.blocks == 0 and "no frames are at hand" in written.in_words()[0]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda event: with_picks(event, ra=None, dec=None, az=None, alt=None), "no plate"),
        (lambda event: event.changed(calibration=None), "no plate"),
        (lambda event: with_picks(event, az=None, alt=None).changed(site=None), "no site"),
        (lambda event: with_picks(event, az=None, alt=None), "below the horizon"),
        (lambda event: event.changed(clock="suspect"), "clock is suspect"),
        (lambda event: event.changed(picks=event.picks[:3]), "fewer than the 4 picks"),
        (lambda event: event.changed(site=event.site.changed(latitude_deg=43.3)), "one site"),
        (lambda event: event.changed(calibration=event.calibration.changed(plate="gone")), "not in the folder"),
        (lambda e: e.changed(calibration=e.calibration.changed(plate_stars=0, zero_point_mag=None)), "no stars"),
    ],
)
def test_a_meteor_that_the_network_cannot_use_is_named(searched, exported, spoil, reason):
    sound, other = searched.events
    written, (meteor,) = exported(sound, spoil(other))
    assert meteor.times[0] == pytest.approx(sound.begin_time, abs=1e-5, rel=0)
    assert written.in_words()[0].startswith(f"left out {other.id}: ") and reason in written.in_words()[0]
    assert reason in json.loads((written.folder / "meteord_night.json").read_text())["left_out"][other.id]


def test_a_cued_meteor_goes_and_says_so_and_a_missing_magnitude_is_inf(searched, exported):
    cued, dark = searched.events
    written, (first, second) = exported(cued.changed(cued_by="01F_-----\n1"), with_picks(dark, mag=None))
    assert first.note.endswith("cued by 01F_- 1") and np.isinf(second.rows[:, 8]).all()
    assert "no zero point" in written.in_words()[-1]


@pytest.mark.parametrize("fraction", ["000", "000400"])
def test_meteors_of_a_real_block_keep_its_name_and_get_its_file(searched, exported, tmp_path, fraction):
    (source := tmp_path / "block").write_bytes(b"the block as RMS wrote it")
    block = SourceBlock(name=f"FF_CA0001_20261007_010012_{fraction}_0000256.fits", fps=25, path=str(source))
    written, meteors = exported(*(event.changed(ff_block=block) for event in searched.events), code="CA0001")
    assert {(meteor.name, meteor.fps) for meteor in meteors} == {("FF_CA0001_20261007_010012_000_0000256.fits", 25)}
    assert meteors[1].times == pytest.approx([pick.time for pick in searched.events[1].picks], abs=1e-5, rel=0)
    assert (written.folder / meteors[0].name).read_bytes() == source.read_bytes()
    assert "\nCA0001 0002 " in next(written.folder.glob("FTP*")).read_text()


def test_the_mask_goes_along_and_the_cameras_address_does_not(searched, exported, tmp_path):
    (sky := np.full((SIZE, SIZE), 255, np.uint8))[-20:] = 0
    Image.fromarray(sky).save(tmp_path / "trees.png")
    event = searched.events[0].changed(calibration=searched.events[0].calibration.changed(mask="trees.png"))
    assert "the mask trees.png is left out" in exported(event)[0].in_words()[0]
    settings = Settings(calibration={"mask": tmp_path / "trees.png"}, camera={"source": "rtsp://me:secret@127.0.0.1/"})
    folder = exported(settings=settings)[0].folder
    assert np.array_equal(Image.open(folder / "mask.bmp"), sky)
    (config := configparser.ConfigParser()).read(folder / ".config")
    assert (config["System"]["stationID"], config["Capture"]["deinterlace_order"]) == ("XX002F", "-2")
    assert not any(b"secret" in path.read_bytes() for path in folder.iterdir())


@pytest.mark.parametrize("given", [None, "trees + roof.png"])
def test_the_mask_includes_what_was_painted_when_the_meteor_was_found(searched, exported, tmp_path, given):
    (lamp := np.zeros((SIZE, SIZE), bool))[:9, :30] = True
    for painted in (lamp, lamp.T):
        store_mask(tmp_path / "station/calibration", "02F", painted)
    hidden, settings = lamp.copy(), None
    if given:
        (trees := np.zeros_like(lamp))[-20:] = hidden[-20:] = True
        Image.fromarray(~trees).save(tmp_path / given)
        settings = Settings(calibration={"mask": tmp_path / given})
    names = " + ".join(filter(None, [given, "mask_02F_0001.png"]))
    event = searched.events[0].changed(calibration=searched.events[0].calibration.changed(mask=names))
    written, _ = exported(event, settings=settings)
    assert np.array_equal(Image.open(written.folder / "mask.bmp"), ~hidden * 255)
    assert "mask" not in repr(written.in_words())
    (tmp_path / "station/calibration/masks/mask_02F_0001.png").unlink()
    assert "the mask mask_02F_0001.png is left out" in exported(settings=settings)[0].in_words()[0]


def test_reviews_and_corrections_are_followed(searched, copy, tmp_path):
    (first, second), out = searched.events, tmp_path / "out"
    succeed("review", copy.root, first.id, "--kind", "satellite")
    succeed("review", copy.root, second.id, "--leave-out", str(second.picks[3].seq))
    succeed("correct", copy.root, "--clock-offset", "40", "--site", "44,-80,100")
    said = succeed("export", copy.root, "--format", "rms", "--out", out)
    (meteor,) = correlator_input(out)
    assert said.stdout == f"{meteor.night}\n" and "XX002F stands for it" in said.stderr
    assert meteor.times - 40 == pytest.approx(np.delete([pick.time for pick in second.picks], 3), abs=1e-5, rel=0)
    assert meteor.platepar["lat"] == 44 and platepar_miss_px(meteor) < 0.1
    date, x, y, _, ra, dec, _ = np.array(meteor.platepar["star_list"]).T
    stars = on_sky(meteor.platepar, x, y, (date[0] - 2440587.5) * 86_400)
    assert np.median(apart_deg(stars, (ra, dec))) < 0.2 * PIXEL_DEG
    assert "only meteors" in refusal("export", copy.root, "--format", "rms", "--out", out, "--all-kinds")


def test_a_plate_that_has_aged_out_comes_from_the_log_of_the_sky(copy, tmp_path):
    stored, grid = read_stored_calibration(next(copy.root.glob("calibration/plates/*.json"))), np.ones((2, 2))
    spell = Spell("02F", START, START + 5, stored.to_plate(), PERIOD_S, 1, 30, grid, grid, np.ones((0, 3)), 0, 0)
    add_sky_notes(copy, SkyNotes([StoredSpell.of_spell(spell)], []))
    shutil.rmtree(copy.root / "calibration")
    write_rms_night(copy, "02F", NIGHT, tmp_path / "out")
    assert [platepar_miss_px(meteor) < 0.5 for meteor in correlator_input(tmp_path / "out")] == [True, True]


def test_a_plate_that_was_given_comes_from_the_settings(searched, night, exported):
    event = searched.events[0].changed(calibration=searched.events[0].calibration.changed(plate="platepar_cmn2010.cal"))
    _, (meteor,) = exported(event, settings=Settings(calibration={"plate": night.folder / "platepar_cmn2010.cal"}))
    assert platepar_miss_px(meteor) < 0.5


def test_a_night_without_a_meteor_still_has_both_files(copy, tmp_path):
    copy.catalogue.unlink()
    Catalogue(copy).close()
    (folder,) = export_selection(copy, EVERYTHING, "rms", tmp_path / "out", RmsChoice("CA0001"))
    lines = (folder / f"FTPdetectinfo_{NAME}.txt").read_text().splitlines()
    assert len(lines) == 11 and lines[0] == "Meteor Count = 000000" and (folder / f"CALSTARS_{NAME}.txt").exists()
    assert json.loads((folder / "platepars_all_recalibrated.json").read_text()) == {}


def test_nights_part_at_local_noon_and_each_stands_once(searched, exported, tmp_path):
    first, second = searched.events

    def later(hours):
        event = second.changed(id=f"later{hours}", name=f"later{hours}", calibration=None)
        return event.changed(picks=[pick.changed(time=pick.time + 3600 * hours) for pick in event.picks])

    exported(later(16), later(17))  # noon is at 17:25 UTC
    exported(first)
    list(export_selection(StationFolder(tmp_path / "station"), EVERYTHING, "rms", tmp_path / "out"))
    assert sorted(path.name[7:20] for path in (tmp_path / "out").glob("*/*")) == ["20261007_0100", "20261007_1800"]
    assert len(correlator_input(tmp_path / "out")) == 1


def test_a_folder_that_is_not_ours_is_left_alone(searched, tmp_path):
    (theirs := tmp_path / "CA0001" / NAME).mkdir(parents=True)
    with pytest.raises(UserError, match="not an export"):
        write_rms_night(searched.folder, "02F", NIGHT, tmp_path, code="CA0001")
    assert sorted(tmp_path.rglob("*")) == [theirs.parent, theirs]


def test_codes(searched, exported, tmp_path):
    assert [own_code(name) for name in ("UK0006", "uk000f", "garden", "02F")] == ["UK0006", "UK000F", None, None]
    stand_ins = {stand_in_code(name) for name in ("02F", "01F", "north-cam", "south-cam")}
    assert len(stand_ins) == 4 and all(re.fullmatch("XX[A-Z0-9]{4}", code) for code in stand_ins)
    with pytest.raises(UserError, match="no RMS code"):
        exported(searched.events[0], searched.events[1].changed(camera="01F"), code="../../x")
    with pytest.raises(UserError, match="01F and 02F would share one code"):
        next(export_selection(StationFolder(tmp_path / "station"), EVERYTHING, "rms", tmp_path, RmsChoice("CA0001")))


def test_calibrate_plate_writes_a_platepar(searched, tmp_path):
    (recording,) = searched.folder.recordings.glob("*.vid")
    succeed("calibrate", "plate", recording, "--out", tmp_path / "platepar_cmn2010.cal")
    platepar, x, y = json.loads((tmp_path / "platepar_cmn2010.cal").read_text()), [0, 255, 128], [0, 255, 100]
    true = searched.camera.pixels_to_j2000(np.array(x), np.array(y), START + 3600)
    assert apart_deg(on_sky(platepar, x, y, START + 3600), true).max() < 0.5 * PIXEL_DEG
    assert len(platepar["star_list"]) > 50 and platepar["mag_lev"] == pytest.approx(16.7, abs=0.3)
    np.save(tmp_path / "still.npy", np.mean([frame.pixels for frame in searched.frames[:16]], axis=0))
    assert "time and the site" in refusal("calibrate", "plate", tmp_path / "still.npy", "--out", tmp_path / "no.cal")
