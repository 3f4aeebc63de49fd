import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daemon.config.loading import load_settings, shipped_configuration
from daemon.config.problems import tables_of
from daemon.config.reference import settings_page
from daemon.config.settings import Settings
from daemon.errors import UserError
from tests.daemon.support import ROOT

TEXT = '# 43\N{DEGREE SIGN} north\n[detection]\naccept_sigma = 9\n[calibration]\nmask = "cr\xe8te.png"\n'
KEYS = [f"{table}.{key}".lstrip(".") for table, model in tables_of(Settings) for key in model.model_fields]
VALUES = ["0", "-1", "1e400", "nan", "true", '""', '"x"', '"~nobody/x"', "[]", "{}", "2026-01-01", "9" * 400]


def loaded(folder, data):
    (folder / "station.toml").write_bytes(data)
    return load_settings(folder / "station.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    read = loaded(tmp_path, TEXT.replace("\n", line_end).encode(encoding))
    assert read.detection.accept_sigma == 9
    assert read.calibration.mask == tmp_path / "cr\xe8te.png"


def test_another_code_page_does_no_harm_in_a_comment(tmp_path):
    read = loaded(tmp_path, b"# caf\xe9\ncalibration.mask = 'cr\xc3\xaate.png'  # \xb0")
    assert read.calibration.mask == tmp_path / "cr\xeate.png"


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (b"[detection]\naccept_sigam = 9", "did you mean detection.accept_sigma?"),
        (b"[detection]\ntuplet_pixels = 4", "did you mean detection.cluster.tuplet_pixels?"),
        (b"[snippets]\nquota = 4", "did you mean snippets.quota_gb?"),
        (b"[recordings]\nenabled = false", "did you mean recording?"),
        (b"[detection]\naccept_sigma = 1", "detection.accept_sigma = 1: should be greater than or equal to 6"),
        (b"[detection]\nmin_speed_px_per_frame = 50", "must be below max_speed_px_per_frame"),
        (b"[recording]\nquota_gb = true", "recording.quota_gb = True: should be a valid number"),
        (b"[recording]\nquota_gb = '5'", "should be a valid number, without quotes"),
        (b"[station]  # caf\xe9\nfolder = '#1 caf\xe9'", "line 2 has letters of an unknown code page"),
        (b"detection = 3", "write [detection]"),
        (b"version = 2", "version = 2: should be 1"),
        (b"\n\nkey value", "line 3"),
        (codecs.BOM_UTF8 + b" \n", "empty"),
        (b"# nothing but a comment", "empty"),
        (b"[site]\nlatitude_deg = 43.2\xb0", "line 2 is not valid TOML"),
        ('name = "\u8868"'.encode("cp932"), "unknown code page"),
        (b"a" + b".a" * 5000 + b" = 1", "line 1 is over 4096 letters"),
        (b"ViD0\0\0", "--replay"),
        pytest.param(b"#" * (2 << 20), "too large", id="large"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, data, told):
    with pytest.raises(UserError, match=r"station\.toml") as refused:
        loaded(tmp_path, data)
    assert told in str(refused.value)


@settings(max_examples=300)
@given(st.binary(max_size=40) | st.builds("{} = {}".format, *map(st.sampled_from, (KEYS, VALUES))).map(str.encode))
def test_any_file_is_read_or_refused(tmp_path_factory, data):
    try:
        assert isinstance(loaded(tmp_path_factory.getbasetemp(), data), Settings)
    except UserError as error:
        assert "station.toml" in str(error)


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.name)
def test_shipped_configurations_load(path):
    load_settings(path)


def test_only_the_demonstration_ages_snippets_out():
    demo = load_settings(shipped_configuration("demo.toml"))
    assert demo.recording.quota_gb + demo.snippets.quota_gb < 1.5
    assert demo.catalogue.max_events * 40e3 <= 0.2e9  # an event takes some 25 kB, with its files
    assert Settings().snippets.quota_gb is None and Settings().catalogue.max_events is None


def test_the_settings_page_is_current():
    advice = "run: python -m daemon.config.reference > docs/settings.md"
    assert (ROOT / "docs/settings.md").read_text(encoding="utf-8") == settings_page(), advice
